from pathlib import Path

import numpy as np
import pytest
from corpora import expected_from_audio, noisy_cuts
from lhotse import CutSet
from support import ROOT, shell


@pytest.fixture
def cuts():
    return noisy_cuts()


def test_the_librispeech_recipe(cuts):
    Path("text").write_text("1-c0 SIX CELLS\n")
    shell(f"{ROOT}/egs/librispeech/prepare.sh --nj 1 --dir out .")
    first = CutSet.from_file("out/data/fbank/librispeech_cuts_dev.jsonl.gz")[0]
    np.testing.assert_allclose(first.load_features(), expected_from_audio(cuts[0]), atol=0.02)
    assert first.supervisions[0].text == "SIX CELLS"
