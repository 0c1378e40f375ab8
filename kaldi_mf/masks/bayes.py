"""The Bayesian classifier (Raj et al. 2004, section 6), with the audio's cues if there is audio."""

from kaldi_mf.base.arrays import Array
from kaldi_mf.features.cues import cues
from kaldi_mf.features.windows import in_windows
from kaldi_mf.masks.utterance import Scene
from kaldi_mf.priors.bayes import Bayes, BayesWithAudio


def log_odds(scene: Scene) -> Array:
    classifier = scene.part(Bayes if scene.audio is None else BayesWithAudio)
    shift = scene.layout.shift_samples

    def classify(frames: slice) -> list[Array]:
        audio = scene.audio
        if audio is not None:
            audio = audio[
                frames.start * shift : len(audio) - (len(scene.noisy) - frames.stop) * shift
            ]
        return [classifier.log_odds(cues(scene.noisy[frames], scene.layout, audio))]

    return scene.at_threshold(in_windows(classify, len(scene.noisy))[0])
