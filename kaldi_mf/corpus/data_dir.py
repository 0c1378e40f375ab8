"""The files of a Kaldi data directory, other than its features."""

import fnmatch
import os
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.tables.readers import sort_key
from kaldi_mf.tables.streams import Files, write_file
from kaldi_mf.tables.text import read_map

# These describe the old features, or hold them.
STALE = (
    *(
        "feats.scp",
        "masks.scp",
        "variances.scp",
        "cmvn.*",
        "cmvn_*",
        "utt2num_frames",
        "frame_shift",
    ),
    *(
        "split[0-9]*",
        ".backup",
        "raw_*.ark",
        "raw_*.scp",
        "summary.json",
        "mf-shards",
        ".*.partial",
    ),
)
OF_THE_AUDIO = ("wav.scp", "segments", "reco2*")
BY_UTTERANCE = ("text", "segments", "utt2*", "vad.scp")


def _matches(name: str, patterns: Collection[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)


def write_map(path: Path, values: Mapping[str, object]) -> None:
    """Sorted as Kaldi wants it."""
    lines = (f"{key} {values[key]}".rstrip(" ") + "\n" for key in sorted(values, key=sort_key))
    write_file(path, "".join(lines).encode(errors="surrogateescape"))


def write_frame_shift(folder: Path, fbank: FbankOptions) -> None:
    write_file(folder / "frame_shift", b"%g\n" % (fbank.frame_shift / 1000))


def read_tables(source: Path) -> dict[str, dict[str, str]]:
    """The files that have a key on each line."""
    patterns = (*BY_UTTERANCE, *OF_THE_AUDIO, "spk2*")
    return {
        path.name: read_map(path, transcripts=path.name == "text")
        for path in sorted(source.iterdir())
        if path.is_file()
        and "." not in path.name.removesuffix(".scp")
        and _matches(path.name, patterns)
    }


def write_speakers(target: Path, utt2spk: Mapping[str, str]) -> None:
    spk2utt: dict[str, list[str]] = {}
    for key in sorted(utt2spk, key=sort_key):
        spk2utt.setdefault(utt2spk[key], []).append(key)
    write_map(target / "utt2spk", utt2spk)
    write_map(target / "spk2utt", {speaker: " ".join(keys) for speaker, keys in spk2utt.items()})


def carry_over(
    source: Path,
    target: Path,
    keys: Collection[str],
    new_audio: bool = False,
    data: Collection[str] = (),
) -> None:
    """Copy all that is not stale, and of the tables what concerns `keys`.

    `data` names files that hold the old features. With `new_audio`, each utterance has become a
    recording of its own.
    """
    tables, left = read_tables(source), (*STALE, *(OF_THE_AUDIO if new_audio else ()))
    utt2spk = {key: tables.get("utt2spk", {}).get(key, key) for key in keys}
    segments = tables.get("segments", {})
    recordings = {segments[key].split()[0] if key in segments else key for key in keys}
    for name, values in tables.items():
        wanted = keys if _matches(name, BY_UTTERANCE) else recordings
        wanted = set(utt2spk.values()) if name.startswith("spk2") else wanted
        if not _matches(name, left):
            write_map(target / name, {key: value for key, value in values.items() if key in wanted})
    write_speakers(target, utt2spk)
    old = {os.path.realpath(name) for name in data}
    for folder, folders, names in os.walk(source, followlinks=False):
        here = target / Path(folder).relative_to(source)
        links = [name for name in folders if Path(folder, name).is_symlink()]
        folders[:] = [name for name in folders if not _matches(name, left)]
        for name in (*names, *links):
            path = Path(folder, name)
            if not (
                _matches(name, left)
                or os.path.realpath(path) in old
                or (here == target and name in tables)
            ):
                _copy(path, here / name)


def _copy(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if path.is_file():
        with Files() as files, files.input(str(path)) as stream:
            shutil.copyfileobj(stream, files.output(str(copy)))
    elif path.is_symlink() and not os.path.lexists(copy):
        copy.symlink_to(path.resolve())
