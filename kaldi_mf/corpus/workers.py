"""Where shards run: here, in local processes, or on a Dask cluster."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from typing import Any

from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import Options, option
from kaldi_mf.corpus.shard import Shard

logger = logging.getLogger(__name__)
CONNECT_SECONDS = 10
CLEAN_UP_SECONDS = 3
SHARDS_QUEUED_ON_A_CLUSTER = 512
SHARDS_QUEUED_PER_PROCESS = 2
GO_ON = "Finished shards are kept: run the command again"


@dataclass(frozen=True, kw_only=True)
class WorkerOptions(Options):
    nj: int = option(1, "Number of local processes", within=(1, 4096))
    scheduler: str | None = option(None, "Address of a Dask scheduler, in place of local processes")


def _start_process() -> None:
    """A worker leaves Ctrl-C to its parent, cleans up on SIGTERM, and never outlives the parent."""

    def leave(*_: object) -> None:
        raise SystemExit

    def leave_if_lost(unraisable: "sys.UnraisableHookArgs") -> None:
        """No exception gets out of a callback, and Numba loads its kernels through several."""
        if unraisable.exc_type is SystemExit:
            os._exit(1)
        sys.__unraisablehook__(unraisable)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(CLEAN_UP_SECONDS)  # a library may swallow the signal's exception
            os._exit(1)

    sys.unraisablehook = leave_if_lost
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, leave)
    threading.Thread(target=watch, daemon=True).start()


def _run_in_process(shard: Shard) -> None:
    try:
        shard.run()
    except SystemExit:  # the pool would catch it and carry on
        os._exit(1)


@contextlib.contextmanager
def _processes(count: int) -> Iterator[futures.Executor]:
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_process)
    try:
        yield pool
    except BaseException:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Keep a library's log, and the tracebacks in it, off the terminal unless we are verbose."""
    library = logging.getLogger(name)
    level = library.level
    if not logger.isEnabledFor(logging.DEBUG):
        library.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        library.setLevel(level)


def _in_processes(shards: Iterator[Shard], count: int) -> Iterator[Shard]:
    running: dict[futures.Future[None], Shard] = {}
    try:
        with _processes(count) as pool:
            while True:
                room = SHARDS_QUEUED_PER_PROCESS * count - len(running)
                for shard in itertools.islice(shards, room):
                    running[pool.submit(_run_in_process, shard)] = shard
                if not running:
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    future.result()
                    yield running.pop(future)
    except futures.BrokenExecutor:
        raise KaldiMfError(f"Workers died, perhaps for want of memory. {GO_ON}") from None


def _on_cluster(shards: Iterator[Shard], address: str) -> Iterator[Shard]:
    distributed = require("distributed", "dask")
    with contextlib.ExitStack() as stack:
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            stack.enter_context(_quiet(name))
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise KaldiMfError(
                f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler"
            ) from None
        stack.callback(_close, client)
        try:
            if not client.nthreads():
                text = "The cluster has no workers yet. Start some with: dask worker %s"
                logger.warning(text, address)
            yield from _submit_all(client, shards, distributed)
        except distributed.KilledWorker:
            raise KaldiMfError(f"Workers died, perhaps for want of memory. {GO_ON}") from None
        except Exception as error:
            # Dask reports a lost scheduler in many ways, which depend on what it was doing.
            lost = futures.CancelledError, distributed.comm.CommClosedError
            if client.status == "running" and not isinstance(error, lost):
                raise
            raise KaldiMfError(
                f"The Dask scheduler at {address} has stopped, or cannot be reached. "
                f"Start it again. {GO_ON}"
            ) from None


def _submit_all(client: Any, shards: Iterator[Shard], distributed: Any) -> Iterator[Shard]:
    running: dict[Any, Shard] = {}
    finished = distributed.as_completed(loop=client.loop)
    while True:
        for shard in itertools.islice(shards, SHARDS_QUEUED_ON_A_CLUSTER - len(running)):
            future = client.submit(Shard.run, shard, pure=False)
            running[future] = shard
            finished.add(future)
        if not running:
            return
        future = next(finished)
        future.result()
        yield running.pop(future)


def _close(client: Any) -> None:
    with contextlib.suppress(OSError, futures.CancelledError):  # the scheduler may be gone
        client.close(timeout=CONNECT_SECONDS)


def run_shards(shards: Iterable[Shard], options: WorkerOptions) -> Generator[Shard, None, None]:
    """Gives each shard back when it is done."""
    if options.scheduler:
        yield from _on_cluster(iter(shards), options.scheduler)
    elif options.nj > 1:
        yield from _in_processes(iter(shards), options.nj)
    else:
        for shard in shards:
            shard.run()
            yield shard
