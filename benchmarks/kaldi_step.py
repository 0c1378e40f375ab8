"""The cost of the one-line change: make_mfcc_mf.sh beside Kaldi's steps/make_mfcc.sh, from audio.

    KALDI_ROOT=/path/to/kaldi python benchmarks/kaldi_step.py

Both run one job on AN4's training part, in turns, and the quickest run of each counts. The time is
the CPU time of the whole step. Kaldi should be an optimised build.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import soundfile

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from egs.common.scoring import markdown  # noqa: E402
from egs.common.sources import fetch  # noqa: E402

STEPS = ("steps/make_mfcc.sh", "make_mfcc_mf.sh")


def write_data(folder: Path, recordings: list[Path]) -> None:
    """A data directory in which each utterance is its own speaker."""
    folder.mkdir()
    keys = [f"u{number:05}" for number in range(len(recordings))]
    lines = (f"{key} {path}\n" for key, path in zip(keys, recordings, strict=True))
    (folder / "wav.scp").write_text("".join(lines))
    for name in ("utt2spk", "spk2utt"):
        (folder / name).write_text("".join(f"{key} {key}\n" for key in keys))


def cpu_seconds(step: str, work: Path, recordings: list[Path]) -> float:
    """User and system time of the step and of all that it starts."""
    shutil.rmtree(work / "data", ignore_errors=True)
    write_data(work / "data", recordings)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = ["bash", "-c", f". ./path.sh && {step} --nj 1 data"]
    subprocess.run(command, cwd=work, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    if not os.environ.get("KALDI_ROOT"):
        parser.error("set KALDI_ROOT")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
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
    rows = []
    for step in STEPS:
        start_up = min(one[step])
        total = min(whole[step])
        rows.append([step, *(f"{x:.1f}" for x in (start_up, total, (total - start_up) / hours))])
    head = ["CPU seconds", "One utterance", f"{60 * hours:.0f} minutes", "Each further hour"]
    print(markdown(head, rows))


if __name__ == "__main__":
    main()
