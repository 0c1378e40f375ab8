"""The recipe's transcribed speech, from public sources."""

import collections
import csv
import json
from pathlib import Path
from typing import NamedTuple

from egs.common.sources import fetch
from egs.models.local.corpora import files, held_out_sentences

MOST_CLIPS_A_SPEAKER = 5
TUNING_SENTENCES = 250
ADAPTATION_CLIPS = 3000  # nearly five hours
VOICES_PREFIX = "Lab41-SRI-VOiCES-"


class Sentence(NamedTuple):
    """The key starts with the speaker, as Kaldi wants it."""

    key: str
    speaker: str
    path: Path
    text: str


def far_field() -> list[Sentence]:
    """VOiCES: 15 sentences that were played in a furnished room, each at three microphones."""
    with next(fetch("voices-text").glob("*.csv")).open(encoding="utf-8") as file:
        texts = {row["fileName"]: row["trnscrpt"].strip() for row in csv.DictReader(file)}
    folder, sentences = fetch("voices-audio"), []
    for entry in json.loads((folder / "manifest.json").read_text())["segments"]:
        if entry["source"] == "voices":
            name = entry["source_id"]
            _, noise, speaker, _, _, _, _, distance, _ = name.removeprefix(VOICES_PREFIX).split("-")
            path = folder / "journal" / entry["day"] / entry["stream"] / entry["segment"]
            key = f"{speaker}-{distance}-{noise}"
            sentences.append(Sentence(key, speaker, path / "audio.wav", texts[name]))
    return sorted(sentences)


def close() -> list[Sentence]:
    """Common Voice 18: the first few validated clips of each speaker."""
    folder = next(fetch("common-voice-18").glob("*/en"))
    by_speaker = collections.defaultdict(list)
    with (folder / "validated.tsv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
            path = folder / "validated_clips" / row["path"]
            if path.exists() and _is_spelt_out(row["sentence"]):
                by_speaker[row["client_id"]].append((path, row["sentence"]))
    return [
        Sentence(f"s{number:02}-{_clip_number(path)}", f"s{number:02}", path, text)
        for number, clips in enumerate(by_speaker.values())
        for path, text in clips[:MOST_CLIPS_A_SPEAKER]
    ]


def for_tuning() -> list[Sentence]:
    """Common Voice 13, by speakers whom the networks' training holds out. Each is its own."""
    clips = [(path, text) for path, text in held_out_sentences().items() if _is_spelt_out(text)]
    return _evenly_spaced(clips, TUNING_SENTENCES)


def for_adaptation() -> list[Sentence]:
    """Common Voice 13 without its text, and without the known clips of the other sets' speakers.

    Most clips name no speaker, so each is its own. Neighbours are often by the same person.
    """
    return _evenly_spaced([(path, "") for path in files("common-voice-en")], ADAPTATION_CLIPS)


def _evenly_spaced(clips: list[tuple[Path, str]], count: int) -> list[Sentence]:
    """So many of these paths with their text. Each counts as a speaker of its own."""
    spread = (clips[n * len(clips) // count] for n in range(count))
    return [Sentence(_clip_number(path), _clip_number(path), path, text) for path, text in spread]


def _is_spelt_out(text: str) -> bool:
    return not any(map(str.isdigit, text))


def _clip_number(path: Path) -> str:
    return path.stem.rpartition("_")[2]
