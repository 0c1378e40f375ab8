import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from corpora import SMALL, feature_dir, rebuilt, shards_done
from support import PROGRAM, assert_same, read, wait_for


@pytest.fixture
def corpus():
    return feature_dir()


def test_kills_at_random_points(mf, corpus):
    rng, kept = np.random.default_rng(0), {}
    for nj, number in (
        (1, signal.SIGKILL),
        (2, signal.SIGKILL),
        (2, signal.SIGTERM),
        (1, signal.SIGKILL),
    ):
        goal = len(shards_done()) + rng.integers(1, 3)
        words = [*PROGRAM, "convert", f"--nj={nj}", SMALL, "src", "dst"]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda goal=goal: len(shards_done()) >= goal or process.poll() is not None)
            children = psutil.Process(process.pid).children() if process.poll() is None else []
            process.send_signal(number)
            assert (
                "Traceback" not in process.communicate(timeout=60)[1]
            )  # the workers hold the pipe too
        wait_for(
            lambda them=children: not any(c.is_running() and c.status() != "zombie" for c in them)
        )
        kept = {path: path.stat().st_mtime_ns for path in shards_done()} | kept
    mf("convert", SMALL, "src", "dst")
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
    assert kept and all(path.stat().st_mtime_ns == time for path, time in kept.items())
    assert not list(Path("dst").rglob("*.partial"))


STUBBORN_WORKER = """
import contextlib, os, time
from kaldi_mf.corpus import workers

def lose_the_signal():
    with contextlib.suppress(SystemExit):
        print("ready", flush=True)
        time.sleep(30)
    time.sleep(30)
    print("still here", flush=True)
    os._exit(0)

if __name__ == "__main__":
    with workers._processes(1) as pool:
        pool.submit(lose_the_signal).result()
"""


def test_a_worker_that_misses_the_signal_still_ends_with_its_parent():
    Path("parent.py").write_text(STUBBORN_WORKER)
    with subprocess.Popen([PROGRAM[0], "parent.py"], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline() == "ready\n"
        parent.kill()
        assert parent.stdout.read() == ""  # this waits for the worker, which holds the pipe too


SIGNAL_IN_A_CALLBACK = """
import ctypes, signal
from kaldi_mf.corpus import workers

workers._start_process()
ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
print("still here")
"""


def test_a_signal_inside_a_callback_ends_a_worker_quietly():
    done = subprocess.run([PROGRAM[0], "-c", SIGNAL_IN_A_CALLBACK], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (1, "", "")


def test_a_dask_cluster_that_loses_a_worker(corpus):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        words = [
            *PROGRAM,
            "convert",
            f"--scheduler={cluster.scheduler_address}",
            "--shard-minutes=0.01",
            "src",
            "dst",
        ]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda: shards_done() or process.poll() is not None)
            os.kill(pids[0], signal.SIGKILL)
            assert len(shards_done()) < 40
            log = process.communicate(timeout=120)[1]
    assert process.returncode == 0, log
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))


def test_a_dask_scheduler_that_dies(mf, corpus):
    dask = [sys.executable, "-m", "dask"]
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    local.append("--scheduler-file=scheduler.json")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    options = "--shard-minutes=0.01", "src", "dst"
    processes = [
        subprocess.Popen([*dask, "scheduler", "--port=0", *local], **quiet),
        subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads=1", *local], **quiet),
    ]
    try:
        found = Path("scheduler.json")
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        address = json.loads(found.read_text())["address"]
        words = [*PROGRAM, "convert", "--print-args=false", f"--scheduler={address}", *options]
        client = subprocess.Popen(words, stderr=subprocess.PIPE, text=True)
        processes.append(client)
        wait_for(lambda: shards_done() or client.poll() is not None)
        processes[0].kill()
        log = client.communicate(timeout=120)[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert client.returncode == 255
    *earlier, last = log.splitlines()
    assert all(line.startswith(("LOG", "WARNING")) for line in earlier), log
    assert last.startswith("ERROR") and "scheduler" in last and "run the command again" in last
    assert "40 are to do" not in mf("convert", *options).log
    assert_same(read("scp:dst/feats.scp"), rebuilt(corpus))
