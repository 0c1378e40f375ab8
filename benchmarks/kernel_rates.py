"""How near the two main kernels are to the core's matrix-multiply rate, and their code.

python benchmarks/kernel_rates.py
NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma python benchmarks/kernel_rates.py  # AVX2 only
"""

import functools
import os
import re
import tempfile

from common import cpu_seconds, head, row, setting

work = setting(__doc__).work
cache = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = cache.name  # cached code cannot be inspected

import mixtures  # noqa: E402
import numpy as np  # noqa: E402

import kaldi_mf  # noqa: E402
from kaldi_mf.features.level import level  # noqa: E402
from kaldi_mf.kernels import conditional, residual, shortlist  # noqa: E402
from kaldi_mf.models import catalogue  # noqa: E402
from kaldi_mf.priors.parts import Prior  # noqa: E402

TRUNCATION_FLOPS, DENSITY_FLOPS = 68, 16  # counted in kernels/cells.py
KINDS = {"512-bit": r"ps\s.*zmm", "256-bit": r"ps\s.*ymm", "scalar": r"ss\s"}


def seconds(function) -> float:
    return min(cpu_seconds(function) for _ in range(8))


def report(name: str, kernel, flops: float, frames: int, run) -> None:
    square = np.ones((1024, 1024), np.float32)
    taken, limit = seconds(run), 2 * 1024**3 / seconds(lambda: square @ square) / 1e9
    rate, (code,) = flops / taken / 1e9, kernel.inspect_asm().values()
    counts = (len(re.findall(r"vfn?m(?:add|sub)\d+" + form, code)) for form in KINDS.values())
    row(name, 1e6 * taken / frames, rate, limit, f"{rate / limit:.0%}", *counts, code.count("zmm"))


def exact_tgi() -> None:
    noisy, mask = (
        np.vstack([x for _, x in kaldi_mf.read_table(f"ark:{work}/{name}.ark")])[::1300]
        for name in ("noisy", "oracle")
    )
    fresh = np.diff(mask, axis=0, prepend=-1).any(axis=1)  # so that no factorisation is shared
    noisy, mask = noisy[fresh] - level(noisy), mask[fresh]
    mixture, bins = catalogue.named_model("16k-23").part(Prior).mixture, noisy.shape[1]
    everyone, known = shortlist.everything(mixture, len(noisy)), mask.sum(axis=1).astype(int)
    column = np.cumsum([0, *((bins - 1 - j) * (2 * j + 5) + DENSITY_FLOPS for j in range(bins))])
    flops = mixture.size * (column[known] + TRUNCATION_FLOPS * (bins - known)).sum()
    run = functools.partial(conditional.given_mask, mixture, everyone, noisy, mask, True)
    report("exact TGI", conditional._given_mask, flops, len(noisy), run)


def convolutions(steps: int = 140, width: int = 192, bins: int = 23) -> None:
    """Eight residual blocks with random weights, as in a version 1 model file's network.

    Winograd's form needs half of the convolution's products, and only those are counted.
    """
    rng = np.random.default_rng(0)
    dilations = np.array([1, 2, 4, 8, 1, 2, 4, 1])

    def weights(*shape: int) -> np.ndarray:
        return rng.standard_normal(shape, np.float32) / width

    first, last = weights(width, 4 * bins), weights(8 * bins, width)
    taps = weights(len(dilations), width, 3 * width)
    context, back = weights(2, len(dilations), width, width)
    bias = weights(len(dilations), width)
    blocks = residual.Blocks(first, taps, context, bias, back, last, dilations, 1e-5)
    flops = steps * (2 * (first.size + back.size + last.size) + taps.size)
    run = functools.partial(blocks.run, weights(steps, 4 * bins), weights(width))
    report("convolutions", residual._run, flops, 2 * steps, run)


mixtures.write_tables(work)
head(
    *("Kernel", "µs a frame", "GFLOP/s", "Matrix multiply", "Share"),
    *(f"{name} multiply-adds" for name in KINDS),
    "Uses of AVX-512 registers",
)
convolutions()
exact_tgi()
