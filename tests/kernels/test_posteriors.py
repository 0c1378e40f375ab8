"""Forward-backward and the best path against brute force."""

import itertools

import numpy as np
import twins

from kaldi_mf.kernels import posteriors


def test_hmm_against_every_path():
    mixture, _, _, transitions = twins.random_case(3, 2)
    scores = np.random.default_rng(0).normal(0, 2, (5, 3))
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    chances = mixture.weights[paths[:, 0]] * transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    chances *= np.exp(scores[range(5), paths].sum(axis=1))
    expected = [np.bincount(states, chances) / chances.sum() for states in paths.T]
    np.testing.assert_allclose(
        twins.forward_backward(scores, mixture.weights, transitions), expected
    )
    logs = (x.astype(np.float32) for x in (scores, np.log(mixture.weights), np.log(transitions)))
    assert list(posteriors.best_path(*logs)) == list(paths[chances.argmax()])
