"""How time and memory grow with the work: the last tables of docs/speed.md.

python benchmarks/scaling.py [archive] [convert] [hour] [cold]
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from common import PROGRAM, head, measure, row, setting

# isort: split
import mixtures
import numpy as np

import kaldi_mf
from kaldi_mf.reconstruction import METHODS

options = setting(__doc__, names=["archive", "convert", "hour", "cold"])
work = options.work
mixtures.write_tables(work)


def archive() -> None:
    head("reconstruct", "Peak MB")
    for times in (1, 10):
        part = list(kaldi_mf.read_table(f"ark:{work}/noisy.ark"))[::2]
        table = f"ark:{work}/long.ark"
        kaldi_mf.write_table(table, ((f"{i}{k}", x) for i in range(times) for k, x in part))
        row(
            f"{33 * times} minutes",
            measure("reconstruct", "--mask=snr", table, "ark:/dev/null").megabytes,
        )


def convert() -> None:
    head("convert", "Processes", "Wall seconds", "CPU seconds", "Peak MB of a process")
    lines = (work / "noisy.scp").read_text().splitlines()
    for hours, nj in ((2, 1), (2, 2), (20, 1), (20, 2)):
        with tempfile.TemporaryDirectory() as folder:
            (source := Path(folder, "src")).mkdir()
            count = round(hours * 60 / 66 * len(lines))
            entries = (f"{i:06}-{lines[i * 7 % len(lines)]}\n" for i in range(count))
            (source / "feats.scp").write_text("".join(entries))
            cpu, wall, megabytes = measure("convert", f"--nj={nj}", source, Path(folder, "dst"))
            row(f"{hours} hours", nj, wall, cpu, megabytes)


def hour() -> None:
    head("One recording", "CPU seconds for 6 minutes", "for 60 minutes", "Peak MB")
    noisy = np.vstack([x for _, x in kaldi_mf.read_table(f"ark:{work}/noisy.ark")])
    tenths = noisy[:360_000].reshape(100, 10, 360, -1)
    for name, frames in (("short", tenths[:, 0]), ("long", tenths)):
        kaldi_mf.write_table(f"ark:{work}/{name}.ark", {name: frames.reshape(-1, noisy.shape[1])})
    for name, method in METHODS.items():
        words = "reconstruct", f"--method={name}", *([] if method.own_mask else ["--mask=snr"])
        short, long = (
            measure(*words, f"ark:{work}/{n}.ark", "ark:/dev/null") for n in ("short", "long")
        )
        row(name, short.cpu, long.cpu, long.megabytes)


def cold() -> None:
    """Twenty jobs at once with nothing compiled; then an install and a home that take no cache."""
    head("Start", "Jobs that succeeded")
    one = f"ark:{work}/one.ark"
    kaldi_mf.write_table(one, [next(kaldi_mf.read_table(f"ark:{work}/noisy.ark"))])
    command = [*PROGRAM, "reconstruct", "--mask=snr", one, "ark:/dev/null"]
    with tempfile.TemporaryDirectory() as folder:
        settings = {"stderr": subprocess.DEVNULL, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        jobs = [subprocess.Popen(command, **settings) for _ in range(20)]
        row("cold cache", f"{[job.wait() for job in jobs].count(0)} of 20")
        copy = Path(folder, "kaldi_mf")
        shutil.copytree(Path(kaldi_mf.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
        for place in list(copy.glob("**/")):
            (place / "__pycache__").touch()  # a file in the way stops even root
        nowhere = os.environ | {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null"}
        status = subprocess.call(command, cwd=folder, env=nowhere, stderr=subprocess.DEVNULL)
        row("read-only", f"{int(status == 0)} of 1")


for chosen in options.names:
    {f.__name__: f for f in (archive, convert, hour, cold)}[chosen]()
