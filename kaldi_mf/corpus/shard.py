"""One shard of a conversion: what a worker is given, what it does, and the record it leaves."""

import abc
import contextlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.base.options import option
from kaldi_mf.features.columns import Columns
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.kinds import MeanWatch
from kaldi_mf.masks.utterance import NATS_PER_DB
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.tables.streams import Files, write_file
from kaldi_mf.tables.writer import CompressionOptions

Record: TypeAlias = dict[str, Any]
"""Of one utterance: its key, and either `error` or its figures and where it was stored."""


@dataclass(frozen=True, kw_only=True)
class ConversionOptions(CompressionOptions):
    from_audio: bool = option(False, "Start from the audio even if there are stored features")
    channel: int = option(-1, "Channel of the audio, from 0; -1 expects mono", within=(-1, 1024))
    store_masks: bool = option(False, "Also store the masks")
    store_variances: bool = option(False, "Also store the variances")
    shard_minutes: float | None = option(
        None, "Speech in a shard; by default 5, or a 2000th of the corpus", within=(1e-3, 1e6)
    )


class Item(NamedTuple):
    """An utterance. `source` says in JSON's terms where it is, and `seconds` may be a guess."""

    key: str
    source: Any
    seconds: float


class Access(NamedTuple):
    load: Callable[[Item], Array]
    store: Callable[[Item, dict[str, Array]], Any]
    """Takes the arrays by name, and says in JSON's terms where they went."""


class Corpus(abc.ABC):
    """A kind of corpus. Workers get a copy without `items`, and use `access` and `paths`."""

    items: list[Item]
    fbank: FbankOptions | None
    folder: Path
    """Holds the shards and the state of the conversion."""
    owned: Path
    """The folder that the conversion has to itself: `folder`, or one around it."""
    result: Path
    """The file that appears last, when all is done."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "items": []}

    @abc.abstractmethod
    def access(self, number: int, files: Files, stack: contextlib.ExitStack) -> Access:
        """Reading and writing for one shard. `stack` closes what they open."""

    @abc.abstractmethod
    def paths(self, item: Item) -> list[str]:
        """The files that an item is read from, as far as they are known."""

    @abc.abstractmethod
    def outputs(self, record: Record) -> list[str]:
        """The files that hold an utterance's results."""

    @abc.abstractmethod
    def finish(self, records: Callable[[], Iterator[Record]]) -> None:
        """Write the destination from the records of the utterances that came through."""

    def stamp(self, item: Item) -> list[list[int] | None]:
        """Changes when the item's files do."""
        found = (os.stat(path) if os.path.isfile(path) else None for path in self.paths(item))
        return [
            None if status is None else [status.st_size, int(status.st_mtime)] for status in found
        ]


def record_path(corpus: Corpus, number: int) -> Path:
    return corpus.folder / f"shard.{number}.json"


@dataclass(frozen=True)
class Shard:
    number: int
    items: Sequence[Item]
    corpus: Corpus
    front_end: FrontEnd
    options: ConversionOptions
    allow_pipes: bool
    check_features: bool
    working_folder: str

    def run(self) -> None:
        """The record appears after the data, so a shard that has one is whole."""
        os.chdir(
            self.working_folder
        )  # a cluster's worker starts elsewhere, and paths may be relative
        with Files(self.allow_pipes, durable=True) as files, contextlib.ExitStack() as stack:
            access, watch = self.corpus.access(self.number, files, stack), MeanWatch()
            records = [self._convert(item, access, watch) for item in self.items]
        content = {"shipped": self.front_end._choices.shipped_so_far(), "utterances": records}
        write_file(record_path(self.corpus, self.number), json.dumps(content).encode())

    def _convert(self, item: Item, access: Access, watch: MeanWatch) -> Record:
        stamp = self.corpus.stamp(item)
        try:
            noisy = access.load(item)
            if self.check_features:
                watch.add(noisy)
            features, mask, variances = self.front_end.run(noisy)
            arrays = {"feats": features}
            arrays |= {"masks": mask} if self.options.store_masks else {}
            arrays |= (
                {"variances": variances}
                if self.options.store_variances and variances is not None
                else {}
            )
            stored = access.store(item, arrays)
        except UtteranceError as error:
            return {"key": item.key, "error": str(error)}
        cells, exponent = max(1, noisy.size), Columns(self.corpus.fbank).exponent
        return {
            "key": item.key,
            "stamp": stamp,
            "stored": stored,
            "frames": len(noisy),
            "masked": round(float((1 - mask).sum()) / cells, 4),
            "lowered_db": round(
                exponent * float((noisy - features).sum()) / cells / NATS_PER_DB, 2
            ),
        }
