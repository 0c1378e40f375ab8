"""The fitted classifier against Bayes' rule."""

import numpy as np
from scipy.stats import multivariate_normal

from kaldi_mf.features.cues import Cues
from kaldi_mf.priors.bayes import Bayes, fit_classifier


def test_classifier_is_bayes_rule():
    rng = np.random.default_rng(0)
    labels = rng.random((40_000, 1)) < 0.3
    values = rng.normal(labels[..., None], 1 + labels[..., None], (40_000, 1, 2))
    cues = Cues(values, np.ones(40_000, bool))
    odds = multivariate_normal([1, 1], 4).logpdf(values[:, 0]) - multivariate_normal([0, 0]).logpdf(
        values[:, 0]
    )
    got = Bayes(*fit_classifier([(cues, labels)])).log_odds(cues)[:, 0]
    assert np.median(np.abs(got - odds - np.log(0.3 / 0.7))) < 0.05
