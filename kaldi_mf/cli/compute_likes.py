"""Compute the log likelihoods of a GMM-HMM's states when some cells are missing.

The model must have been trained on log-Mel features. Deltas are added as its dimension asks.

e.g.: kaldi-mf compute-likes exp/tri1/final.mdl scp:feats.scp ark:- | \\
        latgen-faster-mapped exp/tri1/final.mdl graph/HCLG.fst ark:- ark:lat.ark
See also: compute-mask, reconstruct
"""

from kaldi_mf.base.arrays import Array
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import FeatureOutputOptions, Job
from kaldi_mf.features.columns import as_matrix
from kaldi_mf.features.kinds import check_kind
from kaldi_mf.pipeline.front_end import checked_mask
from kaldi_mf.pipeline.options import FeatureOptions, MaskOptions
from kaldi_mf.recognition.options import LikelihoodOptions
from kaldi_mf.tables.kaldi_model import read_acoustic_model

ARGUMENTS = "<final.mdl> <feats-rspecifier> <loglikes-wspecifier>"
OPTIONS = (
    LikelihoodOptions,
    MaskOptions,
    inputs.MaskInputOptions,
    inputs.CueOptions,
    FeatureOutputOptions,
)


def run(job: Job, model: str, rspecifier: str, wspecifier: str) -> None:
    from kaldi_mf.recognition.likelihoods import Scorer

    scorer = Scorer(read_acoustic_model(model, job.files))
    options, front_end = job.get(LikelihoodOptions), inputs.front_end(job)
    checked = job.get(FeatureOptions).check_features

    def work(noisy: Array, mask: Array | None, audio: Array | None) -> Array:
        noisy = as_matrix(noisy)
        if mask is None and options.missing != "none":
            return scorer.scores(noisy, front_end.compute_mask(noisy, audio=audio), options)
        mask = None if mask is None else checked_mask(mask, noisy)
        if checked and noisy.size:
            check_kind(noisy, mask)
        return scorer.scores(noisy, mask, options)

    masks = job.beside(job.get(inputs.MaskInputOptions).read_masks)
    sinks = job.feature_sinks(wspecifier)
    job.run(inputs.log_mel(job, rspecifier), work, sinks, masks, inputs.audio_beside(job))
