"""Write AN4's data directories, its dictionary, a word loop and the list of noises."""

import argparse
import math
import re
import shutil
import tarfile
import urllib.request
from pathlib import Path

import numpy as np

from kaldi_mf.corpus.data_dir import write_map, write_speakers
from kaldi_mf.tables.audio import Audio, AudioLoader, audio_files, encode_wav
from kaldi_mf.tables.streams import Files

HOME = "http://www.speech.cs.cmu.edu/databases/an4/an4_sphere.tar.gz"
BABBLE_TALKERS, BABBLE_SECONDS = 8, 30


def download(folder: Path) -> Path:
    if not (folder / "an4").is_dir():
        try:
            with (
                urllib.request.urlopen(HOME, timeout=60) as response,
                tarfile.open(fileobj=response, mode="r|gz") as archive,
            ):
                archive.extractall(folder / "unfinished", filter="data")
        except (OSError, tarfile.TarError) as error:
            raise SystemExit(f"Cannot fetch {HOME} ({error}). Pass --corpus instead") from None
        shutil.move(folder / "unfinished/an4", folder / "an4")
    return folder / "an4"


def write_part(corpus: Path, part: str, target: Path) -> tuple[dict[str, str], list[str]]:
    """Gives its wav.scp and all its words."""
    if not (listing := corpus / f"etc/an4_{part}.fileids").is_file():
        raise SystemExit(f"{listing} is missing. --corpus is the folder that holds etc/ and wav/")
    audio, text = {}, {}
    lines = listing.with_suffix(".transcription").read_text().strip().splitlines()
    for name, line in zip(listing.read_text().split(), lines, strict=True):
        prompt, speaker, microphone = Path(name).name.split("-")
        paths = (corpus / "wav" / (name + suffix) for suffix in (".flac", ".wav", ".sph"))
        if not (path := next(filter(Path.is_file, paths), None)):
            raise SystemExit(f"{corpus}/wav/{name} exists as none of .flac, .wav and .sph")
        key = f"{speaker}-{prompt}-{microphone}"
        audio[key], text[key] = str(path), " ".join(re.sub(r"</?s>|\(.*\)", "", line).split())
    target.mkdir(parents=True, exist_ok=True)
    write_map(target / "wav.scp", audio)
    write_map(target / "text", text)
    write_speakers(target, {key: key.split("-")[0] for key in audio})
    return audio, " ".join(text.values()).split()


def write_language(corpus: Path, words: list[str], data: Path) -> None:
    """The words of the training text, all equally likely, as in AN4's own language model."""
    vocabulary, folder = sorted(set(words)), data / "dict"
    entries = (re.sub(r"\(\d+\)", "", line).split() for line in (corpus / "etc/an4.dic").open())
    lexicon = sorted({tuple(entry) for entry in entries if entry and entry[0] in vocabulary})
    folder.mkdir(exist_ok=True)
    files = {
        folder / "lexicon.txt": ["<sil> SIL", *map(" ".join, lexicon)],
        folder / "nonsilence_phones.txt": sorted({phone for e in lexicon for phone in e[1:]}),
        folder / "silence_phones.txt": ["SIL"],
        folder / "optional_silence.txt": ["SIL"],
        data / "word_loop.txt": [
            *(f"0 0 {word} {word} {math.log(len(vocabulary)):.4f}" for word in vocabulary),
            "0",
        ],
    }
    for path, lines in files.items():
        path.write_text("\n".join(lines) + "\n")


def write_babble(recordings: list[str], path: Path) -> None:
    rng, loader, rate = np.random.default_rng(0), AudioLoader(Files()), 16000
    babble = np.zeros(BABBLE_SECONDS * rate)
    for _ in range(BABBLE_TALKERS):
        talk = [loader.load(name).samples for name in rng.choice(recordings, 20)]
        babble += np.resize(np.concatenate([x / x.std() for x in talk]), len(babble))
    path.write_bytes(encode_wav(Audio(500 * babble, rate)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus")
    parser.add_argument("--noises")
    parser.add_argument("data", type=Path)
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    corpus = Path(arguments.corpus) if arguments.corpus else download(data / "download")
    recordings, words = write_part(corpus, "train", data / "train")
    write_part(corpus, "test", data / "clean")
    write_language(corpus, words, data)
    if arguments.noises:
        paths = audio_files(Path(arguments.noises))
        noises = {re.sub(r"[^A-Za-z0-9]+", "-", path.stem): str(path) for path in paths}
        if not paths or len(noises) < len(paths):
            raise SystemExit(f"{arguments.noises} must hold audio files, each with its own name")
    else:
        noises = {"white": "white", "babble": str(data / "babble.wav")}
        write_babble(list(recordings.values()), data / "babble.wav")
    write_map(data / "noises.scp", noises)


if __name__ == "__main__":
    main()
