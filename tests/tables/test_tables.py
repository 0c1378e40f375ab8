import os
import pickle
import struct
import tracemalloc
from pathlib import Path

import kaldi_native_io
import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import GOLDEN, assert_same, needs_shared, read

from kaldi_mf import KaldiMfError, read_table, write_table
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.tables.lookup import MatrixLookup
from kaldi_mf.tables.streams import Files

MATRICES = arrays(
    np.float32,
    array_shapes(min_dims=2, max_dims=2, max_side=70),
    elements=st.floats(-64, 64, width=32),
)
SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blanks": lambda text: ("\n" + text.replace("\n", "  \n\n").replace(" ", "\t ", 1)).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def native_read(rspecifier):
    with kaldi_native_io.SequentialFloatMatrixReader(rspecifier) as reader:
        return {key: matrix.copy() for key, matrix in reader}


@given(MATRICES, st.sampled_from(["ark,scp", "ark,t,scp", "ark,scp,f,b"]))
def test_round_trip(matrix, kind):
    table = {"é": matrix, "transposed": matrix.T, "empty": np.empty((0, 0))}
    write_table(f"{kind}:a b.ark,a.scp", table)
    for rspecifier in ("ark:a b.ark", "scp:a.scp", "ark,o,ns,bg:cat 'a b.ark' |"):
        assert_same(got := read(rspecifier), table)
        assert all(m.flags.writeable and m.flags.c_contiguous for m in got.values())


@given(MATRICES, st.integers(1, 7))
def test_compression_is_kaldis(matrix, method):
    matrix = matrix.round(3)
    write_table("ark:ours.ark", {"a": matrix}, compress=True, compression_method=method)
    with kaldi_native_io.CompressedMatrixWriter("ark:theirs.ark") as writer:
        writer.write("a", matrix, kaldi_native_io.CompressionMethod(method))
    assert_same(read("ark:ours.ark"), native_read("ark:theirs.ark"), atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"compress": True}, {"compress": True, "compression_method": 5}]
)
def test_peers_read_what_we_write(table, options):
    write_table("ark,scp:a.ark,a.scp", table, **options)
    assert_same(dict(kaldiio.load_scp("a.scp")), read("ark:a.ark"), atol=1e-4)
    assert_same(native_read("scp:a.scp"), read("ark:a.ark"), atol=1e-5)
    assert_same(read("ark:a.ark"), table, atol=0.1)


@pytest.mark.parametrize(
    "options", [{}, {"text": True}, *({"compression_method": m} for m in (1, 2, 3, 5))]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_we_read_what_kaldiio_writes(table, options, dtype):
    kaldiio.save_ark(
        "a.ark", {k: m.astype(dtype) for k, m in table.items()}, scp="a.scp", **options
    )
    assert_same(read("scp:a.scp"), dict(kaldiio.load_ark("a.ark")), atol=1e-4)


@needs_shared
def test_kaldis_own_files(monkeypatch, tmp_path):
    monkeypatch.chdir(GOLDEN)
    for path in set(GOLDEN.glob("*.ark")) - {GOLDEN / "diag.frame_likes.ark"}:
        ours = {key: m.astype(np.float32) for key, m in read(f"ark:{path}").items()}
        assert_same(ours, native_read(f"ark:{path}"), atol=2e-6)
    assert_same(read("scp:ranges.scp"), read("ark:ranges.expanded.ark"))
    assert_same(read("scp:fbank.txt.scp"), read("scp:fbank.scp"), atol=1e-5)
    for name, method in (("cm", 2), ("cm2", 3), ("cm3", 5)):
        assert_same(read(f"ark:fbank_{name}.ark"), read(f"ark:fbank_{name}.expanded.ark"))
        write_table(
            f"ark:{tmp_path}/a", read("ark:fbank.ark"), compress=True, compression_method=method
        )
        assert (tmp_path / "a").read_bytes() == Path(f"fbank_{name}.ark").read_bytes()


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


def test_a_script_names_the_file_for_each_key(table):
    Path("to.scp").write_text("".join(f"{key} {key}.mat\n" for key in table))
    write_table("scp:to.scp", table)
    assert_same(read("scp:to.scp"), table)
    write_table("scp,p:to.scp", {"other": np.ones((1, 1))})
    with pytest.raises(KaldiMfError, match="names no file"):
        write_table("scp:to.scp", {"other": np.ones((1, 1))})


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_files_however_they_were_saved(way, mf):
    write_table("ark,scp:my feats.ark,a.scp", table := {"café": np.eye(2), "zoë": np.ones((1, 2))})
    Path("b.scp").write_bytes(SAVED_AS[way](Path("a.scp").read_text()))
    Path("conf").write_bytes(SAVED_AS[way]("# frames\n--write_num_frames=ark,t:n # here\n"))
    mf("copy-feats", "--config=conf", "scp:b.scp", "ark:out.ark")
    assert_same(read("ark:out.ark"), table)
    assert Path("n").read_text().split() == ["café", "2", "zoë", "1"]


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


def test_pipes(table):
    write_table("ark:| gzip > a.gz", table)
    assert_same(read("ark:gunzip -c a.gz |"), table)
    with pytest.raises(KaldiMfError, match="status 3"):
        read("ark:cat in.ark; exit 3 |")
    with pytest.raises(KaldiMfError, match="status 4"):
        write_table("ark:| cat > /dev/null; exit 4", table)
    Path("p.scp").write_text("a touch ran; tail -c +7 in.ark |[0:1]\n")
    with pytest.raises(KaldiMfError, match="allow-pipes"):
        list(read_table("scp,p:p.scp", allow_pipes=False))
    assert not os.path.exists("ran")
    assert_same(read("scp:p.scp"), {"a": table["utt00"][:2]})


@pytest.mark.parametrize(
    "specifier", ["a.ark", "scp,ark:a,b", "ark,x:a", "ark,scp:a", "ark,scp:-,b", "ark,scp:a,a"]
)
def test_bad_wspecifiers(specifier):
    with pytest.raises(KaldiMfError):
        write_table(specifier, {})
    assert not os.listdir()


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


def test_a_link_and_its_permissions_survive(table):
    os.symlink("in.ark", "link.ark")
    os.chmod("in.ark", 0o640)
    write_table("ark:link.ark", {"a": np.eye(2)})
    assert os.path.islink("link.ark") and os.stat("in.ark").st_mode & 0o777 == 0o640
    assert list(read("ark:in.ark")) == ["a"]
