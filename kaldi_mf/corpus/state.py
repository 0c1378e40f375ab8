"""What a conversion keeps on the disk, so that it can go on after a kill. See `docs/formats.md`."""

import contextlib
import fcntl
import glob
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.corpus.shard import Corpus, Item, Record, record_path
from kaldi_mf.models import catalogue
from kaldi_mf.tables.streams import PARTIAL_SUFFIX, naming, write_file

VERSION = 1
START_ANEW = "Choose another destination, or remove this one to start anew"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system lets go of the lock when the process ends, however it ends."""
    with naming("write in", str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        lock = open(folder / "lock", "ab")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise KaldiMfError(
                f"Another conversion is running in {folder}. Wait for it, or stop it"
            ) from None
        yield


def agree_on_plan(folder: Path, plan: Mapping[str, Any]) -> None:
    """Record the plan, or hold it against the one that the shards there were made by."""
    path, plan = folder / "plan.json", json.loads(json.dumps({"version": VERSION, **plan}))
    if not path.exists() or not any(folder.glob("shard.*.json")):
        write_file(path, json.dumps(plan, indent=1).encode())
        return
    try:
        earlier = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise KaldiMfError(f"{path} is damaged. {START_ANEW}") from None
    if earlier.get("version") != VERSION:
        raise KaldiMfError(f"{path} is from a newer release. Upgrade kaldi-mf to go on with it")
    # An option that a later release adds is not in the plan, and changes nothing by default.
    if changed := [f"{name} was {was}" for name, was in earlier.items() if plan.get(name) != was]:
        raise KaldiMfError(
            f"The shards in {folder} come from another run: {'; '.join(changed)}. {START_ANEW}"
        )


def read_records(corpus: Corpus, number: int) -> list[Record]:
    return json.loads(record_path(corpus, number).read_bytes())["utterances"]


def is_finished(corpus: Corpus, number: int, items: Sequence[Item], retry_failed: bool) -> bool:
    """Whether a shard can stay. One whose inputs have changed since is refused."""
    try:
        content = json.loads(record_path(corpus, number).read_bytes())
        pairs = list(zip(items, content["utterances"], strict=True))
    except (FileNotFoundError, ValueError, TypeError, KeyError):
        return False
    for name, checksum in content["shipped"].items():
        if catalogue.checksum(name) != checksum:
            raise KaldiMfError(
                f"The shipped model {name} has changed since the shards were made. "
                f"Finish with the release that began them. Or: {START_ANEW.lower()}"
            )
    for item, record in pairs:
        if "error" not in record and record["stamp"] != corpus.stamp(item):
            raise KaldiMfError(
                f"The input of {item.key} has changed since its shard was made. {START_ANEW}"
            )
    if not all(
        os.path.exists(path) for _, r in pairs if "error" not in r for path in corpus.outputs(r)
    ):
        return False
    return not (retry_failed and any("error" in record for _, record in pairs))


def remove_leftovers(corpus: Corpus) -> None:
    """Half-written files of a run that was killed."""
    own = corpus.result.parent.glob(f".{glob.escape(corpus.result.name[:50])}.*{PARTIAL_SUFFIX}")
    for path in [*corpus.owned.rglob(f".*{PARTIAL_SUFFIX}"), *own]:
        path.unlink(missing_ok=True)
