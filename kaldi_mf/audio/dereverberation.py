"""Dereverberation by weighted prediction error (WPE).

Nakatani et al. (2010), "Speech dereverberation based on variance-normalized delayed linear
prediction", and for several channels Yoshioka and Nakatani (2012). At each frequency, a filter
predicts a frame from those that lie a little way before it. What it can predict is the
room's late echo, which is subtracted. Each frame's error is weighted by the inverse of the dry
speech's power, so the filter and that power are estimated in turns.
"""

import numpy as np

from kaldi_mf.audio.offset import without_mean
from kaldi_mf.audio.spectra import hop_samples, samples_of, spectra_of, with_silence_kept
from kaldi_mf.base.arrays import Array

DELAY_FRAMES = 3  # of 8 ms. Nearer frames overlap the present one, and would predict the speech
ARRAY_DELAY_FRAMES = 2  # an array gains more from the nearer frame than it loses
ITERATIONS = 3
MOST_TAPS = 40
MOST_UNKNOWNS = 60  # taps times channels
FRAMES_AN_UNKNOWN = 10  # with fewer, the filter begins to fit the speech itself
LEAST_FRAMES = 150
POWER_FLOOR = 1e-3  # as a share of the frequency's mean, so that pauses do not decide alone
JUDGED_FREQUENCIES = slice(4, 132)  # about 125 to 4100 Hz
# These are filtered first, so that dry speech does not pay for the others. They hold the judged
# ones, and are a multiple of the sixteen that the kernel takes at once.
FIRST_FREQUENCIES = 144
BAND_FREQUENCIES = 4
# By how much a filter lowers the mean log power beyond chance, in nats. It is about 0 for dry
# speech and for noise, and 0.05 to 0.4 in rooms.
DRY_BELOW = 0.01
ECHO_ABOVE = 0.04


def taps_for(channels: int, frames: int) -> int:
    """The length of the filter that so many frames can pay for. It is 0 if they are too few."""
    if frames < LEAST_FRAMES:
        return 0
    return min(MOST_TAPS, min(MOST_UNKNOWNS, frames // FRAMES_AN_UNKNOWN) // channels)


def dereverberated(spectra: Array, iterations: int, power: Array | None = None) -> Array:
    """Complex (channels, frames, frequencies) spectra without their late echo.

    `power` is a first estimate of the dry speech's, as (frames, frequencies).
    """
    from kaldi_mf.kernels.wpe import predicted_away  # Numba is slow to import

    taps = taps_for(*spectra.shape[:2])
    if not taps:
        return spectra
    delay = DELAY_FRAMES if len(spectra) == 1 else ARRAY_DELAY_FRAMES
    return predicted_away(spectra, power, taps, delay, iterations, POWER_FLOOR)


def without_echo(samples: Array, rate: float) -> Array:
    """One channel's (samples,) at a rate in Hz. Those that are dry or too few stay as they are."""
    hop = hop_samples(rate)
    if not taps_for(1, len(samples) // hop):
        return samples
    centred = without_mean(samples)
    observed = spectra_of(centred[None], hop)
    low, high = np.split(observed, [FIRST_FREQUENCIES], axis=2)
    (filtered,) = dereverberated(np.ascontiguousarray(low), ITERATIONS)
    if not (presence := echo_presence(low[0], filtered)):
        return samples
    if high.size:
        (rest,) = dereverberated(np.ascontiguousarray(high), ITERATIONS)
        filtered = np.hstack([filtered, rest])
    drier = with_silence_kept(samples_of(filtered, len(samples)), samples[None], hop)
    return samples + np.float32(presence) * (drier - centred)


def echo_presence(observed: Array, filtered: Array) -> float:
    """From 0 to 1, for one channel's (frames, frequencies) spectra before and after the filter.

    Where there is no echo, the filter only spreads a little of the speech into the pauses. Even
    there it fits each of its unknowns to the frames, and so gains their ratio by chance.
    """
    before, after = band_power(observed), band_power(filtered)
    is_sound = before > 0
    if not is_sound.any():
        return 0.0
    floor = 1e-9 * before.mean(dtype=float)
    gain = np.log((before[is_sound] + floor) / (after[is_sound] + floor)).mean()
    excess = gain - taps_for(1, len(observed)) / len(observed)
    return float(np.clip((excess - DRY_BELOW) / (ECHO_ABOVE - DRY_BELOW), 0, 1))


def band_power(spectra: Array) -> Array:
    """(frames, bands) of (frames, frequencies) spectra, where speech is strong."""
    judged = spectra[:, JUDGED_FREQUENCIES]
    starts = np.arange(0, judged.shape[1], BAND_FREQUENCIES)
    return np.add.reduceat(judged.real**2 + judged.imag**2, starts, axis=1)
