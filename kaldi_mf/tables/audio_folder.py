"""Finding the audio in a folder, and accounting for every other file in it."""

import os
from pathlib import Path
from typing import NamedTuple

from kaldi_mf.tables.containers import looks_like_audio

AUDIO_SUFFIXES = {
    *(".wav", ".wave", ".w64", ".rf64", ".flac", ".sph", ".nist", ".wv1", ".wv2", ".shn"),
    *(".aif", ".aiff", ".aifc", ".au", ".snd", ".caf", ".voc", ".wv", ".ape", ".tta"),
    *(".ogg", ".oga", ".opus", ".spx", ".mp3", ".mp2", ".aac", ".ac3", ".amr", ".wma"),
    *(".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".webm", ".mka", ".mkv", ".avi", ".flv"),
}


class FolderContents(NamedTuple):
    audio: list[Path]
    """The audio files at any depth, in order."""
    others: dict[Path, str]
    """Everything else, with the reason why it is not taken."""


def scan_folder(folder: Path) -> FolderContents:
    """Audio is known by its suffix, or else by its first bytes. Links are followed."""
    audio: list[Path] = []
    others: dict[Path, str] = {}
    visited: set[str] = set()

    def note_unreadable(error: OSError) -> None:
        others[Path(error.filename)] = f"it cannot be read: {error.strerror}"

    for parent, folders, names in os.walk(folder, onerror=note_unreadable, followlinks=True):
        real = os.path.realpath(parent)
        is_link_to_inside = os.path.islink(parent) and Path(real).is_relative_to(folder.resolve())
        if real in visited or (visited and is_link_to_inside):
            others[Path(parent)] = "it is a link to a folder that is read under another name"
            folders.clear()
            continue
        visited.add(real)
        folders.sort()
        for name in names:
            path = Path(parent, name)
            if reason := _why_not_audio(path):
                others[path] = reason
            else:
                audio.append(path)
    return FolderContents(sorted(audio), dict(sorted(others.items())))


def _why_not_audio(path: Path) -> str | None:
    if path.name.startswith("."):
        return "it is hidden"
    if not path.is_file():
        return "it is a broken link, or no regular file"
    if path.suffix.lower() in AUDIO_SUFFIXES:
        return None
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        return f"it cannot be read: {error.strerror}"
    return None if looks_like_audio(start) else "it is in no audio format that we know"
