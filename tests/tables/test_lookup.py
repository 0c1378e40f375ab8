import numpy as np
import pytest

from kaldi_mf import KaldiMfError
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.tables.lookup import MatrixLookup
from kaldi_mf.tables.streams import Files


@pytest.mark.parametrize(
    "rspecifier", ["ark:in.ark", "scp:in.scp", "ark:cat in.ark |", "ark,s:cat in.ark |"]
)
def test_lookup_in_any_order(table, rspecifier):
    with Files() as files, MatrixLookup(rspecifier, files) as lookup:
        for key in ("utt02", "utt00", "utt02", "utt03", "utt01"):
            np.testing.assert_array_equal(lookup[key], table[key])
        with pytest.raises(UtteranceError, match="no entry"):
            lookup["utt015"]


def test_lookup_holds_callers_and_tables_to_their_word(table):
    with Files() as files, MatrixLookup("ark,s,cs:cat in.ark |", files) as lookup:
        np.testing.assert_array_equal(lookup["utt02"], table["utt02"])
        with pytest.raises(KaldiMfError, match="not sorted"):
            lookup["utt01"]
    twice = "ark:cat in.ark in.ark |"
    with pytest.raises(KaldiMfError, match="Duplicate key 'utt00'"), Files() as files:
        MatrixLookup(twice, files)["other"]
