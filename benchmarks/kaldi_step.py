"""The cost of the one-line change: make_mfcc_mf.sh beside Kaldi's steps/make_mfcc.sh, from audio.

    KALDI_ROOT=/path/to/kaldi python benchmarks/kaldi_step.py

All run one job on AN4's training part, in turns, and the quickest run of each counts. The time is
the CPU time of the whole step. Kaldi should be an optimised build.
"""

import os
import shlex
import shutil
import tempfile
from pathlib import Path

from common import ROOT, head, measure, parser, row, setting

# isort: split
import soundfile

from egs.common.sources import fetch
from kaldi_mf.corpus.data_dir import write_map, write_speakers

STEPS = ("steps/make_mfcc.sh", "make_mfcc_mf.sh", "make_mfcc_mf.sh --mf-opts --trained-on=noise")


def write_data(folder: Path, recordings: list[Path]) -> None:
    """A data directory in which each utterance is its own speaker."""
    folder.mkdir()
    audio = {f"u{number:05}": str(path) for number, path in enumerate(recordings)}
    write_map(folder / "wav.scp", audio)
    write_speakers(folder, {key: key for key in audio})


def cpu_seconds(step: str, work: Path, recordings: list[Path]) -> float:
    """User and system time of the step and of all that it starts."""
    shutil.rmtree(work / "data", ignore_errors=True)
    write_data(work / "data", recordings)
    command = f"cd {shlex.quote(str(work))} && . ./path.sh && {step} --nj 1 data"
    return measure(command, program=["/usr/bin/env", "bash", "-c"]).cpu


def main() -> None:
    parser.add_argument("--runs", type=int, default=3)
    runs = setting(__doc__).runs
    if not os.environ.get("KALDI_ROOT"):
        parser.error("set KALDI_ROOT")
    recordings = sorted(fetch("an4").glob("wav/an4_clstk/*/*.wav"))
    hours = sum(soundfile.info(path).duration for path in recordings) / 3600
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "path.sh").symlink_to(ROOT / "path.sh")
        (work / "conf").symlink_to(ROOT / "egs/an4/conf")
        for part in ("steps", "utils"):
            (work / part).symlink_to(Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", part).resolve())
        one = {step: [] for step in STEPS}
        whole = {step: [] for step in STEPS}
        for step in STEPS * runs:
            one[step].append(cpu_seconds(step, work, recordings[:1]))
            whole[step].append(cpu_seconds(step, work, recordings))
    head("CPU seconds", "One utterance", f"{60 * hours:.0f} minutes", "Each further hour")
    for step in STEPS:
        start_up = min(one[step])
        total = min(whole[step])
        row(step, start_up, total, (total - start_up) / hours)


if __name__ == "__main__":
    main()
