"""Kaldi's three lossy matrix formats, with its rounding, so that the bytes are the same."""

import functools
import struct
from typing import Any

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UtteranceError

HEADER = struct.Struct("<ffii")  # least value, range, rows, columns
# Kaldi's --compression-method: the format, and the least value and range if they are fixed.
METHODS = {
    2: (b"CM", None),
    3: (b"CM2", None),
    4: (b"CM2", (-32768.0, 65535.0)),
    5: (b"CM3", None),
    6: (b"CM3", (0.0, 255.0)),
    7: (b"CM3", (0.0, 1.0)),
}
AUTOMATIC = 1
CODES: dict[bytes, np.dtype[Any]] = {b"CM2": np.dtype("<u2"), b"CM3": np.dtype("u1")}
# CM codes a column in three linear pieces, between its least value, quartiles and greatest value.
KNOTS = np.array([0, 64, 192, 255])
# For each of the 256 codes: its piece, and how many steps it lies above that piece's first knot.
_PIECES = np.searchsorted(KNOTS[1:], np.arange(256))
_STEPS = (np.arange(256) - KNOTS[_PIECES]).astype(np.float32)
_LENGTHS = np.diff(KNOTS).astype(np.float64)
# With these two, a column's widths and knots give its 256 values by matrix products.
_RISES = (np.eye(3)[:, _PIECES] * _STEPS / [[64], [128], [1]]).astype(np.float32)
_BASES = (np.eye(4)[:, _PIECES] * (_PIECES < 2)).astype(np.float32)
LEAST_ROWS_FOR_A_TABLE = 32  # from here on, it pays to work out all 256 values of a column


def payload_bytes(token: bytes, rows: int, columns: int) -> int:
    """The size of what follows the header. CM has eight bytes of quartiles for each column."""
    return columns * (8 + rows) if token == b"CM" else rows * columns * CODES[token].itemsize


def _knots(codes: Array, least: float, extent: float) -> Array:
    step = np.float32(extent) * np.float32(1 / 65535)
    return np.float32(least) + step * codes.astype(np.float32)


@functools.lru_cache(maxsize=8)
def _table_starts(columns: int) -> Array:
    return np.arange(0, 256 * columns, 256, dtype=np.min_scalar_type(256 * columns))[:, None]


def expand(token: bytes, header: tuple[float, float, int, int], payload: bytearray) -> Array:
    """The float matrix behind a compressed one."""
    least, extent, rows, columns = header
    with np.errstate(all="ignore"):
        if token != b"CM":
            codes = np.frombuffer(payload, CODES[token]).reshape(rows, columns)
            return codes * np.float32(extent / np.iinfo(codes.dtype).max) + np.float32(least)
        knots = _knots(np.frombuffer(payload, "<u2", 4 * columns).reshape(-1, 4), least, extent)
        codes = np.frombuffer(payload, np.uint8, offset=8 * columns).reshape(columns, rows)
        widths = knots[:, 1:] - knots[:, :-1]
        if rows < LEAST_ROWS_FOR_A_TABLE:
            pieces, column = _PIECES[codes.T], np.arange(columns)
            rises = widths[column, pieces] * _STEPS[codes.T] / _LENGTHS[pieces]
            return (knots[column, pieces] + rises).astype(np.float32, order="C")
        # Kaldi divides in double precision, which matters only where it is not by a power of two.
        table = widths @ _RISES
        top = table[:, 193:]
        top[...] = top.astype(np.float64) / _LENGTHS[2] + knots[:, 2:3]
        table += knots @ _BASES
        return table.take((codes + _table_starts(columns)).T)


def _quantise(values: Array, least: np.float32, extent: np.float32, top: int) -> Array:
    shares = np.minimum(np.maximum((values - least) / extent, 0), 1)
    return ((shares * np.float32(top)).astype(np.float64) + 0.499).astype(np.int32)


def _by_quartiles(matrix: Array, least: np.float32, extent: np.float32) -> list[bytes]:
    """The column headers and the codes of the format CM."""
    columns = np.ascontiguousarray(matrix.T)
    rows = len(matrix)
    ranks = [0, rows // 4, 3 * (rows // 4), rows - 1] if rows >= 5 else list(range(rows))
    headers: Array = np.zeros((len(columns), 4), np.int32)
    headers[:, : len(ranks)] = _quantise(np.sort(columns).take(ranks, 1), least, extent, 65535)
    rising = np.arange(4)  # each knot lies above the one before it
    headers = np.minimum(np.maximum.accumulate(headers - rising, axis=1), 65532) + rising
    knots = _knots(headers, float(least), float(extent))
    # A value's code is the sum of how far it has come through each of the three pieces.
    edges = knots.T.copy()[:, :, None]
    shares = columns - edges[:3]
    shares /= np.maximum(edges[1:] - edges[:3], 1e-30)
    shares.clip(np.float32(0), np.float32(1), out=shares)
    shares *= _LENGTHS.astype(np.float32)[:, None, None]
    shares += 0.5
    low, middle, high = shares.astype(np.uint8)
    return [headers.astype("<u2").tobytes(), (low + middle + high).tobytes()]


def compress(matrix: Array, method: int) -> list[bytes]:
    """The token, header and payload of a float32 matrix that is not empty."""
    if method == AUTOMATIC:  # quartiles would take more room than they save in a short matrix
        method = 2 if len(matrix) > 8 else 3
    token, fixed = METHODS[method]
    least, greatest = matrix.min(), matrix.max()
    with np.errstate(all="ignore"):
        if greatest == least:  # Kaldi's way to give a constant matrix a range
            greatest = np.float32(float(least) + 1 + abs(least))
        if not np.isfinite(extent := greatest - least):
            raise UtteranceError("a matrix with NaN or infinity cannot be compressed")
        if fixed:
            least, extent = np.float32(fixed[0]), np.float32(fixed[1])
        head = [token + b" ", HEADER.pack(least, extent, *matrix.shape)]
        if token == b"CM":
            return head + _by_quartiles(matrix, least, extent)
        codes = _quantise(matrix, least, extent, np.iinfo(CODES[token]).max)
    return [*head, codes.astype(CODES[token]).tobytes()]
