"""The AN4 recipe's small hybrid network."""

import numpy as np
import pytest

pytest.importorskip("torch")
from recogniser import tdnn


def test_it_gives_each_frame_its_own_state_at_any_level(monkeypatch):
    monkeypatch.setattr(tdnn, "WIDTH", 16)
    monkeypatch.setattr(tdnn, "EPOCHS", 60)
    monkeypatch.setattr(tdnn, "DILATIONS", (1, 2))
    monkeypatch.setattr(tdnn, "CONTEXT_FRAMES", 3)
    rng = np.random.default_rng(0)
    # The states change at every frame, so labels that were one frame off would be of no use.
    states = list(rng.integers(3, size=(21, 200)))
    features = [6 * np.eye(3)[each] + rng.normal(0, 0.5, (200, 3)) for each in states]
    network = tdnn.Tdnn(features[1:], states[1:], 3)
    heard = network.likelihoods(features[0] + 10).argmax(axis=1)
    assert np.mean(heard == states[0]) > 0.95
