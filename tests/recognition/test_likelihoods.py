"""Missing-data likelihoods against their definitions, and against Kaldi's."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import twins
from scipy import integrate, stats
from scipy.special import logsumexp, softmax
from support import GOLDEN, assert_same, needs_shared, read

import kaldi_mf
from kaldi_mf.recognition.likelihoods import Scorer, with_delta_masks
from kaldi_mf.recognition.options import TREATMENTS, LikelihoodOptions
from kaldi_mf.tables.kaldi_model import AcousticModel

RNG = np.random.default_rng(0)
MODEL = AcousticModel(
    np.array([0.2, 0.8, 1, 0.5, 0.3, 0.2]),
    RNG.normal(size=(6, 6)),
    RNG.uniform(0.5, 2, (6, 6)),
    np.array([0, 2, 3, 6]),
)
NOISY = RNG.normal(size=(30, 3)).astype(np.float32)
MASK = (RNG.random((30, 3)) < 0.85).astype(np.float32)


def state_score(weights, means, variances, frame, known, missing):
    bounded = (np.arange(6) < 3) & missing.startswith("bounded")
    scores = np.log(weights) + twins.marginal_score(means, variances, frame, known, bounded)
    if missing.endswith("marginal"):
        return logsumexp(scores)
    guess = softmax(scores) @ means
    if bounded.any():
        guess = np.minimum(means[scores.argmax()], np.where(bounded, frame, np.inf))
    filled = np.where(known | (missing == "none"), frame, guess)
    return logsumexp(np.log(weights) + twins.marginal_score(means, variances, filled, True))


@pytest.mark.parametrize("missing", TREATMENTS)
def test_likelihoods_match_their_definitions(missing):
    frames, known = kaldi_mf.add_deltas(NOISY, order=1), with_delta_masks(MASK, 1) == 1
    states = [[a[i:j] for a in MODEL[:3]] for i, j in itertools.pairwise(MODEL.starts)]
    expected = [
        [state_score(*s, y, m, missing) for s in states] for y, m in zip(frames, known, strict=True)
    ]
    np.testing.assert_allclose(
        Scorer(MODEL).scores(NOISY, MASK, LikelihoodOptions(missing=missing)), expected, atol=1e-3
    )


def test_the_bounded_marginal_is_an_integral():
    density = stats.multivariate_normal([0, 1], [1, 2]).pdf
    mass = integrate.quad(lambda x: density([0.5, x]), -20, 0.3)[0]
    got = twins.marginal_score([0, 1], np.array([1, 2]), np.array([0.5, 0.3]), [True, False])
    assert got == pytest.approx(np.log(mass))


def test_a_delta_is_missing_where_a_missing_cell_moves_it():
    spike = np.zeros((15, 1), np.float32)
    spike[7] = 1
    np.testing.assert_array_equal(
        with_delta_masks(1 - spike, 2) == 0, np.abs(kaldi_mf.add_deltas(spike)) > 1e-6
    )


def test_the_delta_window_is_obeyed():
    """With a window of 1, a delta is half the difference of the two neighbours."""
    padded = np.pad(NOISY, ((1, 1), (0, 0)), "edge")
    frames = np.hstack([NOISY, (padded[2:] - padded[:-2]) / 2])
    padded = np.pad(MASK, ((1, 1), (0, 0)), "edge")
    known = np.hstack([MASK, padded[2:] * padded[:-2]]) == 1
    first_state = [array[:2] for array in MODEL[:3]]
    pairs = zip(frames, known, strict=True)
    expected = [state_score(*first_state, y, m, "marginal") for y, m in pairs]
    options = LikelihoodOptions(missing="marginal", delta_window=1, delta_order=1)
    np.testing.assert_allclose(
        Scorer(MODEL).scores(NOISY, MASK, options)[:, 0], expected, atol=1e-3
    )
    with pytest.raises(kaldi_mf.KaldiMfError, match="deltas of order 1"):
        Scorer(MODEL).scores(NOISY, MASK, LikelihoodOptions(delta_order=2))


def test_cepstra_are_refused(mf, table):
    Path("mfcc.conf").touch()
    words = "--mfcc-config=mfcc.conf", "final.mdl", "ark:in.ark", "ark:out"
    assert "These are MFCC" in mf("compute-likes", *words, status=1).log


def test_means_come_from_the_reliable_cells():
    scorer, drowned = Scorer(MODEL), NOISY + 7 + 30 * (1 - MASK)
    got = scorer.scores(drowned, MASK, LikelihoodOptions(missing="marginal", remove_means=True))
    centred = NOISY - np.average(NOISY, axis=0, weights=MASK)
    np.testing.assert_allclose(
        got, scorer.scores(centred, MASK, LikelihoodOptions(missing="marginal")), atol=1e-3
    )


@needs_shared
@pytest.mark.parametrize("missing", TREATMENTS)
@pytest.mark.parametrize("model", ["mono_fbank.mdl", "mono_fbank.mdl.txt"])
def test_with_nothing_missing_they_are_kaldis(mf, model, missing):
    kaldi_mf.write_table(
        "ark:m", {k: np.ones_like(x) for k, x in read(f"ark:{GOLDEN}/fbank.ark").items()}
    )
    options = f"--missing={missing}", "--read-masks=ark:m"
    mf("compute-likes", *options, GOLDEN / model, f"ark:{GOLDEN}/fbank.ark", "ark:out")
    assert_same(read("ark:out"), read(f"ark:{GOLDEN}/mono_fbank.likes.ark"), atol=0.01)


@needs_shared
def test_other_models_are_refused(mf):
    features = f"ark:{GOLDEN}/fbank40.ark", "ark:out"
    assert (
        "69 dimensions" in mf("compute-likes", GOLDEN / "mono_fbank.mdl", *features, status=255).log
    )
    assert "no GMM-HMM" in mf("compute-likes", GOLDEN / "diag.gmm", *features, status=255).log
