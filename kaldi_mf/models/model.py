"""A model: the parts that were trained for one filterbank, and their file."""

import dataclasses
import os
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.base.part import Part
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import container
from kaldi_mf.network.any_filterbank import GridNetwork, GridOnlineNetwork
from kaldi_mf.network.offline import Network
from kaldi_mf.network.online import OnlineNetwork
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio
from kaldi_mf.priors.parts import Clusters, Patches, Prior, Process, Trajectories
from kaldi_mf.tables.limits import MAX_MODEL_BYTES
from kaldi_mf.tables.streams import Files, describe

P = TypeVar("P", bound=Part)
PRIORS = Prior, Clusters, Patches, Trajectories, Process, Bayes, BayesWithAudio
NETWORKS = Network, OnlineNetwork, GridNetwork, GridOnlineNetwork
PARTS: dict[str, type[Part]] = {kind.NAME: kind for kind in (*PRIORS, *NETWORKS)}
MAKERS: dict[type[Part], str] = {BayesWithAudio: "kaldi-mf train --read-audio=scp:wav.scp"}


class LazyParts(Mapping[str, Part]):
    """Parts that are made when they are first needed. Most runs need only one."""

    def __init__(self, makers: Mapping[str, Callable[[], Part]]) -> None:
        self._makers = makers
        self._made: dict[str, Part] = {}

    def __getitem__(self, name: str) -> Part:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __getstate__(self) -> dict[str, Any]:
        return {"_makers": self._makers, "_made": {}}


@dataclass(frozen=True, eq=False)
class Model:
    """Priors and networks by name, for features of one layout."""

    layout: Layout
    parts: Mapping[str, Part]
    notes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """How it was trained."""
    name: str = "the model"
    """For messages. It is not stored."""
    kaldi_convention: bool = True
    """Whether it learnt from bins that were brought to Kaldi's pre-emphasis and summed power.

    Files of the first release lack this mark: they learnt the bins as they were stored.
    """

    @property
    def serves_any_filterbank(self) -> bool:
        """Whether it holds only networks on the grid, so that its layout does not matter."""
        return bool(self.parts) and set(self.parts) <= {GridNetwork.NAME, GridOnlineNetwork.NAME}

    def part(self, kind: type[P]) -> P:
        """The part of that kind, or an error that says how to make it."""
        if kind.NAME not in self.parts:
            raise KaldiMfError(
                f"This needs the part '{kind.NAME}', which {self.name} lacks. "
                f"Make a model that has it with: {MAKERS.get(kind, 'kaldi-mf train')}"
            )
        return cast(P, self.parts[kind.NAME])

    def with_parts(self, *parts: Part, **notes: str) -> "Model":
        """A copy with these parts and notes added, in place of any of the same names."""
        added = {part.NAME: part for part in parts}
        return dataclasses.replace(
            self, parts={**self.parts, **added}, notes={**self.notes, **notes}
        )

    def to_bytes(self) -> bytes:
        """The content of its file."""
        arrays = {
            f"{part.NAME}/{name}": values.astype(part.STORED_AS)
            for part in self.parts.values()
            for name, values in part.arrays().items()
        }
        header: dict[str, Any] = {
            "kind": "model",
            "layout": self.layout.to_dict(),
            "notes": self.notes,
        }
        if self.kaldi_convention:
            header["kaldi_convention"] = True
        return container.pack(header, arrays)

    def checksum(self) -> int:
        """CRC-32 of its file."""
        return zlib.crc32(self.to_bytes())


def parse_model(data: bytes, name: str = "the model") -> Model:
    """The model in a file's content, with every shape and value checked."""
    header, arrays = container.unpack(data)
    if header.get("kind") != "model":
        raise KaldiMfError("it holds no model. Is it a checkpoint of adapt or train-mask?")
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
    return Model(layout, parts, notes, name, header.get("kaldi_convention") is True)


def read_model(path: str | os.PathLike[str], files: Files | None = None) -> Model:
    """The model in a file or a pipe."""
    name = os.fspath(path)
    data = (files or Files()).read_whole(name, MAX_MODEL_BYTES)
    try:
        return parse_model(data, describe(name))
    except KaldiMfError as error:
        raise KaldiMfError(f"Cannot use the model {describe(name)}: {error}") from None
