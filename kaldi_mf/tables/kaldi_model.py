"""The Gaussians of a Kaldi GMM acoustic model (`final.mdl`), binary or text."""

import re
import struct
from io import BufferedReader, BytesIO
from typing import Any, NamedTuple, cast

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.tables import matrices
from kaldi_mf.tables.limits import MAX_MODEL_BYTES
from kaldi_mf.tables.matrices import FormatError
from kaldi_mf.tables.streams import Files, describe

HEAD = re.compile(rb"</TransitionModel>\s+<DIMENSION> ")


class AcousticModel(NamedTuple):
    """All the diagonal Gaussians in a row. Those of state s are `starts[s]:starts[s + 1]`."""

    weights: Array
    means: Array
    variances: Array
    starts: Array


class _Parser:
    def __init__(self, data: bytes, binary: bool) -> None:
        self.stream = BufferedReader(cast(Any, BytesIO(data)))
        self.binary = binary

    def token(self, *expected: str) -> str:
        word = matrices.read_key(self.stream)
        if word is None or (expected and word not in expected):
            raise FormatError(
                f"expected {' or '.join(expected) or 'more data'}, found {word!r:.60}"
            )
        return word

    def integer(self) -> int:
        if self.binary:
            return int(struct.unpack("<bi", matrices.read_exactly(self.stream, 5))[1])
        if not re.fullmatch("[0-9]{1,9}", word := self.token()):
            raise FormatError(f"expected a count, found {word!r:.60}")
        return int(word)

    def matrix(self) -> Array:
        read = matrices.read_binary_matrix if self.binary else matrices.read_text_matrix
        return read(self.stream).astype(np.float64)

    def vector(self) -> Array:
        if not self.binary:
            return self.matrix().ravel()
        kind = np.dtype("<f4" if self.token("FV", "DV") == "FV" else "<f8")
        matrices.check_shape(size := self.integer(), 1)
        return np.frombuffer(matrices.read_exactly(self.stream, size * kind.itemsize), kind)

    def state(self, dimension: int) -> tuple[Array, Array, Array]:
        """The weights, means and variances of one state's Gaussians."""
        self.token("<DiagGMM>", "<DiagGMMBegin>")
        if self.token("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
            self.vector()  # Kaldi too works these out again
            self.token("<WEIGHTS>")
        weights = self.vector()
        self.token("<MEANS_INVVARS>")
        scaled_means = self.matrix()
        self.token("<INV_VARS>")
        precisions = self.matrix()
        self.token("</DiagGMM>", "<DiagGMMEnd>")
        if not (precisions.size and (len(weights), dimension) == precisions.shape):
            raise FormatError("a state's arrays differ in shape")
        if scaled_means.shape != precisions.shape:
            raise FormatError("a state's means and variances differ in shape")
        finite = all(np.isfinite(a).all() for a in (weights, scaled_means, precisions))
        if not (finite and precisions.min() > 1e-30 and weights.min() >= 0):
            raise FormatError("a state has impossible weights or variances")
        return weights, scaled_means / precisions, 1 / precisions


def parse_acoustic_model(data: bytes) -> AcousticModel:
    """The decoder applies the transition model, so it is passed over here."""
    if not (head := HEAD.search(data)):
        raise FormatError("it is no GMM-HMM. Give a final.mdl from train_mono or train_deltas")
    parser = _Parser(data[head.end() :] + b"\n", data.startswith(matrices.BINARY))
    dimension = parser.integer()
    parser.token("<NUMPDFS>")
    with np.errstate(all="ignore"):
        states = [parser.state(dimension) for _ in range(parser.integer())]
    if not states:
        raise FormatError("it has no states")
    weights, means, variances = (np.concatenate(arrays) for arrays in zip(*states, strict=True))
    return AcousticModel(weights, means, variances, np.cumsum([0, *(len(s[0]) for s in states)]))


def read_acoustic_model(name: str, files: Files) -> AcousticModel:
    """Read a model from a file or a `command |`."""
    try:
        return parse_acoustic_model(files.read_whole(name, MAX_MODEL_BYTES))
    except FormatError as error:
        raise KaldiMfError(f"Cannot read the acoustic model {describe(name)}: {error}") from None
