"""A whole corpus through the front end: plan the shards, run those not done, write the result."""

import contextlib
import hashlib
import heapq
import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.corpus import state
from kaldi_mf.corpus.cuts import CutCorpus
from kaldi_mf.corpus.kaldi_corpus import KaldiCorpus
from kaldi_mf.corpus.shard import ConversionOptions, Corpus, Item, Record, Shard, record_path
from kaldi_mf.corpus.workers import WorkerOptions, run_shards
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.reconstruction import require_variances
from kaldi_mf.tables.specifiers import is_manifest
from kaldi_mf.tables.streams import write_file

logger = logging.getLogger(__name__)
LEAST_SHARE_DONE = 0.95
SHARD_SECONDS, MOST_SHARDS = 300, 2000
LISTED = 10
BAR = "{l_bar}{bar}| {n:.2f} of {total:.2f} hours [{elapsed}, {remaining} left]"


def open_corpus(
    source: str, destination: str, options: ConversionOptions, fbank: FbankOptions | None
) -> Corpus:
    old, new = Path(source).resolve(), Path(destination).resolve()
    if not (old.is_dir() or (old.exists() and is_manifest(source))):
        raise KaldiMfError(
            f"{source} is no data directory, folder of audio or cut manifest (.jsonl, .jsonl.gz)"
        )
    if old.is_dir() and is_manifest(destination):
        raise UsageError(
            "A directory is converted to a directory. lhotse kaldi import makes cuts of it"
        )
    corpus = (KaldiCorpus if old.is_dir() else CutCorpus)(old, new, options, fbank)
    if corpus.result.is_relative_to(old):
        raise KaldiMfError(f"{destination} would overwrite or change the source. Write elsewhere")
    foreign = corpus.owned != corpus.folder and set(corpus.owned.glob("*")) - {corpus.folder}
    if (foreign or corpus.result.exists()) and not (corpus.folder / "plan.json").exists():
        raise KaldiMfError(f"{destination} exists, and is no conversion. {state.START_ANEW}")
    return corpus


def _shards(items: Sequence[Item], minutes: float | None) -> list[list[Item]]:
    total = sum(item.seconds for item in items)
    wanted, filled = (
        60 * minutes if minutes else max(SHARD_SECONDS, total / MOST_SHARDS),
        float("inf"),
    )
    shards: list[list[Item]] = []
    for item in items:
        if filled >= wanted:
            shards.append([])
            filled = 0
        shards[-1].append(item)
        filled += item.seconds
    return shards


def _digest(items: Iterable[Item]) -> str:
    digest = hashlib.sha256()
    for item in items:
        digest.update(json.dumps(item).encode())
    return digest.hexdigest()[:16]


def _hours(items: Iterable[Item]) -> float:
    return sum(item.seconds for item in items) / 3600


def convert(
    corpus: Corpus,
    front_end: FrontEnd,
    options: ConversionOptions,
    workers: WorkerOptions,
    allow_pipes: bool,
) -> dict[str, Any]:
    """Gives the summary, which it also logs and writes."""
    began, shards = time.monotonic(), _shards(corpus.items, options.shard_minutes)
    settings = front_end._choices.settings()
    if options.store_variances:
        require_variances(settings["method"])
    checked = settings.pop("check_features")
    with state.locked(corpus.folder):
        plan = {**settings, **vars(options), "the list of inputs": _digest(corpus.items)}
        state.agree_on_plan(corpus.folder, plan)
        due = [
            n
            for n, items in enumerate(shards)
            if not state.is_finished(corpus, n, items, workers.retry_failed)
        ]
        state.remove_leftovers(corpus)
        for path in [corpus.result, *(record_path(corpus, n) for n in due)] if due else ():
            path.unlink(missing_ok=True)
        logger.info(
            "%d utterances in %d shards, of which %d are to do",
            len(corpus.items),
            len(shards),
            len(due),
        )
        shared = corpus, front_end, options, allow_pipes, checked, os.getcwd()
        total, left = _hours(corpus.items), sum(_hours(shards[n]) for n in due)
        finished = run_shards((Shard(n, shards[n], *shared) for n in due), workers)
        with (
            contextlib.closing(finished),
            tqdm(
                total=total + 1e-9,
                initial=max(total - left, 0),
                bar_format=BAR,
                disable=not sys.stderr.isatty(),
            ) as bar,
        ):
            for count, shard in enumerate(finished, 1):
                bar.update(_hours(shard.items))
                if bar.disable and count % (len(due) // 20 + 1) == 0:
                    logger.info("Finished %d of %d shards", count, len(due))

        def records(numbers: Iterable[int] = range(len(shards))) -> Iterator[Record]:
            return (record for n in numbers for record in state.read_records(corpus, n))

        summary = _summary(corpus, records(), records(due), time.monotonic() - began)
        write_file(corpus.owned / "summary.json", json.dumps(summary, indent=1).encode())
        _report(summary, corpus.owned / "summary.json")
        corpus.finish(lambda: (record for record in records() if "error" not in record))
    return summary


def _summary(
    corpus: Corpus, records: Iterable[Record], fresh: Iterable[Record], seconds: float
) -> dict[str, Any]:
    shift = (corpus.fbank or FbankOptions()).frame_shift / 1000
    failures, frames, masked = {}, 0, 0.0
    noisiest: list[tuple[float, str]] = []
    for record in records:
        if "error" in record:
            failures[record["key"]] = record["error"]
        else:
            frames, masked = frames + record["frames"], masked + record["frames"] * record["masked"]
            noisiest = heapq.nlargest(LISTED, [*noisiest, (record["lowered_db"], record["key"])])
    return {
        "done": len(corpus.items) - len(failures),
        "failed": len(failures),
        "hours": round(frames * shift / 3600, 4),
        "wall_seconds": round(seconds, 2),
        "times_real_time": round(
            sum(record.get("frames", 0) for record in fresh) * shift / seconds, 1
        ),
        "share_masked": round(masked / max(frames, 1), 4),
        "noisiest": [{"key": key, "lowered_db": depth} for depth, key in noisiest],
        "failures": failures,
    }


def _report(summary: dict[str, Any], path: Path) -> None:
    for key, cause in list(summary["failures"].items())[: 10 * LISTED]:
        logger.warning("Skipped %s: %s", key, cause)
    if summary["done"] < LEAST_SHARE_DONE * (summary["done"] + summary["failed"]):
        raise KaldiMfError(
            f"Only {summary['done']} utterances came through and {summary['failed']} failed, "
            f"which is under {LEAST_SHARE_DONE:.0%}. {path} lists the causes. "
            "Mend them, and add --retry-failed"
        )
    text = "%.2f hours, at %.0f times real time; %.0f%% of the cells were masked"
    logger.info(text, summary["hours"], summary["times_real_time"], 100 * summary["share_masked"])
    worst = (f"{entry['key']} ({entry['lowered_db']:.1f} dB)" for entry in summary["noisiest"][:3])
    logger.info("Lowered most: %s. More in %s", ", ".join(worst), path)
