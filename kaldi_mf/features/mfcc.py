"""Log-Mel to MFCC, as Kaldi's `compute-mfcc-feats` goes on from its filterbank."""

import functools
from dataclasses import dataclass

import numpy as np

from kaldi_mf.arrays import Array, as_float32
from kaldi_mf.errors import UsageError
from kaldi_mf.options import Options, option


@dataclass(frozen=True, kw_only=True)
class MfccOptions(Options):
    """What a `conf/mfcc.conf` may hold beyond the filterbank. Names and defaults are Kaldi's."""

    num_ceps: int = option(13, "Number of cepstra, C0 included", within=(1, 512))
    cepstral_lifter: float = option(22.0, "Constant that scales the cepstra", within=(0, 1e4))
    use_energy: bool = option(True, "Replace C0 by the energy column of the input")
    htk_compat: bool = option(False, "The energy or C0 comes last, in the input too")


@functools.cache
def dct_matrix(cepstra: int, bins: int) -> Array:
    """(cepstra, bins) leading rows of the orthonormal DCT-II."""
    rows = np.cos(np.pi / bins * np.outer(np.arange(cepstra), np.arange(bins) + 0.5))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def fbank_to_mfcc(fbank: Array, options: MfccOptions) -> Array:
    """(frames, num_ceps) cepstra. With `use_energy`, the input has an energy column."""
    if not fbank.size:
        return np.empty((0, options.num_ceps), np.float32)
    if options.htk_compat and options.use_energy:
        fbank = np.roll(fbank, 1, axis=1)
    log_mel = fbank[:, int(options.use_energy) :]
    if options.num_ceps > log_mel.shape[1]:
        raise UsageError(f"--num-ceps={options.num_ceps} exceeds the {log_mel.shape[1]} Mel bins")
    cepstra = log_mel @ dct_matrix(options.num_ceps, log_mel.shape[1]).T
    if lifter := options.cepstral_lifter:
        cepstra *= 1 + lifter / 2 * np.sin(np.pi * np.arange(options.num_ceps) / lifter)
    if options.use_energy:
        cepstra[:, 0] = fbank[:, 0]
    elif options.htk_compat:
        cepstra[:, 0] *= np.sqrt(2)
    return as_float32(np.roll(cepstra, -1, axis=1) if options.htk_compat else cepstra)
