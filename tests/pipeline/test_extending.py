"""The toy method and the toy mask of `docs/architecture.md` work as that page says."""

import importlib
import re
from pathlib import Path

from support import ROOT, error, read, triple

import kaldi_mf
from kaldi_mf.masks import HARD, MASKS
from kaldi_mf.reconstruction import METHODS, Method


def test_a_file_and_a_registry_line_are_enough(mf, monkeypatch, tmp_path):
    page = (ROOT / "docs/architecture.md").read_text()
    for folder, name, code in re.findall(
        r"`kaldi_mf/(\w+)/(\w+\.py)`:\n\n```py\n(.*?)```", page, re.S
    ):
        Path(folder).mkdir()
        Path(folder, name).write_text(code)
        package = importlib.import_module(f"kaldi_mf.{folder}")
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path / folder)])
    monkeypatch.setitem(METHODS._entries, "below-noise", Method(variances=False))
    monkeypatch.setitem(MASKS._entries, "above-median", HARD)

    noisy, clean, _ = triple()
    kaldi_mf.write_table("ark:in.ark", {"a": noisy})
    mf("reconstruct", "--method=below-noise", "--mask=above-median", "ark:in.ark", "ark:out")
    assert error(read("ark:out")["a"], clean) < 0.8 * error(noisy, clean)
    assert {"below-noise", "above-median"} <= set(
        re.findall(r"[a-z-]+", mf("reconstruct", "--help").out)
    )
