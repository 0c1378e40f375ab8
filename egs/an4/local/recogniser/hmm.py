"""A small GMM-HMM recogniser, so that the recipes run without Kaldi.

It starts flat with monophones. Then each triphone that is common within words gets states of its
own, and the mixtures grow. Training is by Viterbi alignment, and decoding is over a word loop.
"""

import itertools
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.recognition.likelihoods import Scorer, sum_by_state
from kaldi_mf.tables.kaldi_model import AcousticModel
from recogniser.graphs import SILENCE, Chains, loop_graph, transcript_graph

logger = logging.getLogger(__name__)

Lexicon = Mapping[str, Sequence[Sequence[str]]]
PHONE_STATES = 3
LEAST_TRIPHONES = 10
MONOPHONE_GAUSSIANS = (1, 1, 1, 1, 2, 2, 4, 4)  # the most in a state, at each alignment
TRIPHONE_GAUSSIANS = (1, 2, 4, 6, 8)
SILENCE_FACTOR, FRAMES_PER_GAUSSIAN, STEPS_PER_ALIGNMENT = 4, 40, 3
VARIANCE_FLOOR, SMOOTHING_FRAMES = 0.02, 8.0
ACOUSTIC_SCALE = 1 / 15


class Recogniser(NamedTuple):
    model: AcousticModel
    chains: Chains
    counts: Mapping[str, int]


class Decoder:
    def __init__(self, recogniser: Recogniser, acoustic_scale: float = ACOUSTIC_SCALE) -> None:
        self.scorer, self._scale = Scorer(recogniser.model), acoustic_scale
        self._graph = loop_graph(recogniser.counts, recogniser.chains)

    def words(self, likelihoods: Array) -> list[str]:
        path = self._graph.search(as_float32(self._scale * likelihoods))
        return [] if path is None else self._graph.words(path)


def _triphones(phones: Sequence[str]) -> list[tuple[str, ...]]:
    padded = ["", *phones, ""]
    return [tuple(padded[i : i + 3]) for i in range(len(phones))]


def _chains(lexicon: Lexicon, own: set[tuple[str, ...]]) -> Chains:
    """Triphones in `own` have their own states, and the rest share their phone's."""
    units: dict[tuple[str, ...], int] = {}

    def states(phones: Sequence[str]) -> list[int]:
        named = (triphone if triphone in own else triphone[1:2] for triphone in _triphones(phones))
        numbers = [units.setdefault(unit, len(units)) for unit in named]
        return [PHONE_STATES * n + i for n in numbers for i in range(PHONE_STATES)]

    return {
        word: list(map(states, ways)) for word, ways in {SILENCE: [[SILENCE]], **lexicon}.items()
    }


def _refit(
    frames: Array, gaussians: Sequence[Array], wanted: int, spread: Array
) -> Sequence[Array]:
    """Split a state's heaviest Gaussians until there are enough, and run some steps of EM."""
    weights, means, variances = gaussians
    while len(weights) < wanted:
        g = weights.argmax()
        nudge = 0.2 * np.sqrt(variances[g]) * np.cos(len(weights) * np.arange(len(spread)) ** 2)
        weights, variances = (
            np.append(weights, weights[g] / 2),
            np.vstack([variances, variances[g]]),
        )
        means = np.vstack([means, means[g] + nudge])
        weights[g], means[g] = weights[-1], means[g] - nudge
    terms, size = np.column_stack([np.ones(len(frames)), frames, frames**2]), len(spread)
    for _ in range(STEPS_PER_ALIGNMENT if len(weights) > 1 else 1):
        constants = np.log(weights) - 0.5 * (np.log(variances) + means**2 / variances).sum(axis=1)
        scores = np.column_stack([constants, means / variances, -0.5 / variances]) @ terms.T
        shares = np.exp(scores - scores.max(axis=0))
        counts, first, second = np.split(shares / shares.sum(axis=0) @ terms, [1, 1 + size], axis=1)
        means = (first + 0.01 * means) / (counts + 0.01)
        scatter = second - 2 * means * first + counts * means**2 + SMOOTHING_FRAMES * spread
        variances = np.maximum(scatter / (counts + SMOOTHING_FRAMES), VARIANCE_FLOOR * spread)
        weights = (counts[:, 0] + 0.1) / (counts + 0.1).sum()
    return weights, means, variances


class _Trainer:
    def __init__(self, features: Sequence[Array], transcripts: Sequence[Sequence[str]]) -> None:
        self.features, self.transcripts = features, transcripts
        self.frames = np.concatenate(features)
        self.flat = np.ones(1), self.frames.mean(0)[None], self.frames.var(0)[None] + 1e-6
        self.states: list[Sequence[Array]] = []

    def model(self) -> AcousticModel:
        weights, means, variances = (np.concatenate(a) for a in zip(*self.states, strict=True))
        return AcousticModel(
            weights, means, variances, np.cumsum([0, *(len(s[0]) for s in self.states)])
        )

    def even_alignment(self, chains: Chains) -> Array:
        labels = []
        for features, words in zip(self.features, self.transcripts, strict=True):
            states = np.concatenate([chains[word][0] for word in (SILENCE, *words, SILENCE)])
            labels.append(states[np.arange(len(features)) * len(states) // len(features)])
        return np.concatenate(labels)

    def alignment(self, chains: Chains, relabelled: Chains | None = None) -> Array:
        """Each frame's state, or -1; as `relabelled` numbers them, if that is given."""
        model, labels = self.model(), []
        scorer = Scorer(model)
        for features, words in zip(self.features, self.transcripts, strict=True):
            graph = transcript_graph(words, chains)
            used, columns = np.unique(graph.states, return_inverse=True)
            sizes = np.diff(model.starts)[used]
            starts = np.cumsum([0, *sizes])
            gaussians = np.repeat(model.starts[used] - starts[:-1], sizes) + np.arange(starts[-1])
            path = graph.search(
                sum_by_state(scorer.gaussian_scores(features, gaussians), starts), columns
            )
            states = transcript_graph(words, relabelled).states if relabelled else graph.states
            labels.append(np.full(len(features), -1) if path is None else states[path])
        return np.concatenate(labels)

    def update(self, labels: Array, most: int) -> None:
        order = np.argsort(labels, kind="stable")
        edges = np.searchsorted(labels[order], np.arange(len(self.states) + 1))
        groups = [self.frames[order[a:b]].astype(np.float64) for a, b in itertools.pairwise(edges)]
        spread: Any = sum(len(g) * g.var(axis=0) for g in groups if len(g)) / len(labels) + 1e-6
        for state, frames in enumerate(groups):
            limit = most * (SILENCE_FACTOR if state < PHONE_STATES and most > 1 else 1)
            if len(frames):
                wanted = min(limit, len(frames) // FRAMES_PER_GAUSSIAN)
                self.states[state] = _refit(frames, self.states[state], wanted, spread)

    def run(self, chains: Chains, labels: Array, schedule: Sequence[int]) -> None:
        count = 1 + max(max(chain) for ways in chains.values() for chain in ways)
        self.states = [self.flat] * count
        for iteration, most in enumerate(schedule):
            self.update(self.alignment(chains) if iteration else labels, most)
            logger.info("%d states, %d Gaussians", count, sum(len(s[0]) for s in self.states))


def train_recogniser(
    features: Sequence[Array], transcripts: Sequence[Sequence[str]], lexicon: Lexicon
) -> Recogniser:
    """The features come with their deltas."""
    counts = Counter(word for words in transcripts for word in words)
    if absent := sorted(counts.keys() - lexicon.keys()):
        raise KaldiMfError(f"The lexicon lacks {len(absent)} words, such as {absent[0]}. Add them")
    lexicon, seen = {word: lexicon[word] for word in sorted(counts)}, Counter[tuple[str, ...]]()
    for word, ways in lexicon.items():
        for phones in ways:
            seen.update({triphone: counts[word] // len(ways) for triphone in _triphones(phones)})
    monophones = _chains(lexicon, set())
    triphones = _chains(lexicon, {unit for unit, count in seen.items() if count >= LEAST_TRIPHONES})
    trainer = _Trainer(features, transcripts)
    trainer.run(monophones, trainer.even_alignment(monophones), MONOPHONE_GAUSSIANS)
    trainer.run(triphones, trainer.alignment(monophones, triphones), TRIPHONE_GAUSSIANS)
    return Recogniser(trainer.model(), triphones, dict(counts))
