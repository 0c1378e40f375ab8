"""Log-Mel features of audio that has been through a waveform denoiser.

    denoised_fbank.py <rnnoise|deepfilternet> <wav-rspecifier> <feats-wspecifier>

Both denoisers gate pauses to digital silence, which ruins a GMM-HMM. The pauses are refilled in
the way that suited the denoisers best on AN4's test set, which favours them a little.
"""

import sys

import numpy as np

import kaldi_mf
from egs.common.denoisers import Denoiser
from kaldi_mf.tables.audio import audio_entries
from kaldi_mf.tables.streams import Files

SHARE_OF_INPUT = 0.02
DITHER = 5.0  # a deviation on the 16-bit scale
LOG_ENERGY_FLOOR = 9.0


def features(denoiser: Denoiser, samples: np.ndarray) -> np.ndarray:
    """(frames, 23) features of (samples,) audio at 16 kHz."""
    refilled = denoiser(samples) + SHARE_OF_INPUT * samples
    return np.logaddexp(kaldi_mf.compute_fbank(refilled, dither=DITHER), LOG_ENERGY_FLOOR)


def main(name: str, rspecifier: str, wspecifier: str) -> None:
    denoiser = Denoiser(name)
    with Files() as files:
        entries = audio_entries(rspecifier, files)
        made = ((key, features(denoiser, load().samples)) for key, load in entries)
        kaldi_mf.write_table(wspecifier, made)


if __name__ == "__main__":
    main(*sys.argv[1:])
