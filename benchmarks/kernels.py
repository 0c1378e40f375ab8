"""How near the exact kernel is to the core's matrix-multiply rate, and what code it became.

python benchmarks/kernels.py
NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= python benchmarks/kernels.py    # AVX2 only
"""

import os
import re
import tempfile
import time

from common import head, row, setting, yardstick_data

work = yardstick_data(setting(__doc__))
cache = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = cache.name  # cached code cannot be inspected

import numpy as np  # noqa: E402

import kaldi_mf  # noqa: E402
from kaldi_mf.features.level import level  # noqa: E402
from kaldi_mf.gaussian import conditional, shortlist  # noqa: E402
from kaldi_mf.models import catalogue  # noqa: E402

TRUNCATION_FLOPS, DENSITY_FLOPS = 85, 33  # counted in gaussian/normal.py


def seconds(function) -> float:
    times = []
    for _ in range(8):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


noisy, mask = (
    np.vstack([x for _, x in kaldi_mf.read_table(f"ark:{work}/{name}.ark")])[::1300].copy()
    for name in ("noisy", "oracle")
)
noisy -= level(noisy)
mixture, bins = catalogue.shipped("16k-23").parts["prior"].mixture, noisy.shape[1]
everyone, square = shortlist.everything(mixture, len(noisy)), np.ones((1024, 1024), np.float32)
column = np.cumsum([0, *((bins - 1 - j) * (2 * j + 5) + DENSITY_FLOPS for j in range(bins))])
known = mask.sum(axis=1).astype(int)
flops = mixture.size * (column[known] + TRUNCATION_FLOPS * (bins - known)).sum()
taken = seconds(lambda: conditional.given_mask(mixture, everyone, noisy, mask, True))
rate, limit = flops / taken / 1e9, 2 * 1024**3 / seconds(lambda: square @ square) / 1e9
head("µs a frame", "GFLOP/s", "Matrix multiply", "Share")
row(1e6 * taken / len(noisy), rate, limit, f"{rate / limit:.0%}")
(code,) = conditional._given_mask.inspect_asm().values()
kinds = {"512-bit": r"ps\s.*zmm", "256-bit": r"ps\s.*ymm", "scalar": r"ss\s"}
head(*(f"{name} multiply-adds" for name in kinds), "Uses of AVX-512 registers")
row(
    *(len(re.findall(r"vfn?m(?:add|sub)\d+" + form, code)) for form in kinds.values()),
    code.count("zmm"),
)
