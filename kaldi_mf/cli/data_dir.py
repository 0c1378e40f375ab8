"""Chores of the recipe steps in local/. This command is not public, and may change.

split <table> <prefix> --nj=N   write <prefix>.1 and on, and print how many there are
carry <src> <dst>               copy the other files, for the keys of <dst>'s feats.scp or wav.scp
describe <config> <dst>         write frame_shift
"""

from dataclasses import dataclass
from pathlib import Path

from kaldi_mf.base.errors import KaldiMfError, unknown
from kaldi_mf.base.options import Options, option
from kaldi_mf.cli.job import Job
from kaldi_mf.corpus import data_dir
from kaldi_mf.features.fbank import FbankOptions, fbank_options
from kaldi_mf.tables.text import read_map


@dataclass(frozen=True, kw_only=True)
class SplitOptions(Options):
    nj: int = option(1, "Number of parts", within=(1, 100_000))


ARGUMENTS = "<split|carry|describe> <from> <to>"
OPTIONS = (SplitOptions,)


def run(job: Job, chore: str, source: str, target: str) -> None:
    if chore == "split":
        if not (lines := list(read_map(source).items())):
            raise KaldiMfError(f"{source} is empty")
        parts = min(job.get(SplitOptions).nj, len(lines))
        for part in range(parts):
            span = slice(part * len(lines) // parts, (part + 1) * len(lines) // parts)
            data_dir.write_map(Path(f"{target}.{part + 1}"), dict(lines[span]))
        print(parts)
    elif chore == "carry":
        new_audio = not Path(target, "feats.scp").exists()
        keys = read_map(Path(target, "wav.scp" if new_audio else "feats.scp"))
        data_dir.carry_over(Path(source), Path(target), keys.keys(), new_audio)
    elif chore == "describe":
        data_dir.write_frame_shift(Path(target), fbank_options(source) or FbankOptions())
    else:
        raise unknown("chore", chore, ("split", "carry", "describe"))
