"""The Bayesian classifier (Raj et al. 2004, section 6), with the audio's cues if there is audio."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.cues import cues
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio


def log_odds(utterance: Utterance) -> Array:
    """(T, D) log odds that a cell is reliable."""
    classifier = utterance.part(Bayes if utterance.audio is None else BayesWithAudio)

    def classify(frames: slice) -> list[Array]:
        window_cues = cues(utterance.noisy[frames], utterance.layout, _samples(utterance, frames))
        return [classifier.log_odds(window_cues)]

    (odds,) = in_windows(classify, len(utterance.noisy))
    return utterance.at_threshold(odds)


def _samples(utterance: Utterance, frames: slice) -> Array | None:
    """The audio, if there is any, less one shift for each frame before and after these."""
    if utterance.audio is None:
        return None
    shift = utterance.layout.shift_samples
    frames_after = len(utterance.noisy) - frames.stop
    return utterance.audio[frames.start * shift : len(utterance.audio) - frames_after * shift]
