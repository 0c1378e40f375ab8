"""Compute log-Mel features from audio, as Kaldi's compute-fbank-feats does.

e.g.: kaldi-mf compute-fbank --config=conf/fbank.conf scp:wav.scp ark,scp:feats.ark,feats.scp
See also: compute-mfcc, reconstruct
"""

from collections.abc import Callable
from dataclasses import dataclass

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UtteranceError
from kaldi_mf.base.options import option
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import FeatureOutputOptions, Job
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate, compute_fbank
from kaldi_mf.tables.audio import Audio


@dataclass(frozen=True, kw_only=True)
class ExtractionOptions(inputs.AudioOptions):
    min_duration: float = option(0.0, "Skip audio of fewer seconds", within=(0, 1e9))
    write_utt2dur: str | None = option(None, "Wspecifier for each utterance's seconds")


ARGUMENTS = "<wav-rspecifier> <feats-wspecifier>"
OPTIONS = FbankOptions, ExtractionOptions, FeatureOutputOptions


def run(job: Job, rspecifier: str, wspecifier: str) -> None:
    fbank = job.get(FbankOptions)
    extract(job, rspecifier, wspecifier, fbank, lambda samples: compute_fbank(samples, fbank))


def extract(
    job: Job, rspecifier: str, wspecifier: str, fbank: FbankOptions, make: Callable[[Array], Array]
) -> None:
    options = job.get(ExtractionOptions)

    def work(audio: Audio) -> tuple[Array, float]:
        if (seconds := len(audio.samples) / audio.rate) < options.min_duration:
            raise UtteranceError(f"it lasts {seconds:g} s, less than --min-duration")
        return make(at_sample_rate(*audio, fbank)), seconds

    sinks = job.feature_sinks(wspecifier, lambda result: result[0])
    sinks += job.sink(options.write_utt2dur, lambda result: result[1])
    job.run(inputs.audio(job, rspecifier), work, sinks)
