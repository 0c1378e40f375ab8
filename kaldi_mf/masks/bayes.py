"""The Bayesian classifier (Raj et al. 2004, section 6), with the audio's cues if there is audio."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.cues import cues
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import Utterance
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio


def log_odds(utterance: Utterance) -> Array:
    classifier = utterance.part(Bayes if utterance.audio is None else BayesWithAudio)
    shift = utterance.layout.shift_samples

    def classify(frames: slice) -> list[Array]:
        audio = utterance.audio
        if audio is not None:
            audio = audio[
                frames.start * shift : len(audio) - (len(utterance.noisy) - frames.stop) * shift
            ]
        return [classifier.log_odds(cues(utterance.noisy[frames], utterance.layout, audio))]

    return utterance.at_threshold(in_windows(classify, len(utterance.noisy))[0])
