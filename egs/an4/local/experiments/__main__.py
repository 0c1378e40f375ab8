"""The papers' experiments. Each module has `run(bench)`, which gives a `Report`."""

import argparse
import importlib
from pathlib import Path

from experiments.bench import Bench

from kaldi_mf.base import blas

NAMES = ("gonzalez", "raj", "cooke", "lippmann", "training")
ON_REQUEST = ("network",)  # it needs torch, and downloads rooms

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(NAMES)}")
parser.add_argument("--dir", type=Path, required=True)
parser.add_argument("--threads", type=int, default=1)
parser.add_argument("--training-noises", default="white")
arguments = parser.parse_args()
if unknown := set(arguments.names) - {*NAMES, *ON_REQUEST}:
    parser.error(f"no experiment {unknown.pop()}; choose from {', '.join(NAMES + ON_REQUEST)}")
with blas.one_thread():
    bench = Bench(arguments.dir, arguments.threads, arguments.training_noises)
    for name in arguments.names or NAMES:
        print(importlib.import_module(f"experiments.{name}").run(bench).write(bench.out / name))
