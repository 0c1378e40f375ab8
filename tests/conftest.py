import os
from typing import NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from advice import check_log
from hypothesis import HealthCheck, settings
from support import utterances

import kaldi_mf
from kaldi_mf.cli.main import run

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


class Ending(NamedTuple):
    out: str
    log: str


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mf(capfd):
    """Runs a command in this process, and checks its status and its advice."""

    def call(*words, status=0):
        capfd.readouterr()
        got = run([str(word) for word in words])
        ending = Ending(*capfd.readouterr())
        assert got == status, ending.log
        if words:
            check_log(words[0], ending.log)
        return ending

    return call


@pytest.fixture
def table():
    """Some noisy utterances, which are also in in.ark and in.scp."""
    kaldi_mf.write_table("ark,scp:in.ark,in.scp", utterances())
    return utterances()
