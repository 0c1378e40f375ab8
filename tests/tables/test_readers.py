import pickle
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, read

from kaldi_mf import KaldiMfError, write_table


def test_ranges_include_both_ends(table):
    first = table["utt00"]
    Path("r.scp").write_text(
        "a in.ark:6[3:5]\nb in.ark:6[0:9,2:7]\nc in.ark:6[:,0:0]\nd in.ark:6[118:121]\n"
    )
    assert_same(
        read("scp:r.scp"),
        {"a": first[3:6], "b": first[:10, 2:8], "c": first[:, :1], "d": first[118:]},
    )
    for bad in ("[5:3]", "[0:123]", "[:,0:23]", "[1]"):
        Path("r.scp").write_text(f"a in.ark:6{bad}\n")
        with pytest.raises(KaldiMfError, match="range"):
            read("scp:r.scp")


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("scp", b"a in.ark:6\ncaf\xe9 in.ark:6\n", "line 2 is not UTF-8.*iconv"),
        ("scp", b"lonely\n", "line 1: expected a key and a value"),
        ("scp", b"a gone.ark:6\n", "gone.ark.*No such file"),
        ("scp", b"a " + b"x" * 2**21, "longer than the limit"),
        ("scp,s", b"b in.ark:6\na in.ark:6\n", "'a' comes after 'b'"),
        ("ark", b"a in.ark:6\n", "read it with scp:"),
        ("ark", b"a [ 1 2\n 3 ]\n", "row 2 has 1 numbers"),
        ("ark", b"a PKL" + pickle.dumps([1]), "never loaded"),
        ("ark", b"k" * 10**6, "key is longer"),
        ("ark", b"a \0BFV \4\0\0\0\0", "a vector"),
        ("ark", b"\x1f\x8b\x08", "gunzip"),
        ("ark", b"a \0BFM " + struct.pack("<bibi", 4, 2**30, 4, 80), "limits"),
        ("ark", b"a \0BCM " + struct.pack("<ffii", 0, 1, -5, 80), "limits"),
        ("ark", b"a \0BDM " + struct.pack("<bibi", 4, 2**21, 4, 80), "truncated"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause_in_little_memory(table, kind, content, message):
    Path("bad").write_bytes(content)
    tracemalloc.start()
    with pytest.raises(KaldiMfError, match=message):
        read(f"{kind}:bad")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_truncation_anywhere_is_an_error_unless_permitted():
    write_table("ark:one.ark", {"a": np.eye(2)})
    whole = Path("one.ark").read_bytes()
    for length in range(1, len(whole)):
        Path("cut.ark").write_bytes(whole + whole[:length])
        with pytest.raises(KaldiMfError, match=r"cut\.ark"):
            read("ark:cut.ark")
        assert list(read("ark,p:cut.ark")) == ["a"]
