"""Audio entries: `wav.scp` with files and pipes, archives of WAV, and `segments`."""

import functools
import io
import logging
import math
import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UtteranceError, excerpt
from kaldi_mf.tables.limits import MAX_AUDIO_BYTES
from kaldi_mf.tables.matrices import FormatError, read_exactly
from kaldi_mf.tables.readers import Entries, checked, scan_archive, script_entries
from kaldi_mf.tables.specifiers import parse_rspecifier, with_offset
from kaldi_mf.tables.streams import CHUNK_BYTES, Files, RefusalError, describe
from kaldi_mf.tables.text import read_map, read_pairs

logger = logging.getLogger(__name__)

FULL_SCALE = 32768
SUFFIXES = (".wav", ".flac", ".sph", ".ogg", ".opus", ".mp3", ".aiff")
MAX_OVERSHOOT_SECONDS = 0.5  # as in Kaldi's extract-segments


class Audio(NamedTuple):
    """Mono samples on the 16-bit scale, whatever the file's own."""

    samples: Array
    rate: int


class Segment(NamedTuple):
    """A part of a recording, in seconds. An end or a channel of -1 is not given."""

    recording: str
    start: float = 0.0
    end: float = -1.0
    channel: int = -1


def _with_true_length(wav: bytes) -> bytes:
    """A program that writes WAV to a pipe cannot know its length, and puts 0 or a huge number."""
    at = 12
    while wav.startswith(b"RIFF") and at + 8 <= len(wav):
        name, size = struct.unpack_from("<4sI", wav, at)
        at += 8
        if name == b"data":
            if size == 0 or size >= 0x7FFF0000:
                total, size = struct.pack("<I", len(wav) - 8), struct.pack("<I", len(wav) - at)
                return b"".join([b"RIFF", total, wav[8 : at - 4], size, wav[at:]])
            if size > len(wav) - at + 1:
                raise UtteranceError(f"it is truncated, at {len(wav) - at} of {size} bytes")
            break
        at += size + size % 2
    return wav


def decode_audio(data: bytes) -> tuple[Array, int]:
    """(samples, channels) and the sample rate, of any format that libsndfile reads."""
    import soundfile

    blocks: list[Array] = []
    try:
        with soundfile.SoundFile(io.BytesIO(_with_true_length(data))) as file:
            step = CHUNK_BYTES // 4 // file.channels
            while len(block := file.read(step, "float32", always_2d=True)):
                blocks.append(block)
                if len(blocks) * CHUNK_BYTES > 2 * MAX_AUDIO_BYTES:
                    raise UtteranceError("it is too long: cut it into shorter recordings")
            samples = np.concatenate([*blocks, block])
            return np.multiply(samples, FULL_SCALE, out=samples), file.samplerate
    except soundfile.LibsndfileError as error:
        decoder = "sph2pipe -f wav FILE" if data.startswith(b"NIST") else "ffmpeg -i FILE -f wav -"
        raise UtteranceError(
            f"{error.error_string} If it is audio, decode it in wav.scp with '{decoder} |'"
        ) from None


def _read_wav_entry(stream: io.BufferedReader) -> bytes:
    head = read_exactly(stream, 8)
    if not head.startswith(b"RIFF"):
        raise FormatError(f"expected WAV audio, found {excerpt(bytes(head))}")
    return bytes(head + read_exactly(stream, struct.unpack("<I", head[4:])[0]))


def cut(samples: Array, rate: int, segment: Segment, channel: int) -> Audio:
    """One channel of a part of (samples, channels)."""
    channel = segment.channel if segment.channel >= 0 else channel
    channels, seconds = samples.shape[1], len(samples) / rate
    if channel < 0 and channels > 1:
        logger.warning(
            "Taking the first of %d channels, as Kaldi does; --channel chooses", channels
        )
    if channel >= channels:
        raise UtteranceError(
            f"the audio has {channels} channel(s): choose one with --channel, counting from 0"
        )
    if segment.start > seconds or segment.end > seconds + MAX_OVERSHOOT_SECONDS:
        raise UtteranceError(f"the segment lies past the recording's end, at {seconds:.2f} s")
    end = seconds if segment.end < 0 else segment.end
    span = slice(int(segment.start * rate + 0.5), int(end * rate + 0.5))
    return Audio(samples[span, max(channel, 0)], rate)


class AudioLoader:
    """Loads audio on any thread. Segments that follow each other decode their recording once."""

    def __init__(self, files: Files, channel: int = -1) -> None:
        self._files, self._channel = files, channel
        self._lock = threading.Lock()
        self._recording = functools.lru_cache(maxsize=1)(self._read)

    def load(self, location: str, segment: Segment | None = None) -> Audio:
        self._files.check_entry(with_offset(location).name)
        if segment is None:
            return cut(*self._read(location), Segment(""), self._channel)
        with self._lock:
            return cut(*self._recording(location), segment, self._channel)

    def _read(self, location: str) -> tuple[Array, int]:
        where = with_offset(location)
        try:
            if where.offset is None:
                return decode_audio(self._files.read_whole(location, MAX_AUDIO_BYTES))
            with self._files.input(where.name, where.offset) as stream:
                return decode_audio(_read_wav_entry(stream))
        except RefusalError:
            raise
        except KaldiMfError as error:
            raise UtteranceError(f"no audio from {describe(location)}: {error}") from None


def read_segments(name: str, files: Files) -> Iterator[tuple[str, Segment]]:
    """The lines of a `segments` file."""
    seen: set[str] = set()
    for place, key, rest in read_pairs(name, files):
        try:
            recording, start, end, *more = rest.split()
            (channel,) = more or ["-1"]
            segment = Segment(recording, float(start), float(end), int(channel))
            if not math.isfinite(segment.start + segment.end):
                raise ValueError
        except ValueError:
            raise KaldiMfError(
                f"{place}: expected <utterance> <recording> <start> <end> [<channel>], with "
                f"seconds like 1.25, found {excerpt(key + ' ' + rest)}"
            ) from None
        if key in seen:
            raise KaldiMfError(f"{place}: duplicate key {excerpt(key)}. Remove one of its lines")
        seen.add(key)
        yield key, segment


def load_segment(loader: AudioLoader, location: str | None, segment: Segment | None) -> Audio:
    """Audio from a `wav.scp` entry, which a segment may name in vain."""
    if location is None:
        raise UtteranceError(
            f"wav.scp has no entry {excerpt(segment.recording) if segment else ''}"
        )
    if segment and (segment.start < 0 or (segment.end != -1 and segment.end <= segment.start)):
        raise UtteranceError(f"a segment cannot run from {segment.start:g} to {segment.end:g} s")
    return loader.load(location, segment)


def audio_entries(
    rspecifier: str, files: Files, segments: str | None = None, channel: int = -1
) -> Entries[Audio]:
    """The recordings of a table, or the segments of them. Audio is decoded when it is asked for."""
    table, loader = parse_rspecifier(rspecifier), AudioLoader(files, channel)
    if segments:
        if not table.is_script:
            raise KaldiMfError("--segments needs the recordings as a script, such as scp:wav.scp")
        locations = read_map(table.name, files)
        for key, part in read_segments(segments, files):
            yield key, functools.partial(load_segment, loader, locations.get(part.recording), part)
    elif table.is_script:
        for key, location in script_entries(table, files):
            yield key, functools.partial(loader.load, location)
    else:
        for key, stored in checked(scan_archive(table, files, _read_wav_entry), table):
            yield key, functools.partial(_from_bytes, stored.value, channel)


def _from_bytes(data: bytes, channel: int) -> Audio:
    return cut(*decode_audio(data), Segment(""), channel)


def encode_wav(audio: Audio) -> bytes:
    """A 16-bit WAV file, the only kind that Kaldi reads. Louder audio is scaled, not clipped."""
    peak = max(float(np.abs(audio.samples).max(initial=0)), FULL_SCALE)
    scaled = np.rint(audio.samples * (FULL_SCALE / peak))
    data = np.minimum(scaled, FULL_SCALE - 1).astype("<i2").tobytes()
    form = struct.pack("<IHHIIHH", 16, 1, 1, audio.rate, 2 * audio.rate, 2, 16)
    sizes = struct.pack("<I", 36 + len(data)), struct.pack("<I", len(data))
    return b"".join([b"RIFF", sizes[0], b"WAVEfmt ", form, b"data", sizes[1], data])


def audio_files(folder: Path) -> list[Path]:
    """All below a folder, in order, but for hidden ones."""
    paths = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    return sorted(path for path in paths if path.is_file() and not path.name.startswith("."))
