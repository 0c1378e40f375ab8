"""One matrix or key on a stream, in Kaldi's binary and text forms."""

import codecs
import re
import struct
from io import BufferedReader
from typing import Any

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError, excerpt
from kaldi_mf.tables import compression
from kaldi_mf.tables.limits import MAX_CELLS, MAX_COLUMNS, MAX_KEY_BYTES, MAX_LINE_CHARACTERS
from kaldi_mf.tables.streams import CHUNK_BYTES

BINARY = b"\0B"
SHAPE = struct.Struct("<bibi")  # each integer comes after its size in bytes
PLAIN: dict[bytes, np.dtype[Any]] = {b"FM": np.dtype("<f4"), b"DM": np.dtype("<f8")}
KEY = re.compile(rb"[^\x00-\x20]+")
KEY_AND_SPACE = re.compile(rb"([^\x00-\x20]{1,256}) ")


class FormatError(KaldiMfError):
    """Bytes that are not what the format asks for. The caller adds where they were."""


def read_exactly(stream: BufferedReader, size: int) -> bytearray:
    """Memory grows as the bytes arrive, so a header cannot claim what the file does not hold."""
    data = bytearray(min(size, CHUNK_BYTES))
    del data[stream.readinto(data) :]
    while len(data) < size and (more := stream.read(min(size - len(data), CHUNK_BYTES))):
        data += more
    if len(data) < size:
        raise FormatError("the data end too early. The file is truncated: write it again")
    return data


def read_key(stream: BufferedReader) -> str | None:
    """The next key and the space after it, or None at the end."""
    if match := KEY_AND_SPACE.match(stream.peek(1)):
        key = stream.read(match.end())[:-1]
    else:
        while (byte := stream.read(1)).isspace():
            pass
        key = b""
        while byte > b" " and len(key) <= MAX_KEY_BYTES:
            key, byte = key + byte, stream.read(1)
        if not key and not byte:
            return None
        if len(key) > MAX_KEY_BYTES:
            raise FormatError(f"a key is longer than the limit of {MAX_KEY_BYTES} bytes")
        if not byte:
            raise FormatError(f"the data end after {excerpt(key)}. The file is truncated")
        if not byte.isspace():
            hint = "Unpack it: 'ark:gunzip -c FILE |'" if byte == b"\x1f" else "Is it an archive?"
            raise FormatError(f"expected a key, found {excerpt(key + byte)}. {hint}")
    return key.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape")


def encode_key(key: str) -> bytes:
    """A key and the space after it."""
    encoded = key.encode(errors="surrogateescape")
    if not KEY.fullmatch(encoded) or len(encoded) > MAX_KEY_BYTES:
        raise KaldiMfError(
            f"{excerpt(key)} cannot be a key, which has 1 to {MAX_KEY_BYTES} bytes and no spaces"
        )
    return encoded + b" "


def check_shape(rows: int, columns: int) -> None:
    """Refuse a shape that is beyond the limits, before any memory is taken for it."""
    if not (0 <= rows <= MAX_CELLS and 0 <= columns <= MAX_COLUMNS) or rows * columns > MAX_CELLS:
        raise FormatError(
            f"a matrix of {rows} x {columns} is outside the limits of {MAX_CELLS} cells and "
            f"{MAX_COLUMNS} columns. If the file is not damaged, cut the recording into segments"
        )


def read_matrix(stream: BufferedReader) -> Array:
    """A writable matrix: float64 if it was stored so, else float32."""
    if stream.peek(1)[:1] != b"\0":
        return read_text_matrix(stream)
    if read_exactly(stream, 2) != BINARY:
        raise FormatError(
            "expected Kaldi's binary marker. The offset is wrong, or the file damaged"
        )
    return read_binary_matrix(stream)


def read_binary_matrix(stream: BufferedReader) -> Array:
    """A matrix, plain or compressed, from just after the binary marker."""
    token = bytes(read_exactly(stream, 3))
    if token in (b"CM2", b"CM3"):  # the other tokens have two letters before their space
        token += stream.read(1)
    token = token.removesuffix(b" ")
    if token in PLAIN:
        size, rows, other_size, columns = SHAPE.unpack(read_exactly(stream, SHAPE.size))
        if (size, other_size) != (4, 4):
            raise FormatError("the matrix's header is damaged")
        check_shape(rows, columns)
        data = read_exactly(stream, rows * columns * PLAIN[token].itemsize)
        return np.frombuffer(data, PLAIN[token]).reshape(rows, columns)
    if token not in (b"CM", *compression.CODES):
        found = "a vector" if token in (b"FV", b"DV") else excerpt(token)
        raise FormatError(f"expected a matrix (FM, DM, CM, CM2 or CM3), found {found}")
    header = compression.HEADER.unpack(read_exactly(stream, compression.HEADER.size))
    _, _, rows, columns = header
    check_shape(rows, columns)
    if columns == 0:
        if stream.peek(1)[:1] == b"\0":  # Kaldi writes four spare bytes after an empty one
            read_exactly(stream, 4)
        return np.empty((0, 0), np.float32)
    payload = read_exactly(stream, compression.payload_bytes(token, rows, columns))
    return compression.expand(token, header, payload)


def _text_line(stream: BufferedReader) -> bytes:
    line = stream.readline(MAX_LINE_CHARACTERS + 1)
    if len(line) > MAX_LINE_CHARACTERS:
        raise FormatError(f"a line is longer than the limit of {MAX_LINE_CHARACTERS} bytes")
    if not line:
        raise FormatError("the data end too early. The file is truncated, or an offset is wrong")
    return line


def read_text_matrix(stream: BufferedReader) -> Array:
    """A float32 matrix between `[` and `]`. A new line or a `;` ends a row."""
    while (first := stream.read(1)).isspace():
        pass
    if first != b"[":
        found = first + stream.peek(1)[:40]
        hint = "If this is a script file, read it with scp:"
        if not first:
            hint = "The file is truncated, or an offset is wrong"
        elif found.startswith((b"PKL", b"NPY", b"\x80")):
            hint = "Pickled and NumPy entries are never loaded: write plain Kaldi matrices"
        elif found.startswith((b"RIFF", b"AUDIO")):
            hint = "This is audio: make features of it with compute-fbank"
        raise FormatError(f"expected a matrix, found {excerpt(found)}. {hint}")
    data = bytearray()
    rows = columns = 0
    closed = b""
    while not closed:
        line, closed, rest = _text_line(stream).partition(b"]")
        if rest.strip():
            raise FormatError(f"expected a new line after ], found {excerpt(rest)}")
        for words in filter(None, (row.split() for row in line.split(b";"))):
            if rows and len(words) != columns:
                raise FormatError(f"row {rows + 1} has {len(words)} numbers, not {columns}")
            rows += 1
            columns = len(words)
            check_shape(rows, columns)
            try:
                with np.errstate(over="ignore"):
                    data += np.array(list(map(float, words)), np.float32).tobytes()
            except ValueError:
                raise FormatError(f"row {rows} is not all numbers: {excerpt(line)}") from None
    return np.frombuffer(data, np.float32).reshape(rows, columns)


def encode_matrix(matrix: Array, text: bool = False, method: int = 0) -> list[bytes | memoryview]:
    """The bytes of a matrix. `method` is a compression method, or 0 for none."""
    matrix = as_float32(matrix)
    if matrix.ndim != 2:
        raise KaldiMfError(f"A table holds matrices, not arrays of shape {matrix.shape}")
    check_shape(*matrix.shape)
    if not matrix.size:  # Kaldi refuses 0 x n
        return [b" [ ]\n" if text else BINARY + b"FM " + SHAPE.pack(4, 0, 4, 0)]
    if text:
        form = "\n  " + "%.9g " * matrix.shape[1]  # enough digits to read back exactly
        return [b" [", *((form % tuple(row.tolist())).encode() for row in matrix), b"]\n"]
    if method:
        return [BINARY, *compression.compress(matrix, method)]
    return [BINARY + b"FM " + SHAPE.pack(4, len(matrix), 4, matrix.shape[1]), matrix.data.cast("B")]
