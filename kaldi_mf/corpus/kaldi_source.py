"""Reading a Kaldi data directory, of features or of audio, and a folder of audio."""

import contextlib
import functools
import logging
import shlex
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from kaldi_mf.audio.intake import ALL
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.corpus.folder_listing import list_folder
from kaldi_mf.corpus.source import Item, Loaded, NoFrameError, ReadingOptions, Source, intake_of
from kaldi_mf.description import joined_archives, stored_description
from kaldi_mf.description.computed import describe_computed
from kaldi_mf.description.config import config_values
from kaldi_mf.features.fbank import compute_fbank
from kaldi_mf.pipeline.listening import heard
from kaldi_mf.tables.audio import AudioLoader, channel_files, open_segment
from kaldi_mf.tables.readers import MatrixLoader
from kaldi_mf.tables.segments import Segment, read_segments
from kaldi_mf.tables.specifiers import parse_location, with_offset
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.text import read_map, read_pairs

logger = logging.getLogger(__name__)

# Guesses, which decide only how many utterances go into a shard.
USUAL_SECONDS = 6.0
USUAL_BYTES_PER_SECOND = 25_000


def _script_items(folder: Path, name: str) -> Iterator[Item]:
    """An item's place is its entry in the script file, and no segment."""
    seconds = _durations(folder)
    for _, key, location in read_pairs(str(folder / name), Files()):
        yield Item(key, [location, None], seconds.get(key, USUAL_SECONDS))


def _durations(folder: Path) -> dict[str, float]:
    for name, seconds_per_unit in (("utt2dur", 1.0), ("utt2num_frames", 0.01)):
        if (folder / name).is_file():
            with contextlib.suppress(ValueError):
                lengths = read_map(folder / name)
                return {key: seconds_per_unit * float(text) for key, text in lengths.items()}
    return {}


class StoredFeatures(Source):
    """A data directory's `feats.scp`."""

    def __init__(self, folder: Path, requested: Mapping[str, Any], files: Files) -> None:
        self.folder = folder
        self.description = stored_description.of_data_dir(folder, requested, files)
        self.final_description = self.description
        self.made_by = joined_archives.made_by(f"scp:{folder / 'feats.scp'}")

    def items(self, passed_over: dict[str, str] | None = None) -> Iterator[Item]:
        return _script_items(self.folder, "feats.scp")

    def loader(self, files: Files, stack: contextlib.ExitStack) -> Callable[[Item], Loaded]:
        matrices = stack.enter_context(MatrixLoader(files, permissive=True))
        return lambda item: Loaded(matrices.load(item.key, item.place[0]))

    def paths(self, item: Item) -> list[str]:
        with contextlib.suppress(KaldiMfError):  # a bad location fails when it is loaded
            return [parse_location(item.place[0]).name]
        return []


class Recordings(Source):
    """A data directory's `wav.scp` and `segments`. Audio at another rate is resampled."""

    def __init__(
        self,
        folder: Path,
        requested: Mapping[str, Any],
        options: ReadingOptions,
        front_end: Mapping[str, Any] | None = None,
    ) -> None:
        self.folder = folder
        own_config = folder / "conf/fbank.conf"
        if "feature_type" not in requested and own_config.is_file():
            requested = {**config_values(own_config), **requested}
        elif "feature_type" not in requested and (folder / "conf/mfcc.conf").is_file():
            logger.warning(
                "Computing log-Mel bins, although %s has had MFCC. For those, say --mfcc-config=%s",
                folder,
                folder / "conf/mfcc.conf",
            )
        values = {"feature_type": "fbank", **requested}
        self.description, self.final_description = describe_computed(values)
        self.intake = intake_of(options, values, front_end)
        self._min_segment_length = options.min_segment_length
        for warps in ("spk2warp", "utt2warp"):
            if (folder / warps).is_file():
                logger.warning(
                    "%s is not applied, so the features are not warped. "
                    "For VTLN use make_mfcc_mf.sh or make_fbank_mf.sh",
                    folder / warps,
                )

    def items(self, passed_over: dict[str, str] | None = None) -> Iterator[Item]:
        if not (self.folder / "segments").is_file():
            yield from _script_items(self.folder, "wav.scp")
            return
        locations = read_map(self.folder / "wav.scp")
        for key, segment in read_segments(str(self.folder / "segments"), Files()):
            seconds = max(segment.end - segment.start, 0.1)
            yield Item(key, [locations.get(segment.recording), list(segment)], seconds)

    def loader(self, files: Files, stack: contextlib.ExitStack) -> Callable[[Item], Loaded]:
        loader, intake, fbank = AudioLoader(files), self.intake, self.description.fbank
        assert intake and fbank
        rate = fbank.sample_frequency

        def load(item: Item) -> Loaded:
            location, segment = item.place
            if segment:
                least_seconds = self._min_segment_length
                recording = open_segment(loader, location, Segment(*segment), least_seconds)
            else:
                recording = loader.open(location)
            signal = intake(recording, rate)
            utterance = heard(signal, rate, functools.partial(compute_fbank, options=fbank))
            if not len(utterance.features):
                raise NoFrameError(len(recording.span) / recording.rate)
            resampled_from = None if recording.rate == rate else recording.rate
            return Loaded(utterance.features, utterance, resampled_from, recording=recording)

        return load

    def paths(self, item: Item) -> list[str]:
        return [with_offset(name).name for name in channel_files(item.place[0] or "")]


class AudioFolder(Recordings):
    """All the audio below a folder. `folder_listing.py` says which key each file gets."""

    def items(self, passed_over: dict[str, str] | None = None) -> Iterator[Item]:
        joins_arrays = bool(self.intake and self.intake.channel == ALL)
        recordings, others = list_folder(self.folder, joins_arrays)
        if passed_over is not None:
            passed_over |= {str(p.relative_to(self.folder)): why for p, why in others.items()}
        for key, paths in recordings.items():
            location = shlex.join(map(str, paths)) if len(paths) > 1 else str(paths[0])
            yield Item(key, [location, None], paths[0].stat().st_size / USUAL_BYTES_PER_SECOND)
