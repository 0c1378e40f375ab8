"""Make true masks from the log-Mel features of the speech and of the noise.

With --from-noisy, the second table holds the noisy speech instead.

e.g.: kaldi-mf compute-oracle-mask scp:speech.scp scp:noise.scp ark:masks.ark
See also: corrupt, reconstruct
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import FeatureOutputOptions, Job
from kaldi_mf.features.columns import Columns
from kaldi_mf.features.kinds import check_kind
from kaldi_mf.masks.oracle import OracleOptions, oracle_mask
from kaldi_mf.pipeline.options import FeatureOptions

ARGUMENTS = "<speech-rspecifier> <noise-rspecifier> <mask-wspecifier>"
OPTIONS = OracleOptions, FeatureOptions, FeatureOutputOptions


def run(job: Job, speech: str, noise: str, wspecifier: str) -> None:
    options, columns = job.get(OracleOptions), Columns(inputs.described_fbank(job))
    checked = job.get(FeatureOptions).check_features

    def work(first: Array, second: Array) -> Array:
        mask = oracle_mask(first, second, options, columns)
        for features in (first, second) if checked and mask.size else ():
            check_kind(features[:, columns.bins])
        return mask

    job.run(inputs.log_mel(job, speech), work, job.feature_sinks(wspecifier), job.beside(noise))
