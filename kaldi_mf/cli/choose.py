"""Decode transcribed speech untouched and at several settings, and write the one to use.

<data> is a data directory with `text`. The gentlest setting within chance of the best is written
to <mf.conf>, for --config or a step's --mf-config. That may be to leave your features alone.
Each setting's words are kept in <mf.conf>.work, and the same command resumes from there.

The command of --decode gets a data directory as its last argument, and prints each utterance's key
and words. The directory has feats.scp and no CMVN statistics, or with --reads=audio a wav.scp.

e.g.: kaldi-mf choose --recogniser=hf:openai/whisper-base data/dev conf/mf.conf
      kaldi-mf choose --decode=local/decode.sh --from-audio --mfcc-config=conf/mfcc.conf \\
        data/dev conf/mf.conf
See also: compare-wer, survey, adapt
"""

import functools
import hashlib
import json
import logging
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.base.options import Options, config_text, declared, option, subset
from kaldi_mf.cli.job import Job
from kaldi_mf.corpus import data_dir, trials
from kaldi_mf.corpus.source import ReadingOptions
from kaldi_mf.description import history, joined_archives
from kaldi_mf.description.description import requested_values
from kaldi_mf.evaluation import settings
from kaldi_mf.evaluation.comparison import Comparison, gentlest_within_chance, rates_table
from kaldi_mf.evaluation.transcripts import normalised
from kaldi_mf.features.sampling import fair_sample
from kaldi_mf.models import catalogue
from kaldi_mf.pipeline import audience
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.options import DESCRIBING, FrontEndOptions
from kaldi_mf.recognisers.transcribing import load_transcriber
from kaldi_mf.tables.specifiers import with_offset
from kaldi_mf.tables.streams import naming
from kaldi_mf.tables.text import read_map

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ChoosingOptions(Options):
    """What decodes, and what is tried."""

    recogniser: str | None = option(None, "hf:<name> of Whisper or a CTC model, or a Vosk folder")
    decode: str | None = option(None, "Your own command, from a data directory to its words")
    reads: str | None = option(
        None,
        "What that command reads; by default features if <data> has them or a config is given",
        choices=("features", "audio"),
    )
    strengths: str = option("0.1,0.25,0.5,1", "Those to try, with commas between")
    max_utterances: int = option(300, "Decode a sample of so many", within=(1, 1e9))
    normalise: bool | None = option(
        None, "Drop case and punctuation; by default only with --recogniser"
    )


FRONT_END = "model", "method", "online", "trained_on"
KEPT = *FRONT_END, "channel"  # they hold for every setting, and go into the config
READING = "check_features", "min_segment_length"
ARGUMENTS = "<data> <mf.conf>"
OPTIONS = (
    ChoosingOptions,
    subset(FrontEndOptions, *DESCRIBING, "check_features", *FRONT_END),
    subset(ReadingOptions, "from_audio", "channel", "min_segment_length"),
)


def run(job: Job, data_name: str, config_name: str) -> None:
    """Decode what is left to decode, print the table, and write the config."""
    options, data = job.get(ChoosingOptions), Path(data_name)
    reads_audio, from_audio = _route(job, data)
    with naming("write", config_name):
        Path(config_name).parent.mkdir(parents=True, exist_ok=True)
    output = job.files.output(config_name)
    text = _sample(data, options.max_utterances, from_audio)
    is_normalised = bool(options.recogniser) if options.normalise is None else options.normalise
    tidied = normalised if is_normalised else dict
    speakers = read_map(data / "utt2spk") if (data / "utt2spk").is_file() else None
    comparison = Comparison(tidied(text), speakers)

    kept = {name: job.values[name] for name in KEPT if name in job.values}
    if options.recogniser:  # audio has no filterbank to guess by, and most of these know noise
        kept.setdefault("trained_on", audience.NOISE)
    tried = settings.to_try(options.strengths, from_audio, kept)
    work = Path(f"{config_name}.work").absolute()
    hear = _listener(job, data, text, reads_audio, work)
    reading = {name: job.values[name] for name in READING if name in job.values}
    reading["from_audio"] = from_audio
    stamp = _stamp(job, data, text)
    errors = []
    for setting in tried:
        words = work / f"{setting.name}.{_digest([stamp, setting.options])}.txt"
        if not words.is_file():
            logger.info("Decoding %d utterances: %s", len(text), setting.name)
            work.mkdir(parents=True, exist_ok=True)
            data_dir.write_map(words, hear(reading | setting.options))
        heard = tidied(read_map(words, transcripts=True))
        errors.append((setting.name, comparison.errors(heard, setting.name)))

    counts = [own for _, own in errors]
    chosen = gentlest_within_chance(comparison, counts)
    verdict = settings.verdict(tried, [own.sum() for own in counts], chosen)
    lines = [str(comparison), "", *rates_table(comparison, errors), "", verdict]
    comments = "".join(f"# {line}".rstrip() + "\n" for line in lines)
    output.write((comments + config_text(tried[chosen].options)).encode())
    if config_name != "-":
        job.files.output("-").write("\n".join([*lines, ""]).encode())
    job.summary = f"Wrote {config_name}"


def _route(job: Job, data: Path) -> tuple[bool, bool]:
    """Whether the recogniser reads audio, and whether the front end starts from it."""
    options = job.get(ChoosingOptions)
    if bool(options.recogniser) == bool(options.decode):
        raise UsageError("Say what decodes, with either --recogniser or --decode")
    if not (data / "text").is_file():
        raise KaldiMfError(f"{data} has no file text. Give a data directory with transcripts")
    has_features = (data / "feats.scp").is_file()
    has_config = any(job.values.get(name) for name in DESCRIBING)
    if options.recogniser and (has_config or options.reads == "features"):
        raise UsageError("--recogniser reads audio, so drop what describes features")
    reads_audio = bool(options.recogniser) or not (has_features or has_config)
    if options.reads:
        reads_audio = options.reads == "audio"
    from_audio = reads_audio or job.values.get("from_audio", False) or not has_features
    if from_audio and not (data / "wav.scp").is_file():
        raise KaldiMfError(f"{data} has no wav.scp. Give a data directory with the audio")
    if not from_audio:
        if "channel" in job.values:
            raise UsageError(f"{data} holds features, which have no channels. Add --from-audio")
        made_by = joined_archives.made_by(f"scp:{data / 'feats.scp'}")
        history.warn_if_reconstructed(str(data), made_by, history.TWICE)
    return reads_audio, from_audio


def _sample(data: Path, count: int, from_audio: bool) -> dict[str, str]:
    """The transcripts of so many of the utterances."""
    table = "feats.scp"
    if from_audio:
        table = "segments" if (data / "segments").is_file() else "wav.scp"
    listed = read_map(data / table)
    text = read_map(data / "text", transcripts=True)
    if text.keys().isdisjoint(listed):
        raise KaldiMfError(f"{data}/text shares no key with its {table}. Mend the directory")
    keys = fair_sample((key for key in text if key in listed), lambda _: 1, count, seed=0)
    return {key: text[key] for key in keys}


def _listener(
    job: Job, data: Path, text: dict[str, str], reads_audio: bool, work: Path
) -> Callable[[dict[str, Any]], dict[str, str]]:
    """From the options of a setting to the words that are heard with it."""
    options = job.get(ChoosingOptions)
    transcriber = functools.cache(lambda: load_transcriber(str(options.recogniser)))

    def hear(setting: dict[str, Any]) -> dict[str, str]:
        trial = trials.Trial(data, text.keys(), setting, job.files)
        if not options.decode:
            return trial.transcribed(transcriber())
        folder = trials.fresh_folder(work / "data")
        if reads_audio:
            trial.write_audio(folder)
        else:
            trial.write_features(folder, requested_values(*map(job.values.get, DESCRIBING)))
        heard = trials.decoded(options.decode, folder)
        shutil.rmtree(folder)
        return heard

    return hear


def _stamp(job: Job, data: Path, text: dict[str, str]) -> str:
    """Words are taken from an earlier run only if all that decides them is the same."""
    names = declared(*OPTIONS).keys() - {"strengths", "normalise", "max_utterances"}
    facts = {
        "options": {name: job.values.get(name) for name in sorted(names)},
        "features": requested_values(*map(job.values.get, DESCRIBING)),
        "keys": list(text),
        "models": [FrontEnd(model=job.values.get("model")).settings()["model"]]
        + [catalogue.checksum(file) for file in catalogue.ALL_NETWORK_FILES],
    }
    digest = hashlib.sha256(json.dumps(facts).encode())
    for table in (data / name for name in ("feats.scp", "wav.scp", "segments")):
        entries = read_map(table) if table.is_file() else {}
        names = {with_offset(word).name for entry in entries.values() for word in entry.split()}
        statuses = (os.stat(name) for name in sorted(names) if os.path.isfile(name))
        digest.update(repr([entries, [(x.st_size, x.st_mtime) for x in statuses]]).encode())
    return digest.hexdigest()


def _digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:8]
