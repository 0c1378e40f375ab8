"""The search of the AN4 recipe's embedded recogniser, against brute force."""

import itertools

import numpy as np
from recogniser.graphs import SILENCE, loop_graph, transcript_graph


def test_search_finds_words_and_the_best_alignment():
    chains = {SILENCE: [[0, 1]], "A": [[2, 3]], "B": [[4, 5], [5, 2]]}
    spoken = np.array([0, 1, 2, 2, 3, 2, 3, 5, 2, 0, 1])
    scores = (9 * np.eye(6)[spoken]).astype(np.float32)
    loop = loop_graph({"A": 1, "B": 1}, chains)
    assert loop.words(loop.search(scores)) == ["A", "A", "B"]
    scores, graph = (
        np.random.default_rng(1).normal(size=(7, 6)).astype(np.float32),
        transcript_graph(["A"], chains),
    )
    orders = [
        [*[0, 1] * before, 2, 3, *[0, 1] * after]
        for before in range(3)
        for after in range(3 - before)
    ]
    paths = [
        np.repeat(order, np.diff([0, *cuts, 7]))
        for order in orders
        for cuts in itertools.combinations(range(1, 7), len(order) - 1)
    ]
    best = max(paths, key=lambda path: scores[range(7), path].sum())
    assert list(graph.states[graph.search(scores)]) == list(best)
    assert graph.search(scores[:1]) is None
