"""The recipe on spoken orders, with a toy grammar and the demo's speech."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import ROOT, noise, shell, speech

pytest.importorskip("pocketsphinx")

from egs.orders.local import corpus, sphinx
from egs.orders.local.grammar import Grammar
from egs.orders.local.report import Report

GRAMMAR = """context:
  expressions:
    order:
      - "[brew, I want] $drink:drink with $milk:milk"
      - "[brew, I want] $drink:drink"
  slots:
    drink: [coffee, iced coffee]
    milk: [milk, some milk]
"""


@pytest.fixture
def grammar():
    path = Path("corpus/data/rhino/coffee_maker.yaml")
    path.parent.mkdir(parents=True)
    path.write_text(GRAMMAR)
    return Grammar(path)


def test_the_automaton_holds_the_grammar_and_no_more(grammar):
    arcs, finals = grammar.automaton()

    def sentences(state):
        onward = [f"{w} {rest}" for at, to, _, w in arcs if at == state for rest in sentences(to)]
        return [sentence.strip() for sentence in onward] + [""] * (state in finals)

    expected = [
        f"{start} {drink}{ending}"
        for start in ("brew", "i want")
        for drink in ("coffee", "iced coffee")
        for ending in ("", " with milk", " with some milk")
    ]
    assert sorted(sentences(0)) == sorted(expected)
    assert grammar.slots_in(expected[-1]) == {"drink": "iced coffee", "milk": "some milk"}
    assert grammar.slots_in("brew coffee with") == {}


def test_our_copy_of_the_front_end_gives_the_cepstra_of_pocketsphinx(grammar):
    """The library does not hand out its cepstra, but it does their mean."""
    recogniser = sphinx.Recogniser(grammar)
    samples = np.round(speech() + noise(20))
    recogniser.hear_audio(samples[::-1])  # this must leave no trace
    recogniser.hear_audio(samples)
    theirs = np.array(recogniser.decoder.get_cmn().split(","), float)
    np.testing.assert_allclose(sphinx.cepstra(sphinx.log_mel(samples)).mean(0), theirs, atol=0.05)


def test_the_snr_compares_the_loudest_blocks():
    burst = np.zeros(8192, np.int16)
    burst[2048:4096] = 1000
    soundfile.write("a.wav", burst, 16000)
    mixture = corpus.mixed(corpus.Order(Path("a.wav"), {}), np.ones(5000), 20)
    assert mixture[0] / (mixture[3000] - mixture[0]) == pytest.approx(0.1, rel=1e-3)


def test_slots_and_orders_are_counted_over_all_noises():
    orders = [corpus.Order(Path("a"), {"x": "1", "y": "2"}), corpus.Order(Path("b"), {"x": "1"})]
    report = Report(orders)
    for order in orders:
        for heard in ({"x": "1"}, {}):
            report.add("poor", "6", order, heard)
            report.add("perfect", "6", order, order.slots)
    rates = [line.split()[3] for line in report.tables("perfect").splitlines() if "poor" in line]
    assert rates == ["66.7", "25.0", "66.7", "-75.0"]


def test_a_run_keeps_its_results(grammar):
    Path("corpus/data/speech/clean").mkdir(parents=True)
    Path("corpus/data/label").mkdir()
    labels = {f"{name}.wav": {"slots": {"drink": "coffee"}} for name in "abc"}
    Path("corpus/data/label/label.json").write_text(json.dumps(labels))
    for name in labels:
        soundfile.write(f"corpus/data/speech/clean/{name}", speech()[:16000] / 32768, 16000)
    command = f"{ROOT}/egs/orders/run.sh --corpus corpus --dir exp --noises white --snrs 6"
    assert "| ours |" in shell(f"{command} none 'ours: enhance-wav'").stdout
    (kept,) = Path("exp/heard").glob("none-*/white_6.jsonl")
    kept.write_text('["c", "brew coffee"]\n["cut off by a ki')
    assert "| none | 0.0 (" in shell(f"{command} none").stdout
    assert Path("exp/report.png").exists()
