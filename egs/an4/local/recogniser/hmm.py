"""A small GMM-HMM recogniser, so that the recipes run without Kaldi.

It starts flat with monophones. Then each triphone that is common within words gets states of its
own, and the mixtures grow. Training is by Viterbi alignment, and decoding is over a word loop.
"""

import itertools
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.recognition.likelihoods import Scorer, sum_by_state
from kaldi_mf.tables.kaldi_model import AcousticModel
from recogniser.graphs import SILENCE, Chains, Graph, loop_graph, transcript_graph
from recogniser.mixtures import StateMixture, refitted

logger = logging.getLogger(__name__)

Lexicon = Mapping[str, Sequence[Sequence[str]]]
Triphone = tuple[str, ...]

STATES_PER_PHONE = 3
LEAST_TRIPHONE_OCCURRENCES = 10  # a rarer triphone shares the states of its phone
MONOPHONE_GAUSSIANS = (1, 1, 1, 1, 2, 2, 4, 4)  # the most in a state, at each alignment
TRIPHONE_GAUSSIANS = (1, 2, 4, 6, 8)
SILENCE_GAUSSIANS_FACTOR = 4
LEAST_FRAMES_PER_GAUSSIAN = 40
LEAST_VARIANCE = 1e-6
ACOUSTIC_SCALE = 1 / 15
UNALIGNED = -1


class Recogniser(NamedTuple):
    """The states' mixtures, each word's states, and how often each word was seen in training."""

    model: AcousticModel
    chains: Chains
    counts: Mapping[str, int]


class Decoder:
    """`scorer` gives the states' log likelihoods, and `words` searches the word loop with them."""

    def __init__(self, recogniser: Recogniser, acoustic_scale: float = ACOUSTIC_SCALE) -> None:
        self.scorer = Scorer(recogniser.model)
        self._scale = acoustic_scale
        self._chains = recogniser.chains
        self._graph = loop_graph(recogniser.counts, recogniser.chains)

    def words(self, likelihoods: Array) -> list[str]:
        """The best word sequence for (frames, states) log likelihoods."""
        path = self._graph.search(as_float32(self._scale * likelihoods))
        return [] if path is None else self._graph.words(path)

    def alignment(self, features: Array, words: Sequence[str]) -> Array | None:
        """The (frames,) states of these words in features with deltas. None if they cannot fit."""
        graph = transcript_graph(words, self._chains)
        path = _best_path(self.scorer, features, graph)
        return None if path is None else graph.states[path]


def _triphones(phones: Sequence[str]) -> list[Triphone]:
    padded = ["", *phones, ""]
    return [tuple(padded[i : i + 3]) for i in range(len(phones))]


def _common_triphones(lexicon: Lexicon, counts: Mapping[str, int]) -> set[Triphone]:
    """A word's count is shared evenly among its pronunciations."""
    seen = Counter[Triphone]()
    for word, pronunciations in lexicon.items():
        for phones in pronunciations:
            seen.update(dict.fromkeys(_triphones(phones), counts[word] // len(pronunciations)))
    return {triphone for triphone, count in seen.items() if count >= LEAST_TRIPHONE_OCCURRENCES}


def _chains(lexicon: Lexicon, with_own_states: set[Triphone]) -> Chains:
    """Number the states, those of silence first. Other triphones share their phone's states."""
    numbers: dict[Triphone, int] = {}

    def states(phones: Sequence[str]) -> list[int]:
        chain = []
        for triphone in _triphones(phones):
            unit = triphone if triphone in with_own_states else triphone[1:2]
            first = STATES_PER_PHONE * numbers.setdefault(unit, len(numbers))
            chain += range(first, first + STATES_PER_PHONE)
        return chain

    entries = {SILENCE: [[SILENCE]], **lexicon}
    return {word: list(map(states, pronunciations)) for word, pronunciations in entries.items()}


class _Trainer:
    """Viterbi training. An alignment is the (frames,) states of all utterances, end to end."""

    def __init__(self, features: Sequence[Array], transcripts: Sequence[Sequence[str]]) -> None:
        self.utterances = list(zip(features, transcripts, strict=True))
        self.frames = np.concatenate(features)
        self.states: list[StateMixture] = []

    def model(self) -> AcousticModel:
        weights, means, variances = map(np.concatenate, zip(*self.states, strict=True))
        starts = np.cumsum([0, *(len(state.weights) for state in self.states)])
        return AcousticModel(weights, means, variances, starts)

    def even_alignment(self, chains: Chains) -> Array:
        """Every state of an utterance gets the same number of frames."""
        labels = []
        for features, words in self.utterances:
            states = np.concatenate([chains[word][0] for word in (SILENCE, *words, SILENCE)])
            labels.append(states[np.arange(len(features)) * len(states) // len(features)])
        return np.concatenate(labels)

    def alignment(self, chains: Chains, relabelled: Chains | None = None) -> Array:
        """The best path's states; as `relabelled` numbers them, if that is given."""
        scorer = Scorer(self.model())
        labels = []
        for features, words in self.utterances:
            graph = transcript_graph(words, chains)
            path = _best_path(scorer, features, graph)
            states = transcript_graph(words, relabelled).states if relabelled else graph.states
            labels.append(np.full(len(features), UNALIGNED) if path is None else states[path])
        return np.concatenate(labels)

    def update(self, alignment: Array, most_gaussians: int) -> None:
        """Fit each state to its frames, with as many Gaussians as they can support."""
        order = np.argsort(alignment, kind="stable")
        edges = np.searchsorted(alignment[order], np.arange(len(self.states) + 1))
        by_state = {
            state: self.frames[order[start:end]].astype(np.float64)
            for state, (start, end) in enumerate(itertools.pairwise(edges))
            if end > start
        }
        scatter = sum(len(frames) * frames.var(axis=0) for frames in by_state.values())
        pooled = scatter / len(alignment) + LEAST_VARIANCE
        for state, frames in by_state.items():
            limit = most_gaussians
            if state < STATES_PER_PHONE and most_gaussians > 1:
                limit *= SILENCE_GAUSSIANS_FACTOR
            gaussians = min(limit, len(frames) // LEAST_FRAMES_PER_GAUSSIAN)
            self.states[state] = refitted(self.states[state], frames, gaussians, pooled)

    def run(self, chains: Chains, first_alignment: Array, schedule: Sequence[int]) -> None:
        """Start flat, and align and update once for each number of Gaussians in `schedule`."""
        count = 1 + max(max(chain) for word_chains in chains.values() for chain in word_chains)
        variances = self.frames.var(axis=0) + LEAST_VARIANCE
        flat = StateMixture(np.ones(1), self.frames.mean(axis=0)[None], variances[None])
        self.states = [flat] * count
        for iteration, most_gaussians in enumerate(schedule):
            self.update(self.alignment(chains) if iteration else first_alignment, most_gaussians)
            gaussians = sum(len(state.weights) for state in self.states)
            logger.info("%d states, %d Gaussians", count, gaussians)


def _best_path(scorer: Scorer, features: Array, graph: Graph) -> Array | None:
    used, columns = np.unique(graph.states, return_inverse=True)
    return graph.search(_scores_of_states(scorer, features, used), columns)


def _scores_of_states(scorer: Scorer, features: Array, states: Array) -> Array:
    """(frames, len(states)) log likelihoods. A transcript needs few of the model's states."""
    model_starts = scorer.model.starts
    sizes = np.diff(model_starts)[states]
    starts = np.cumsum([0, *sizes])
    gaussians = np.repeat(model_starts[states] - starts[:-1], sizes) + np.arange(starts[-1])
    return sum_by_state(scorer.gaussian_scores(features, gaussians), starts)


def train_recogniser(
    features: Sequence[Array], transcripts: Sequence[Sequence[str]], lexicon: Lexicon
) -> Recogniser:
    """Train on (frames, dimensions) features, which come with their deltas, and their words."""
    counts = Counter(word for words in transcripts for word in words)
    if absent := sorted(counts.keys() - lexicon.keys()):
        raise KaldiMfError(f"The lexicon lacks {len(absent)} words, such as {absent[0]}. Add them")
    lexicon = {word: lexicon[word] for word in sorted(counts)}
    monophones = _chains(lexicon, set())
    triphones = _chains(lexicon, _common_triphones(lexicon, counts))
    trainer = _Trainer(features, transcripts)
    trainer.run(monophones, trainer.even_alignment(monophones), MONOPHONE_GAUSSIANS)
    trainer.run(triphones, trainer.alignment(monophones, triphones), TRIPHONE_GAUSSIANS)
    return Recogniser(trainer.model(), triphones, dict(counts))
