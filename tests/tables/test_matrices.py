from pathlib import Path

import kaldi_native_io
import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from support import GOLDEN, assert_same, needs_shared, read

from kaldi_mf import write_table

MATRICES = arrays(
    np.float32,
    array_shapes(min_dims=2, max_dims=2, max_side=70),
    elements=st.floats(-64, 64, width=32),
)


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
