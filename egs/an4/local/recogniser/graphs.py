"""Search graphs for the embedded recogniser, and exact Viterbi search in them.

A graph is junctions joined by chains of HMM states. A word is a chain from one junction to another.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import kernel

SILENCE = "<sil>"
Chains = Mapping[str, Sequence[Sequence[int]]]
"""For each word, and for the silence, the states of each of its pronunciations."""


class Link(NamedTuple):
    source: int
    target: int
    word: str
    states: Sequence[int]
    log_probability: float


class Graph:
    """The search starts in junction 0 and ends in the last."""

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        self.states = np.concatenate([link.states for link in links])
        self.starts = np.cumsum([0, *(len(link.states) for link in links)])
        self._ends = np.array([(link.source, link.target) for link in links])
        self._log_probabilities = np.array([link.log_probability for link in links])

    def search(self, scores: Array, columns: Array | None = None) -> Array | None:
        """(T,) places in `states`, or None if the frames are too few. `columns` index `scores`."""
        columns = self.states if columns is None else columns
        path = _viterbi(scores, columns, self.starts, self._ends, self._log_probabilities)
        return path if len(path) else None

    def words(self, path: Array) -> list[str]:
        entered = path[np.isin(path, self.starts) & (np.diff(path, prepend=-1) != 0)]
        words = (self.links[link].word for link in np.searchsorted(self.starts, entered))
        return [word for word in words if word != SILENCE]


def transcript_graph(words: Sequence[str], chains: Chains) -> Graph:
    """These words in order, with silence allowed around each."""
    pauses = [Link(i, i, SILENCE, chains[SILENCE][0], 0) for i in range(len(words) + 1)]
    spoken = [Link(i, i + 1, word, c, 0) for i, word in enumerate(words) for c in chains[word]]
    return Graph(spoken + pauses)


def loop_graph(counts: Mapping[str, int], chains: Chains) -> Graph:
    """Any words in any order, each as likely as its count says."""
    total = sum(counts.values())
    links = [Link(0, 0, w, c, math.log(n / total)) for w, n in counts.items() for c in chains[w]]
    return Graph([*links, Link(0, 0, SILENCE, chains[SILENCE][0], math.log(0.5))])


@kernel
def _viterbi(
    scores: Array, columns: Array, starts: Array, ends: Array, log_probabilities: Array
) -> Array:
    """Staying in a state and leaving it cost the same, so neither is counted."""
    frames, junctions = len(scores), ends.max() + 1
    best, waiting = np.full(len(columns), -np.inf), np.full(junctions, -np.inf)
    moved = np.zeros((frames, len(columns)), np.bool_)
    winners = np.zeros((frames, junctions), np.intp)
    waiting[0] = 0
    for t in range(frames):
        for link in range(len(ends)):
            before = waiting[ends[link, 0]] + log_probabilities[link]
            for place in range(starts[link], starts[link + 1]):
                stay = best[place]
                moved[t, place] = before > stay
                best[place], before = max(before, stay) + scores[t, columns[place]], stay
        waiting[:] = -np.inf
        for link in range(len(ends)):
            if best[starts[link + 1] - 1] > waiting[ends[link, 1]]:
                waiting[ends[link, 1]], winners[t, ends[link, 1]] = best[starts[link + 1] - 1], link
    path = np.empty(frames if waiting[-1] > -np.inf else 0, np.intp)
    junction, link, place = junctions - 1, 0, -1
    for t in range(len(path) - 1, -1, -1):
        if place < 0:
            link = winners[t, junction]
            place = starts[link + 1] - 1
        path[t] = place
        if moved[t, place]:
            junction, place = ends[link, 0], place - 1 if place > starts[link] else -1
    return path
