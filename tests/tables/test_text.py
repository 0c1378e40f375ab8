from pathlib import Path

import numpy as np
import pytest
from support import assert_same, read

from kaldi_mf import write_table
from kaldi_mf.tables.lookup import MatrixLookup
from kaldi_mf.tables.streams import Files

SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blanks": lambda text: ("\n" + text.replace("\n", "  \n\n").replace(" ", "\t ", 1)).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_files_however_they_were_saved(way, mf):
    write_table("ark,scp:my feats.ark,a.scp", table := {"café": np.eye(2), "zoë": np.ones((1, 2))})
    Path("b.scp").write_bytes(SAVED_AS[way](Path("a.scp").read_text()))
    Path("conf").write_bytes(SAVED_AS[way]("# frames\n--write_num_frames=ark,t:n # here\n"))
    mf("copy-feats", "--config=conf", "scp:b.scp", "ark:out.ark")
    assert_same(read("ark:out.ark"), table)
    assert Path("n").read_text().split() == ["café", "2", "zoë", "1"]


@pytest.mark.parametrize("way", ["crlf", "bom", "utf-16", "no last newline"])
def test_a_text_archive_however_it_was_saved(way):
    write_table("ark,t:a.ark", table := {"café": np.eye(200), "zoë": np.ones((1, 2))})
    Path("b.ark").write_bytes(SAVED_AS[way](Path("a.ark").read_text()))
    assert_same(read("ark:b.ark"), table)
    with Files() as files, MatrixLookup("ark:b.ark", files) as lookup:
        assert_same({key: lookup[key] for key in ("zoë", "café")}, dict(reversed(table.items())))
