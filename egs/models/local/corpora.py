"""Which recordings the networks learn from, and which are held out to choose settings on."""

import collections
import csv
from collections.abc import Callable
from pathlib import Path

from egs.common.sources import fetch

# These people also read sentences of Common Voice 18 on which results are reported.
REPORTED_SPEAKERS = "344bf332f298", "9430e5e18fd4", "a2576ccf04ad", "a97730f86fa9", "b87dd0680063"
MOST_CLIPS_HELD_OUT = 10  # whoever has no more validated clips than this is held out
ROOMS_FOR_EACH_HELD_OUT = 10
HELD_OUT_NOISES = ("boat", "music-the_simplicity", "supermarket", "traffic")
# These may share recordings with the test noises.
MOODIST_LEFT_OUT = ("cafe", "train", "inside-a-train")
SAMPLING_PLUS_CLIPS = ("1-40730-A", "2-96460-A")  # of ESC-10
CROWDS = ("crowded-bar", "restaurant", "crowd", "subway-station", "office", "busy-street")


def _listed_clips(table: Path) -> list[dict[str, str]]:
    """The rows of a Common Voice table whose clips are there."""
    with table.open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        return [row for row in rows if (table.parent / "clips" / row["path"]).exists()]


def _sentences_by_speaker() -> dict[str, dict[Path, str]]:
    """Common Voice's validated English clips with their text, without the reported speakers."""
    folder = fetch("common-voice-en") / "dataset"
    by_speaker = collections.defaultdict(dict)
    for row in _listed_clips(folder / "validated.tsv"):
        if not row["client_id"].startswith(REPORTED_SPEAKERS):
            by_speaker[row["client_id"]][folder / "clips" / row["path"]] = row["sentence"]
    return by_speaker


def held_out_sentences() -> dict[Path, str]:
    """English clips of Common Voice with their text, in the order of their speakers."""
    return {
        path: sentences[path]
        for _, sentences in sorted(_sentences_by_speaker().items())
        if len(sentences) <= MOST_CLIPS_HELD_OUT
        for path in sorted(sentences)
    }


def english_speakers() -> list[list[Path]]:
    """The validated English clips of each speaker of Common Voice. Who has the most comes first."""
    return sorted(map(sorted, _sentences_by_speaker().values()), key=len, reverse=True)


def _common_voice(folder: Path, held_out: set[str]) -> list[Path]:
    """All clips, but for those that a table gives to a held-out or a reported speaker."""
    rows = [row for table in folder.glob("*validated.tsv") for row in _listed_clips(table)]
    speakers = (*REPORTED_SPEAKERS, *(row["client_id"] for row in rows if row["path"] in held_out))
    left_out = {row["path"] for row in rows if row["client_id"].startswith(speakers)}
    return [path for path in sorted(folder.glob("clips/*.mp3")) if path.name not in left_out]


def _english() -> list[Path]:
    held_out = {path.name for path in held_out_sentences()}
    return _common_voice(fetch("common-voice-en") / "dataset", held_out)


def _many_languages() -> list[Path]:
    folders = sorted(path.parent for path in fetch("common-voice-many").glob("*/clips"))
    return [path for folder in folders for path in _common_voice(folder, set())]


def _noises(is_wanted: Callable[[str], bool]) -> list[Path]:
    moodist = sorted(fetch("moodist").glob("public/sounds/*/*.mp3"))
    paths = sorted(fetch("training-noises").glob("*.flac")) + moodist
    return [path for path in paths if path.stem not in MOODIST_LEFT_OUT and is_wanted(path.stem)]


def _is_music(name: str) -> bool:
    return name.startswith("music") and name not in HELD_OUT_NOISES


def _is_ambience(name: str) -> bool:
    return not _is_music(name) and name not in HELD_OUT_NOISES + CROWDS


def _open_ambience() -> list[Path]:
    """Those whose authors and licences are known, and ask for no more than credit."""
    return [x for x in sorted(fetch("training-noises").glob("*.flac")) if _is_ambience(x.stem)]


def _rooms(held_out: bool) -> list[Path]:
    paths = enumerate(sorted(fetch("training-rooms").glob("*.flac")))
    return [path for number, path in paths if (number % ROOMS_FOR_EACH_HELD_OUT == 0) == held_out]


SPEECH: dict[str, Callable[[], list[Path]]] = {
    "common-voice-en": _english,
    "common-voice-many": _many_languages,
    "speechocean": lambda: sorted(fetch("speechocean").glob("WAVE/*/*.WAV")),
    "librispeech": lambda: sorted(fetch("librispeech").glob("train/*.flac")),
    "kerstin": lambda: sorted(fetch("kerstin").glob("verified/*.flac")),
    "festvox-ru": lambda: sorted(fetch("festvox-ru").rglob("*.wav")),
    "held-out-speech": lambda: list(held_out_sentences()),
}
NOISES: dict[str, Callable[[], list[Path]]] = {
    "ambience": lambda: _noises(_is_ambience),
    "crowds": lambda: _noises(CROWDS.__contains__),
    "music": lambda: _noises(_is_music),
    "events": lambda: sorted(fetch("training-noises").glob("esc10/**/*.flac")),
    "open-ambience": _open_ambience,
    "open-events": lambda: [x for x in NOISES["events"]() if x.stem not in SAMPLING_PLUS_CLIPS],
    "held-out-noises": lambda: _noises(HELD_OUT_NOISES.__contains__),
}
ROOMS: dict[str, Callable[[], list[Path]]] = {
    "rooms": lambda: _rooms(held_out=False),
    "held-out-rooms": lambda: _rooms(held_out=True),
}


def files(group: str) -> list[Path]:
    """The files of a group in `SPEECH`, `NOISES` or `ROOMS`. They are downloaded if need be."""
    if paths := (SPEECH | NOISES | ROOMS)[group]():
        return paths
    raise SystemExit(f"Found no recordings for {group}")
