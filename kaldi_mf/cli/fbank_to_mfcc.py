"""Turn log-Mel features into the MFCC that Kaldi's compute-mfcc-feats would give.

As in Kaldi, C0 is replaced by the energy by default, which needs features that were made with
--use-energy=true. The filterbank's options are accepted so that conf/mfcc.conf can be the --config.

e.g.: kaldi-mf fbank-to-mfcc --use-energy=false ark:fbank.ark ark:mfcc.ark
See also: compute-mfcc
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import FeatureOutputOptions, Job
from kaldi_mf.features.columns import as_matrix
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.kinds import check_kind
from kaldi_mf.features.mfcc import MfccOptions, fbank_to_mfcc, mel_bins
from kaldi_mf.pipeline.options import CheckOptions

ARGUMENTS = "<feats-rspecifier> <feats-wspecifier>"
OPTIONS = FbankOptions, MfccOptions, CheckOptions, FeatureOutputOptions


def run(job: Job, rspecifier: str, wspecifier: str) -> None:
    options, checked = job.get(MfccOptions), job.get(CheckOptions).check_features

    def work(features: Array) -> Array:
        if (features := as_matrix(features)).size and checked:
            check_kind(mel_bins(features, options))
        return fbank_to_mfcc(features, options)

    job.run(inputs.log_mel(job, rspecifier), work, job.feature_sinks(wspecifier))
