"""Copy a table of matrices, changing its format as asked.

e.g.: kaldi-mf copy-feats --compress=true ark:in.ark ark,scp:out.ark,out.scp
      kaldi-mf copy-feats scp:feats.scp ark,t:-
"""

from kaldi_mf.cli.job import FeatureOutputOptions, Job
from kaldi_mf.features.columns import as_matrix

ARGUMENTS = "<feats-rspecifier> <feats-wspecifier>"
OPTIONS = (FeatureOutputOptions,)


def run(job: Job, rspecifier: str, wspecifier: str) -> None:
    job.run(job.matrices(rspecifier), as_matrix, job.feature_sinks(wspecifier))
