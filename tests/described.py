"""Features of every kind of description, for the tests of the torch module and of ONNX."""

import numpy as np
from support import FIXTURES, noise, speech, triple

import kaldi_mf

NOISY = triple()[0]
PADDED = kaldi_mf.compute_fbank(np.pad(speech() + noise(), (8000, 16000)))
SILENCED = kaldi_mf.compute_fbank(np.pad(speech() + noise(), (8000, 0)), dither=0)
WHISPER = {"num_mel_bins": 80, "mel_scale": "slaney", "mel_norm": "slaney"}
HTK = {"use_energy": True, "htk_compat": True}

CASES = {
    "default": (NOISY, {}),
    "hardly any speech": (kaldi_mf.compute_fbank(0.1 * speech() + noise(), dither=0), {}),
    "padded with dither": (PADDED, {}),
    "padded with zeros": (SILENCED, {}),
    "mfcc with pitch": (
        np.c_[kaldi_mf.fbank_to_mfcc(triple(use_energy=True)[0]), NOISY[:, :3]],
        {"mfcc_config": {}, "extra_columns": 3},
    ),
    "energy last": (triple(**HTK)[0], {"fbank_config": HTK, "strength": 0.6}),
    "whisper": (
        triple(**WHISPER)[0] / np.float32(4 * np.log(10)) - 1.25,
        {"fbank_config": WHISPER, "log_scale": "whisper", "strength": 0.5},
    ),
    "version 1 model": (triple(num_mel_bins=6)[0], {"model": FIXTURES / "model-v1.mfm"}),
}


def of_length(features, frames):
    """The features, over and over."""
    return features.take(np.arange(frames), axis=0, mode="wrap")
