import os
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, read

from kaldi_mf import KaldiMfError, write_table


def test_a_script_names_the_file_for_each_key(table):
    Path("to.scp").write_text("".join(f"{key} {key}.mat\n" for key in table))
    write_table("scp:to.scp", table)
    assert_same(read("scp:to.scp"), table)
    write_table("scp,p:to.scp", {"other": np.ones((1, 1))})
    with pytest.raises(KaldiMfError, match="names no file"):
        write_table("scp:to.scp", {"other": np.ones((1, 1))})


@pytest.mark.parametrize(
    "specifier", ["a.ark", "scp,ark:a,b", "ark,x:a", "ark,scp:a", "ark,scp:-,b", "ark,scp:a,a"]
)
def test_bad_wspecifiers(specifier):
    with pytest.raises(KaldiMfError):
        write_table(specifier, {})
    assert not os.listdir()
