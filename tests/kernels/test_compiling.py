"""Numba's cache is used while the sources stand, and dropped when a helper's file changes."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from support import ROOT

KERNEL = """
from kaldi_mf.kernels import helper
from kaldi_mf.kernels.compiling import kernel

@kernel
def answer():
    return helper.doubled()
"""
HELPER = """
from kaldi_mf.kernels.compiling import inner
from kaldi_mf.kernels.constant import VALUE

@inner
def doubled():
    return 2 * VALUE
"""
CALL = """
from kaldi_mf.kernels.toy import answer
print(answer(), "cached" if answer.stats.cache_hits else "compiled")
"""


def call_the_kernel():
    environment = os.environ | {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": "cache"}
    return subprocess.check_output([sys.executable, "-B", "-c", CALL], env=environment, text=True)


def test_an_edit_two_imports_away_recompiles_the_kernel():
    folder = Path("kaldi_mf/kernels")
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(ROOT / folder / "compiling.py", folder)
    (folder / "toy.py").write_text(KERNEL)
    (folder / "helper.py").write_text(HELPER)
    (folder / "constant.py").write_text("VALUE = 1")
    assert call_the_kernel() == "2 compiled\n"
    (folder / "unrelated.py").write_text("VALUE = 7")
    assert call_the_kernel() == "2 cached\n"
    (folder / "constant.py").write_text("VALUE = 3")
    assert call_the_kernel() == "6 compiled\n"


def test_only_the_kernels_use_numba():
    uses_numba = re.compile(r"^\s*(from|import) (numba|llvmlite|kaldi_mf.kernels.compiling)", re.M)
    sources = (ROOT / "kaldi_mf").rglob("*.py")
    folders = {path.parent.name for path in sources if uses_numba.search(path.read_text())}
    assert folders == {"kernels"}
