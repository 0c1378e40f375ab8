"""The functions that `import kaldi_mf` offers. `docs/python.md` shows them in use."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UtteranceError
from kaldi_mf.base.options import from_keywords
from kaldi_mf.features import fbank, mfcc, normalise
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.masks import oracle
from kaldi_mf.pipeline.front_end import FrontEnd, Reconstruction
from kaldi_mf.tables.readers import logger, matrix_entries
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.writer import CompressionOptions, TableWriter

__all__ = [
    "FrontEnd",
    "KaldiMfError",
    "Reconstruction",
    "add_deltas",
    "apply_cmvn",
    "compute_fbank",
    "compute_mask",
    "compute_oracle_mask",
    "fbank_to_mfcc",
    "read_table",
    "reconstruct",
    "write_table",
]


def reconstruct(
    noisy: ArrayLike, mask: ArrayLike | str | None = None, method: str | None = None, **options: Any
) -> Array:
    """Clean (frames, bins) log-Mel features. `mask` is an array or an estimator's name.

    The options are those of `FrontEnd`, which is quicker for many calls with a model file.
    """
    if isinstance(mask, str):
        return FrontEnd(mask=mask, method=method, **options).reconstruct(noisy)
    return FrontEnd(method=method, **options).reconstruct(noisy, mask)


def compute_mask(noisy: ArrayLike, mask: str | None = None, **options: Any) -> Array:
    """1 for a reliable cell, 0 for a missing one, and between them a probability."""
    return FrontEnd(mask=mask, **options).compute_mask(noisy)


def compute_oracle_mask(speech: ArrayLike, noise: ArrayLike, **options: Any) -> Array:
    """The true mask. The options are those of `kaldi-mf compute-oracle-mask`."""
    columns = Columns(fbank.fbank_options(options.pop("fbank_config", None)))
    return oracle.oracle_mask(speech, noise, from_keywords(oracle.OracleOptions, options), columns)


def compute_fbank(samples: ArrayLike, **options: Any) -> Array:
    """Features of mono audio on the 16-bit scale, with the options of `compute-fbank-feats`."""
    return fbank.compute_fbank(np.asarray(samples), from_keywords(fbank.FbankOptions, options))


def fbank_to_mfcc(features: ArrayLike, **options: Any) -> Array:
    """Cepstra, with the options of `kaldi-mf fbank-to-mfcc`. `use_energy` is true by default."""
    return mfcc.fbank_to_mfcc(as_matrix(features), from_keywords(mfcc.MfccOptions, options))


def apply_cmvn(
    features: ArrayLike, stats: ArrayLike | None = None, *, norm_vars: bool = False
) -> Array:
    """Remove the utterance's own mean, or that of Kaldi's (2, bins + 1) statistics."""
    matrix = as_matrix(features)
    sums = None if stats is None else as_matrix(stats, "the statistics")
    if sums is not None and (sums.shape != (2, matrix.shape[1] + 1) or sums[0, -1] < 1):
        raise KaldiMfError(f"Statistics of shape {sums.shape} are empty, or for other features")
    return normalise.apply_cmvn(matrix, sums, norm_vars)


def add_deltas(features: ArrayLike, *, order: int = 2) -> Array:
    """The features beside their deltas, as from Kaldi's `add-deltas`."""
    return normalise.add_deltas(as_matrix(features), order)


def read_table(rspecifier: str, *, allow_pipes: bool = True) -> Iterator[tuple[str, Array]]:
    """The keys and matrices of a table such as `scp:feats.scp`, one at a time."""
    with Files(allow_pipes) as files:
        for key, load in matrix_entries(rspecifier, files):
            try:
                matrix = load()
            except UtteranceError as error:
                logger.warning("Skipping %s: %s", key, error)
            else:
                yield key, matrix


def write_table(
    wspecifier: str,
    entries: Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]],
    **options: Any,
) -> None:
    """Write matrices as float32. The options are `compress` and `compression_method`."""
    with Files() as files:
        writer = TableWriter(wspecifier, files, from_keywords(CompressionOptions, options).method)
        for key, matrix in entries.items() if isinstance(entries, Mapping) else entries:
            writer.write(key, writer.encode(np.asarray(matrix)))
