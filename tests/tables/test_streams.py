import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, read

from kaldi_mf import KaldiMfError, read_table, write_table
from kaldi_mf.tables.streams import Files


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


def test_a_link_and_its_permissions_survive(table):
    os.symlink("in.ark", "link.ark")
    os.chmod("in.ark", 0o640)
    write_table("ark:link.ark", {"a": np.eye(2)})
    assert os.path.islink("link.ark") and os.stat("in.ark").st_mode & 0o777 == 0o640
    assert list(read("ark:in.ark")) == ["a"]


def test_a_kill_before_the_first_write_leaves_no_file():
    with Files() as files:
        files.output("model")
        assert not list(Path().iterdir())
    assert Path("model").read_bytes() == b""


def test_a_signal_while_a_command_starts_stops_that_command(monkeypatch):
    started = []
    start = subprocess.Popen.__init__

    def interrupted(process, *arguments, **keywords):
        start(process, *arguments, **keywords)
        started.append(process)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.1)

    monkeypatch.setattr(subprocess.Popen, "__init__", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), Files() as files:
            files.spawn("exec sleep 20")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert [process.poll() for process in started] == [-signal.SIGKILL]
