"""Log-Mel to MFCC, as Kaldi's `compute-mfcc-feats` goes on from its filterbank."""

import functools
from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.base.options import Options, option

USUAL_BINS = (23, 40, 80)


@dataclass(frozen=True, kw_only=True)
class MfccOptions(Options):
    """What a `conf/mfcc.conf` may hold beyond the filterbank. Names and defaults are Kaldi's."""

    num_ceps: int = option(13, "Number of cepstra, C0 included", within=(1, 512))
    cepstral_lifter: float = option(22.0, "Constant that scales the cepstra", within=(0, 1e4))
    use_energy: bool = option(True, "Replace C0 by the energy column of the input")
    htk_compat: bool = option(False, "The energy or C0 comes last, in the input too")
    num_mel_bins: int | None = option(
        None,
        "Number of Mel bins; by default as the columns suggest, or 23 from audio",
        within=(3, 512),
    )
    subtract_mean: bool = option(False, "Subtract each utterance's mean")


@functools.cache
def dct_matrix(cepstra: int, bins: int) -> Array:
    """(cepstra, bins) leading rows of the orthonormal DCT-II."""
    rows = np.cos(np.pi / bins * np.outer(np.arange(cepstra), np.arange(bins) + 0.5))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def cepstral_matrix(options: MfccOptions, bins: int) -> Array:
    """(bins, cepstra) from log-Mel to the cepstra in their stored order, less any energy column."""
    matrix = dct_matrix(options.num_ceps, bins).T.copy()
    if lifter := options.cepstral_lifter:
        matrix *= 1 + lifter / 2 * np.sin(np.pi * np.arange(options.num_ceps) / lifter)
    if options.use_energy:
        return matrix[:, 1:]
    if options.htk_compat:
        return np.hstack([matrix[:, 1:], np.sqrt(2) * matrix[:, :1]])
    return matrix


def mel_bins(fbank: Array, options: MfccOptions) -> Array:
    """The columns that are no energy."""
    columns = fbank.shape[1]
    bins = options.num_mel_bins or _guess_bins(columns, options)
    if columns - bins not in (0, 1):
        raise KaldiMfError(
            f"The features have {columns} columns, but --num-mel-bins={bins}. If the last are "
            "pitch or the like, give their number as --extra-columns"
        )
    if options.use_energy and columns == bins:
        raise KaldiMfError(
            f"The {columns} columns hold no energy, and log-Mel bins cannot give it back. Pass "
            "--use-energy=false, or make the features with an energy column"
        )
    return fbank[:, :bins] if options.htk_compat else fbank[:, columns - bins :]


def _guess_bins(columns: int, options: MfccOptions) -> int:
    if columns in USUAL_BINS:
        return columns
    if options.use_energy:
        return columns - 1
    if columns - 1 in USUAL_BINS:
        raise KaldiMfError(
            f"The features have {columns} columns. Pass --num-mel-bins={columns - 1} if one is "
            f"the energy, or --num-mel-bins={columns} if none is"
        )
    return columns


def fbank_to_mfcc(fbank: Array, options: MfccOptions, extra_columns: int = 0) -> Array:
    """(frames, num_ceps) cepstra, and then the input's extra columns as they are.

    With `use_energy`, the input has an energy column.
    """
    if not fbank.size:
        return np.empty((0, options.num_ceps + extra_columns), np.float32)
    fbank, extra = np.hsplit(fbank, [max(0, fbank.shape[1] - extra_columns)])
    log_mel = mel_bins(fbank, options)
    if options.num_ceps > log_mel.shape[1]:
        raise UsageError(f"--num-ceps={options.num_ceps} exceeds the {log_mel.shape[1]} Mel bins")
    cepstra = log_mel @ cepstral_matrix(options, log_mel.shape[1])
    if options.use_energy and options.htk_compat:
        cepstra = np.hstack([cepstra, fbank[:, -1:]])
    elif options.use_energy:
        cepstra = np.hstack([fbank[:, :1], cepstra])
    if options.subtract_mean:
        cepstra -= cepstra.mean(axis=0)
    return as_float32(np.hstack([cepstra, extra]))
