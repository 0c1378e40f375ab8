"""A model: the parts that were trained for one filterbank, and their file."""

import dataclasses
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.base.part import Part
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import container
from kaldi_mf.network.per_filterbank import Network
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio
from kaldi_mf.priors.parts import Clusters, Patches, Prior, Process, Trajectories
from kaldi_mf.tables.limits import MAX_MODEL_BYTES
from kaldi_mf.tables.streams import Files, describe

P = TypeVar("P", bound=Part)
PARTS: dict[str, type[Part]] = {
    kind.NAME: kind
    for kind in (Prior, Clusters, Patches, Trajectories, Process, Bayes, BayesWithAudio, Network)
}
MAKERS = {Network: "kaldi-mf train-mask", BayesWithAudio: "kaldi-mf train --read-audio=scp:wav.scp"}


@dataclass(frozen=True, eq=False)
class Model:
    """`notes` says how it was trained. `name` is for messages, and is not stored."""

    layout: Layout
    parts: Mapping[str, Part]
    notes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    name: str = "the model"

    def part(self, kind: type[P]) -> P:
        if kind.NAME not in self.parts:
            raise KaldiMfError(
                f"This needs the part '{kind.NAME}', which {self.name} lacks. "
                f"Make a model that has it with: {MAKERS.get(kind, 'kaldi-mf train')}"
            )
        return cast(P, self.parts[kind.NAME])

    def with_parts(self, *parts: Part, **notes: str) -> "Model":
        added = {part.NAME: part for part in parts}
        return Model(self.layout, {**self.parts, **added}, {**self.notes, **notes}, self.name)

    def to_bytes(self) -> bytes:
        arrays = {
            f"{part.NAME}/{name}": values.astype(part.STORED_AS)
            for part in self.parts.values()
            for name, values in part.arrays().items()
        }
        header = {"kind": "model", "layout": dataclasses.asdict(self.layout), "notes": self.notes}
        return container.pack(header, arrays)

    def checksum(self) -> int:
        return zlib.crc32(self.to_bytes())


def parse_model(data: bytes, name: str = "the model") -> Model:
    header, arrays = container.unpack(data)
    if header.get("kind") != "model":
        raise KaldiMfError("it holds no model. Is it a checkpoint of train-mask?")
    groups: dict[str, dict[str, Any]] = {}
    for path, values in arrays.items():
        group, _, field = path.partition("/")
        groups.setdefault(group, {})[field] = values.astype(np.float32)
    try:
        layout = FbankOptions.of(Layout(**header["layout"])).layout
        notes = {str(key): str(value) for key, value in header["notes"].items()}
        # A later release may add parts, which this one can do without.
        parts = {kind: PARTS[kind](**fields) for kind, fields in groups.items() if kind in PARTS}
        for part in parts.values():
            part.check(layout.bins)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise container.damaged(error) from None
    return Model(layout, parts, notes, name)


def read_model(path: str | os.PathLike[str], files: Files | None = None) -> Model:
    name = os.fspath(path)
    data = (files or Files()).read_whole(name, MAX_MODEL_BYTES)
    try:
        return parse_model(data, describe(name))
    except KaldiMfError as error:
        raise KaldiMfError(f"Cannot use the model {describe(name)}: {error}") from None
