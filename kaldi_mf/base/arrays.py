"""The array type that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def as_float32(values: Any) -> Array:
    """A C-ordered, writable float32 array, so that each kernel is compiled for one type only."""
    array = np.asarray(values, np.float32, "C")
    return array if array.flags.carray else array.copy()


def sigmoid(log_odds: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)
