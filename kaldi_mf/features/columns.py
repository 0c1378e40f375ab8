"""The former home of `as_matrix`."""

from kaldi_mf.base.arrays import as_matrix

__all__ = ["as_matrix"]
