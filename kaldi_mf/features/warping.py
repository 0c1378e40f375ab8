"""Mel bins with a warped frequency axis, for Kaldi's vocal tract length normalisation (VTLN).

kaldi-native-fbank makes warped triangles, but applies only plain ones to audio. So the spectra
are taken here.
"""

from typing import Any

import numpy as np

from kaldi_mf.base.arrays import Array

BLOCK_FRAMES = 2000


def warped_energies(samples: Array, frames: int, native: Any, warp: float) -> Array:
    """(frames, bins) linear Mel energies. `native` is kaldi-native-fbank's `FbankOptions`."""
    import kaldi_native_fbank as knf

    framing = native.frame_opts
    triangles = np.asarray(knf.MelBanks(native.mel_opts, framing, warp).get_matrix())
    window = np.asarray(knf.FeatureWindowFunction(framing).window)
    shift = int(framing.samp_freq * 0.001 * framing.frame_shift_ms)
    first_sample = 0 if framing.snip_edges else shift // 2 - len(window) // 2

    energies = np.empty((frames, len(triangles)), np.float32)
    for start in range(0, frames, BLOCK_FRAMES):
        numbers = np.arange(start, min(start + BLOCK_FRAMES, frames))
        positions = first_sample + shift * numbers[:, None] + np.arange(len(window))
        block = samples[reflected(positions, len(samples))].astype(np.float64)
        if framing.remove_dc_offset:
            block -= block.mean(axis=1, keepdims=True)
        block -= framing.preemph_coeff * np.hstack([block[:, :1], block[:, :-1]])
        spectra = np.abs(np.fft.rfft(block * window, 2 * (triangles.shape[1] - 1)))
        energies[numbers] = (spectra**2 if native.use_power else spectra) @ triangles.T
    return energies


def reflected(positions: Array, length: int) -> Array:
    """Fold positions into `range(length)`, as if the sequence went to and fro."""
    folded = positions % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)
