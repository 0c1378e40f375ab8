"""The auditory rate map of Cooke et al. (2001), section 4.1, as log power.

Each channel is a fourth-order gammatone filter. Its Hilbert envelope is smoothed with a time
constant of 8 ms and sampled at the frame rate. The paper's map has 64 channels from 50 to 8000 Hz.
"""

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.layout import Layout

SMOOTHING_SECONDS = 0.008
GAMMATONE_WIDTH = 1.019
BLOCK_FRAMES = 1000


def rate_map(samples: Array, layout: Layout) -> Array:
    """(frames, channels): twice the logarithm of the smoothed envelope at each frame's end."""
    from scipy.signal import lfilter, sosfilt

    rate = layout.sample_frequency
    shift = layout.shift_samples
    envelopes = np.empty((len(samples) // shift, layout.bins), np.float32)
    keep = np.exp(-1 / (SMOOTHING_SECONDS * rate))
    within_frame = (1 - keep) * keep ** np.arange(shift)[::-1]
    radii = np.exp(-2 * np.pi * GAMMATONE_WIDTH * layout.bandwidths() / rate)
    poles = radii * np.exp(2j * np.pi * layout.centres() / rate)
    for channel, pole in enumerate(poles):
        # A complex pole passes positive frequencies only, so the output is the analytic signal.
        sections = np.tile([(1 - abs(pole)) ** 2, 0, 0, 1, -2 * pole, pole**2], (2, 1))
        state = np.zeros((2, 2), complex)
        for start in range(0, len(envelopes), BLOCK_FRAMES):
            stop = min(start + BLOCK_FRAMES, len(envelopes))
            analytic, state = sosfilt(sections, samples[start * shift : stop * shift], zi=state)
            envelopes[start:stop, channel] = 2 * np.abs(analytic).reshape(-1, shift) @ within_frame
    smoothed = lfilter([1], [1, -(keep**shift)], envelopes, axis=0)
    return np.log(np.maximum(smoothed**2, np.finfo(np.float32).eps)).astype(np.float32)
