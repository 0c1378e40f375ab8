"""What several commands read in the same way: the front end, log-Mel tables and audio."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UsageError, UtteranceError
from kaldi_mf.base.options import Options, declared, option
from kaldi_mf.cli.job import Job
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.features.description import Description, describe
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate
from kaldi_mf.features.kinds import MeanWatch, check_kind
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.options import DESCRIBING, FrontEndOptions
from kaldi_mf.tables.audio import Audio, AudioLoader, audio_entries, load_segment
from kaldi_mf.tables.readers import Entries, Load, ready
from kaldi_mf.tables.specifiers import is_manifest, parse_rspecifier
from kaldi_mf.tables.text import read_map


@dataclass(frozen=True, kw_only=True)
class AudioOptions(Options):
    segments: str | None = option(None, "A segments file that cuts the recordings into utterances")
    channel: int = option(-1, "Channel to take, from 0; -1 expects mono", within=(-1, 1024))


@dataclass(frozen=True, kw_only=True)
class CueOptions(Options):
    read_audio: str | None = option(None, "scp: of each utterance's audio, for the bayes mask")


@dataclass(frozen=True, kw_only=True)
class MaskInputOptions(Options):
    read_masks: str | None = option(None, "Rspecifier of masks, in place of an estimator")


def front_end(job: Job, **changes: Any) -> FrontEnd:
    given = {name: job.values[name] for name in declared(FrontEndOptions) if name in job.values}
    if "mask" in given and job.values.get("read_masks"):
        raise UsageError("--mask and --read-masks both say where masks come from. Drop one")
    if "description" in changes:
        given = {name: value for name, value in given.items() if name not in DESCRIBING}
    return FrontEnd(**given | changes)


def description(job: Job, rspecifier: str | None = None) -> Description:
    return describe(**{name: job.values.get(name) for name in DESCRIBING})


def described_fbank(job: Job) -> FbankOptions | None:
    return description(job).fbank


def log_mel(job: Job, rspecifier: str) -> Entries[Array]:
    """A table that should hold log-Mel features. Means removed by speaker show only here."""
    watch = MeanWatch() if job.values.get("check_features", True) else None
    for key, load in job.matrices(rspecifier):
        try:
            if watch:
                watch.add(load())
        except UtteranceError:
            pass  # the loop meets it again, and counts it
        yield key, load


def audio(job: Job, rspecifier: str) -> Entries[Audio]:
    options = job.get(AudioOptions)
    return audio_entries(rspecifier, job.files, options.segments, options.channel)


def audio_beside(job: Job) -> Callable[[str], Load[Array | None]]:
    """Finds a key's samples under --read-audio."""
    if not (rspecifier := job.get(CueOptions).read_audio):
        return lambda key: ready(None)
    if not (table := parse_rspecifier(rspecifier)).is_script:
        raise UsageError("--read-audio needs a script, such as scp:wav.scp")
    locations, loader = read_map(table.name, job.files), AudioLoader(job.files)
    fbank = described_fbank(job) or FbankOptions()

    def samples(key: str) -> Array:
        return at_sample_rate(*load_segment(loader, locations.get(key), None), fbank)

    return lambda key: functools.partial(samples, key)


def training_features(
    job: Job, source: str, fbank: FbankOptions | None
) -> tuple[Iterator[Array], FbankOptions | None]:
    """The log power of a table or a cut manifest, and its filterbank as far as it is known."""
    if is_manifest(source):
        from kaldi_mf.corpus.cuts import cut_entries

        entries, fbank = cut_entries(source, fbank)
    else:
        entries = log_mel(job, source)
    columns, widths = Columns(fbank), set()

    def prepare(features: Array) -> Array:
        if not (features := as_matrix(features)).size:
            return features
        if job.values.get("check_features", True):
            check_kind(features[:, columns.bins])
        return columns.log_power(features)

    def utterances() -> Iterator[Array]:
        for key, features in job.results(entries, prepare):
            if features.size:
                widths.add(features.shape[1])
                if len(widths) > 1:
                    raise KaldiMfError(
                        f"At {key}, the features have {sorted(widths)} columns by turns"
                    )
                yield features

    return utterances(), fbank
