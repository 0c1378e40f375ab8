"""Conversion to a Kaldi data directory, from another or from a folder of audio."""

import contextlib
import dataclasses
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, excerpt
from kaldi_mf.base.options import flag
from kaldi_mf.corpus import data_dir
from kaldi_mf.corpus.shard import Access, ConversionOptions, Corpus, Item, Record
from kaldi_mf.features.description import Description
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate, compute_fbank, fbank_options
from kaldi_mf.tables.audio import AudioLoader, Segment, audio_files, load_segment, read_segments
from kaldi_mf.tables.readers import MatrixLoader, sort_key, unsorted_pair
from kaldi_mf.tables.specifiers import parse_location, with_offset
from kaldi_mf.tables.streams import Files, write_file
from kaldi_mf.tables.text import read_map
from kaldi_mf.tables.writer import TableWriter

logger = logging.getLogger(__name__)
USUAL_SECONDS, BYTES_PER_SECOND = 6.0, 25_000  # guesses, for the size of a shard alone


def _folder_as_script(folder: Path) -> dict[str, str]:
    """A file's key is its path below the folder, with `-` for `/` and `_` for a space."""
    script: dict[str, str] = {}
    for path in audio_files(folder):
        key = re.sub(
            r"[\s\x00-\x20]", "_", "-".join(path.relative_to(folder).with_suffix("").parts)
        )
        if key in script or not str(path).isprintable():
            raise KaldiMfError(f"Rename {excerpt(str(path), 500)}: it gives no key of its own")
        script[key] = str(path)
    return script


def _lengths(source: Path) -> dict[str, float]:
    for name, unit in (("utt2dur", 1.0), ("utt2num_frames", 0.01)):
        if (source / name).is_file():
            with contextlib.suppress(ValueError):
                return {key: unit * float(text) for key, text in read_map(source / name).items()}
    return {}


class KaldiCorpus(Corpus):
    def __init__(
        self, source: Path, target: Path, options: ConversionOptions, fbank: FbankOptions | None
    ) -> None:
        self.source, self.target, self.options = source, target, options
        self.owned, self.folder, self.result = target, target / "mf-shards", target / "feats.scp"
        self.has_features = (source / "feats.scp").is_file() and not options.from_audio
        self.is_directory = self.has_features or (source / "wav.scp").is_file()
        if not fbank and (source / "conf/fbank.conf").is_file():
            fbank = fbank_options(source / "conf/fbank.conf")
        self.fbank = fbank if self.has_features else fbank or FbankOptions()
        if self.is_directory:
            data_dir.read_tables(source)  # a fault in them should show before the work, not after
        self.items = self._items()
        if pair := unsorted_pair(item.key for item in self.items if self.is_directory):
            logger.warning(
                "The source is not sorted: %s comes before %s. The result will be", *pair
            )
        self.items.sort(key=lambda item: sort_key(item.key))

    def _items(self) -> list[Item]:
        if not self.is_directory:
            found = _folder_as_script(self.source).items()
            return [Item(k, [p, None], Path(p).stat().st_size / BYTES_PER_SECOND) for k, p in found]
        script = read_map(self.source / ("feats.scp" if self.has_features else "wav.scp"))
        if self.has_features or not (self.source / "segments").is_file():
            lengths = _lengths(self.source)
            return [Item(k, [at, None], lengths.get(k, USUAL_SECONDS)) for k, at in script.items()]
        return [
            Item(key, [script.get(part.recording), list(part)], max(part.end - part.start, 0.1))
            for key, part in read_segments(str(self.source / "segments"), Files())
        ]

    def paths(self, item: Item) -> list[str]:
        with contextlib.suppress(KaldiMfError):  # a bad location fails when it is loaded
            return [
                (parse_location if self.has_features else with_offset)(item.source[0] or "").name
            ]
        return []

    def outputs(self, record: Record) -> list[str]:
        return [str(self._archive(name, number)) for name, (number, _) in record["stored"].items()]

    def _archive(self, name: str, number: int) -> Path:
        return self.folder / f"{name}.{number}.ark"

    def access(self, number: int, files: Files, stack: contextlib.ExitStack) -> Access:
        matrices = stack.enter_context(MatrixLoader(files, permissive=True))
        recordings = AudioLoader(files, self.options.channel)
        writers: dict[str, TableWriter] = {}

        def load(item: Item) -> Array:
            location, segment = item.source
            if self.has_features:
                return matrices.load(item.key, location)
            assert self.fbank
            audio = load_segment(recordings, location, segment and Segment(*segment))
            return compute_fbank(at_sample_rate(*audio, self.fbank), self.fbank)

        def store(item: Item, arrays: dict[str, Array]) -> dict[str, list[int]]:
            for name in arrays.keys() - writers.keys():
                compression = self.options.method if name == "feats" else 0
                writers[name] = TableWriter(
                    f"ark:{self._archive(name, number)}", files, compression
                )
            return {
                n: [number, writers[n].write(item.key, writers[n].encode(a))]
                for n, a in arrays.items()
            }

        return Access(load, store)

    def finish(self, records: Callable[[], Iterator[Record]]) -> None:
        frames = {record["key"]: record["frames"] for record in records()}
        if self.is_directory:
            stored = (self.source / "feats.scp").is_file()
            old = read_map(self.source / "feats.scp").values() if stored else ()
            archives = {with_offset(location.partition("[")[0]).name for location in old}
            data_dir.carry_over(self.source, self.target, frames.keys(), old_archives=archives)
        else:
            script = {item.key: item.source[0] for item in self.items if item.key in frames}
            data_dir.write_map(self.target / "wav.scp", script)
            data_dir.write_speakers(self.target, {key: key for key in frames})
        data_dir.write_map(self.target / "utt2num_frames", frames)
        self._describe()
        for name in sorted(next(records())["stored"], key="feats".__eq__):  # feats.scp comes last
            places = ((record["key"], *record["stored"][name]) for record in records())
            script = {
                key: f"{self._archive(name, number)}:{offset}" for key, number, offset in places
            }
            data_dir.write_map(self.target / f"{name}.scp", script)

    def _describe(self) -> None:
        """Write `frame_shift`, and `conf/fbank.conf` if the filterbank is known."""
        if not self.fbank and (self.source / "frame_shift").is_file():
            write_file(self.target / "frame_shift", (self.source / "frame_shift").read_bytes())
            return
        data_dir.write_frame_shift(self.target, Description(fbank=self.fbank), self.source)
        own = self.source / "conf/fbank.conf"
        if self.fbank and not (own.is_file() and fbank_options(own) == self.fbank):
            changed = (
                dataclasses.asdict(self.fbank).items() - dataclasses.asdict(FbankOptions()).items()
            )
            lines = (f"{flag(name)}={str(value).lower()}\n" for name, value in sorted(changed))
            (self.target / "conf").mkdir(exist_ok=True)
            write_file(self.target / "conf/fbank.conf", "".join(lines).encode())
