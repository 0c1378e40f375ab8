"""Where shards run: here, in local processes, or on a Dask cluster."""

import contextlib
import itertools
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass

from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import Options, option
from kaldi_mf.corpus.shard import Shard

logger = logging.getLogger(__name__)
CONNECT_SECONDS, QUEUED_ON_CLUSTER = 10, 512


@dataclass(frozen=True, kw_only=True)
class WorkerOptions(Options):
    nj: int = option(1, "Number of local processes", within=(1, 4096))
    scheduler: str | None = option(None, "Address of a Dask scheduler, in place of local processes")
    retry_failed: bool = option(False, "Do those shards again in which an utterance failed")


def _start_process() -> None:
    """A worker leaves Ctrl-C to its parent, cleans up on SIGTERM, and never outlives the parent."""

    def leave(*_: object) -> None:
        raise SystemExit

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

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
def _cluster(address: str) -> Iterator[futures.Executor]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KaldiMfError(
            f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler"
        ) from None
    with client:
        if not client.nthreads():
            logger.warning(
                "The cluster has no workers yet. Start some with: dask worker %s", address
            )
        try:
            yield client.get_executor(pure=False)
        except (distributed.KilledWorker, futures.CancelledError) as error:
            raise futures.BrokenExecutor(error) from error


def run_shards(shards: Iterable[Shard], options: WorkerOptions) -> Generator[Shard, None, None]:
    """Gives each shard back when it is done."""
    if options.nj == 1 and not options.scheduler:
        for shard in shards:
            shard.run()
            yield shard
        return
    place, work, queued = _processes(options.nj), _run_in_process, 2 * options.nj
    if options.scheduler:
        place, work, queued = _cluster(options.scheduler), Shard.run, QUEUED_ON_CLUSTER  # type: ignore[assignment]
    waiting, running = iter(shards), dict[futures.Future[None], Shard]()
    try:
        with place as executor:
            while True:
                for shard in itertools.islice(waiting, queued - len(running)):
                    running[executor.submit(work, shard)] = shard
                if not running:
                    return
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    future.result()
                    yield running.pop(future)
    except futures.BrokenExecutor:
        raise KaldiMfError(
            "Workers died, perhaps for want of memory. "
            "Finished shards are kept: run the command again"
        ) from None
