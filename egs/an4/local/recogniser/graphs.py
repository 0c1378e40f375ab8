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
SILENCE_PROBABILITY = 0.5
Chains = Mapping[str, Sequence[Sequence[int]]]
"""For each word, and for the silence, the states of each of its pronunciations."""


class Link(NamedTuple):
    """One pronunciation of a word, between two junctions."""

    source: int
    target: int
    word: str
    states: Sequence[int]
    log_probability: float


class Graph:
    """The search starts in junction 0 and ends in the last.

    `states` holds the links' states end to end, and an index into it is called a place.
    """

    def __init__(self, links: Sequence[Link]) -> None:
        self.links = links
        self.states = np.concatenate([link.states for link in links])
        self.starts = np.cumsum([0, *(len(link.states) for link in links)])
        self._ends = np.array([(link.source, link.target) for link in links])
        self._log_probabilities = np.array([link.log_probability for link in links])

    def search(self, scores: Array, columns: Array | None = None) -> Array | None:
        """The best path's (frames,) places, or None if the frames are too few.

        `scores` has a column for each state, unless `columns` gives the column of each place.
        """
        columns = self.states if columns is None else columns
        path = _viterbi(scores, columns, self.starts, self._ends, self._log_probabilities)
        return path if len(path) else None

    def words(self, path: Array) -> list[str]:
        """The words that a path passes through."""
        entered = path[np.isin(path, self.starts) & (np.diff(path, prepend=-1) != 0)]
        words = (self.links[link].word for link in np.searchsorted(self.starts, entered))
        return [word for word in words if word != SILENCE]


def transcript_graph(words: Sequence[str], chains: Chains) -> Graph:
    """These words in order, with silence allowed around each."""
    spoken = [
        Link(place, place + 1, word, chain, 0)
        for place, word in enumerate(words)
        for chain in chains[word]
    ]
    pauses = [Link(place, place, SILENCE, chains[SILENCE][0], 0) for place in range(len(words) + 1)]
    return Graph(spoken + pauses)


def loop_graph(counts: Mapping[str, int], chains: Chains) -> Graph:
    """Any words in any order, each as likely as its count says."""
    total = sum(counts.values())
    spoken = [
        Link(0, 0, word, chain, math.log(count / total))
        for word, count in counts.items()
        for chain in chains[word]
    ]
    pause = Link(0, 0, SILENCE, chains[SILENCE][0], math.log(SILENCE_PROBABILITY))
    return Graph([*spoken, pause])


@kernel
def _viterbi(
    scores: Array, columns: Array, starts: Array, ends: Array, log_probabilities: Array
) -> Array:
    """The best path's place at each frame, or nothing if no path reaches the last junction.

    Link k holds the places `starts[k]` to `starts[k + 1]`, and leads from junction `ends[k, 0]`
    to `ends[k, 1]`. Staying in a state and leaving it cost the same, so neither is counted.
    """
    frames = len(scores)
    junctions = ends.max() + 1
    at_place = np.full(len(columns), -np.inf)
    at_junction = np.full(junctions, -np.inf)
    at_junction[0] = 0
    just_entered = np.zeros((frames, len(columns)), np.bool_)
    best_link = np.zeros((frames, junctions), np.intp)
    for frame in range(frames):
        for link in range(len(ends)):
            entering = at_junction[ends[link, 0]] + log_probabilities[link]
            for place in range(starts[link], starts[link + 1]):
                staying = at_place[place]
                just_entered[frame, place] = entering > staying
                at_place[place] = max(entering, staying) + scores[frame, columns[place]]
                entering = staying
        at_junction[:] = -np.inf
        for link in range(len(ends)):
            leaving = at_place[starts[link + 1] - 1]
            if leaving > at_junction[ends[link, 1]]:
                at_junction[ends[link, 1]] = leaving
                best_link[frame, ends[link, 1]] = link

    # Trace back from the last junction. A place of -1 means that the path is in a junction.
    path = np.empty(frames if at_junction[-1] > -np.inf else 0, np.intp)
    junction = junctions - 1
    link = 0
    place = -1
    for frame in range(len(path) - 1, -1, -1):
        if place < 0:
            link = best_link[frame, junction]
            place = starts[link + 1] - 1
        path[frame] = place
        if just_entered[frame, place]:
            junction = ends[link, 0]
            place = place - 1 if place > starts[link] else -1
    return path
