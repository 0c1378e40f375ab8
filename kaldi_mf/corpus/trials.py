"""A sample of a data directory, processed at one setting and then decoded."""

import contextlib
import logging
import os
import shlex
import shutil
import signal
import subprocess
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_mf.audio.resampling import resample
from kaldi_mf.base.arrays import as_float32
from kaldi_mf.base.errors import KaldiMfError, UtteranceError, excerpt
from kaldi_mf.base.options import build, declared
from kaldi_mf.corpus import data_dir
from kaldi_mf.corpus.kaldi_source import Recordings, StoredFeatures
from kaldi_mf.corpus.processing import processed
from kaldi_mf.corpus.source import ReadingOptions, Source
from kaldi_mf.description import stored_description
from kaldi_mf.pipeline.enhancement import Enhancer
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.options import MethodOptions
from kaldi_mf.recognisers.transcribing import Transcriber
from kaldi_mf.tables.audio import Audio, AudioLoader, encode_wav, in_16_bits, open_segment
from kaldi_mf.tables.segments import read_segments
from kaldi_mf.tables.streams import Files, write_file
from kaldi_mf.tables.text import read_map
from kaldi_mf.tables.writer import TableWriter

logger = logging.getLogger(__name__)

LEAST_SHARE_HEARD = 0.95  # with less, a job of the decoder has died
TIDYING_SECONDS = 5


@dataclass(frozen=True)
class Trial:
    """`options` are those of the front end and of reading, with the setting among them."""

    data: Path
    keys: Collection[str]
    options: Mapping[str, Any]
    files: Files

    def audio(self) -> Iterator[tuple[str, Audio]]:
        """Each utterance as `enhance-wav` gives it."""
        enhancer, loader = Enhancer(self.options), AudioLoader(self.files)
        locations = read_map(self.data / "wav.scp")
        least_seconds = build(ReadingOptions, self.options).min_segment_length
        segments = {}
        if (self.data / "segments").is_file():
            segments = dict(read_segments(str(self.data / "segments"), Files()))
        for key in self.keys:
            try:
                if segment := segments.get(key):
                    location = locations.get(segment.recording)
                    recording = open_segment(loader, location, segment, least_seconds)
                else:
                    recording = loader.open(locations.get(key))
                samples = in_16_bits(enhancer.pieces(recording), len(recording.span), key)
                yield key, Audio(samples, recording.rate)
            except UtteranceError as error:
                logger.warning("Skipping %s: %s", key, error)

    def transcribed(self, transcriber: Transcriber) -> dict[str, str]:
        """What one of the recognisers that we can run hears."""
        heard = {}
        for key, (samples, rate) in self.audio():
            if rate != transcriber.rate:
                samples = resample(samples, rate, transcriber.rate)
            heard[key] = transcriber.words(as_float32(samples)) if len(samples) else ""
        return heard

    def write_audio(self, folder: Path) -> None:
        """A data directory with a WAV file for each utterance."""
        (folder / "wav").mkdir()
        script = {}
        for number, (key, audio) in enumerate(self.audio()):
            script[key] = folder / f"wav/{number}.wav"
            write_file(script[key], encode_wav(audio))
        data_dir.write_tables_of(self.data, folder, script.keys())
        data_dir.write_map(folder / "wav.scp", script)

    def write_features(self, folder: Path, requested: Mapping[str, Any]) -> None:
        """A data directory with the features that `convert` would give."""
        method = {
            name: self.options[name] for name in declared(MethodOptions) & self.options.keys()
        }
        reading = build(ReadingOptions, self.options)
        source: Source
        if reading.from_audio:
            source = Recordings(self.data, requested, reading, method)
        else:
            source = StoredFeatures(self.data, requested, self.files)
        is_checked = self.options.get("check_features", True) and not source.intake
        front_end = FrontEnd(description=source.description, check_features=is_checked, **method)
        frames = {}
        with Files(self.files.allow_pipes) as files, contextlib.ExitStack() as stack:
            load = source.loader(files, stack)
            writer = TableWriter(f"ark:{folder / 'feats.ark'}", files)
            script = {}
            for item in (item for item in source.items() if item.key in self.keys):
                try:
                    result, _ = processed(front_end, item.key, load(item), reading.channel)
                except UtteranceError as error:
                    logger.warning("Skipping %s: %s", item.key, error)
                    continue
                features = source.final_features(result.features)
                offset = writer.write(item.key, writer.encode(features))
                script[item.key] = f"{folder / 'feats.ark'}:{offset}"
                frames[item.key] = len(features)
        data_dir.write_tables_of(self.data, folder, script.keys())
        data_dir.write_map(folder / "utt2num_frames", frames)
        data_dir.write_frame_shift(folder, source.final_description, self.data)
        stored_description.write_in_data_dir(folder, source.final_description)
        data_dir.write_map(folder / "feats.scp", script)


def fresh_folder(folder: Path) -> Path:
    """An empty one, whatever a killed run has left there."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def _run(line: str, printed: Path) -> int:
    """The status of a shell command. If we are stopped, so is all that it has started."""
    with printed.open("wb") as output, Files() as files:
        # It begins when its input ends, so that no signal finds it running and us unready.
        process = files.spawn(f"read -r _; {line}", stdin=subprocess.PIPE, stdout=output.fileno())
        try:
            process.communicate()
            return process.returncode
        except BaseException:
            # Before `files` kills it, a decoder may withdraw the jobs that it has put on a grid.
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(TIDYING_SECONDS)
            raise


def decoded(command: str, folder: Path) -> dict[str, str]:
    """What the user's command prints, when the data directory is its last argument."""
    printed = folder / "printed.txt"
    line = f"{command} {shlex.quote(str(folder))}"
    if status := _run(line, printed):
        raise KaldiMfError(
            f"The decoder failed with the status {status}: {line}. Mend it, and run this again"
        )
    keys = read_map(folder / "utt2spk").keys()
    heard: dict[str, str] = {}
    for text in printed.read_text("utf-8", "surrogateescape").splitlines():
        key, *words = text.split() or [""]
        if key in heard:
            raise KaldiMfError(
                f"The decoder printed two lines that start with {excerpt(key)}: {line}. "
                "Let it print all but the words on standard error"
            )
        if key in keys:  # Kaldi's scripts print their progress there too
            heard[key] = " ".join(words)
    if len(heard) < LEAST_SHARE_HEARD * len(keys) or not heard:
        raise KaldiMfError(
            f"The decoder printed a line that starts with a key for {len(heard)} of {len(keys)} "
            f"utterances: {line}. It must print each one's key and words on standard output"
        )
    return heard
