"""Recordings and supervisions for a folder of LibriSpeech, flat or as it is distributed."""

import argparse
from pathlib import Path

from lhotse import RecordingSet, SupervisionSegment, SupervisionSet

from kaldi_mf.tables.text import read_map


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--text")
    parser.add_argument("corpus", type=Path)
    parser.add_argument("manifests", type=Path)
    arguments = parser.parse_args()
    corpus = arguments.corpus.resolve()
    if arguments.text:
        transcripts = [Path(arguments.text)]
    else:
        transcripts = [*corpus.rglob("*.trans.txt"), *corpus.glob("text")]
    text: dict[str, str] = {}
    for path in transcripts:
        text |= read_map(path, transcripts=True)
    recordings = RecordingSet.from_recordings(
        sorted(RecordingSet.from_dir(corpus, "*.flac"), key=lambda r: r.id)
    )
    if not len(recordings):
        raise SystemExit(f"{corpus} holds no FLAC files")
    supervisions = SupervisionSet.from_segments(
        SupervisionSegment(
            r.id, r.id, 0, r.duration, text=text.get(r.id), speaker=r.id.split("-")[0]
        )
        for r in recordings
    )
    arguments.manifests.mkdir(parents=True, exist_ok=True)
    recordings.to_file(arguments.manifests / "librispeech_recordings_dev.jsonl.gz")
    supervisions.to_file(arguments.manifests / "librispeech_supervisions_dev.jsonl.gz")


if __name__ == "__main__":
    main()
