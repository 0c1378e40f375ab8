"""What the benchmarks share: the yardstick, its data, and running a command under a stopwatch."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = [sys.executable, "-m", "kaldi_mf"]
# A child's peak memory starts at its parent's, so a small process in between does the measuring.
STOPWATCH = """import os, sys
status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[1:]
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(bool(status))"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def measure(*words: object, program: Sequence[str] = PROGRAM) -> Cost:
    """Of a whole command, start-up included."""
    began = time.monotonic()
    command = [sys.executable, "-S", "-c", STOPWATCH, *program, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    cpu, megabytes = map(float, done.stdout.split()[-2:])
    return Cost(cpu, time.monotonic() - began, megabytes)


def setting(doc: str | None, parser: argparse.ArgumentParser | None = None) -> argparse.Namespace:
    """Read the options, and put the yardstick and the recipe's denoisers on the import path."""
    parser = parser or argparse.ArgumentParser()
    parser.description, parser.formatter_class = doc, argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "--shared", type=Path, default=ROOT.parent / "shared", help="holds data/ and yardstick/"
    )
    parser.add_argument(
        "--work", type=Path, default=ROOT / "exp/benchmarks", help="keeps the test data"
    )
    options = parser.parse_args()
    if not (options.shared / "yardstick").is_dir():
        parser.error(f"{options.shared} has no yardstick; see docs/results.md")
    options.work.mkdir(parents=True, exist_ok=True)
    tempfile.tempdir = str(options.work)
    sys.path += [str(options.shared / "yardstick"), str(ROOT / "egs/an4/local")]
    return options


def yardstick_data(options: argparse.Namespace) -> Path:
    """The yardstick's archives and audio, oracle masks, and priors trained on its train.ark."""
    work = options.work.resolve()
    if not (work / "wav.scp").exists():
        measure(
            options.shared / "yardstick/yardstick.py", "make", work, "--wav", program=PROGRAM[:1]
        )
    if not (work / "oracle.ark").exists():
        measure(
            "compute-oracle-mask", *(f"ark:{work}/{n}.ark" for n in ("speech", "noise", "oracle"))
        )
    if not (work / "priors.mfm").exists():
        measure("train", f"ark:{work}/train.ark", work / "priors.mfm")
    return work


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def head(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def frames_in(matrices: Iterable[Sequence[object]]) -> int:
    return sum(map(len, matrices))
