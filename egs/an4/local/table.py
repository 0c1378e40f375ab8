"""Word error rates, with 95% bootstrap intervals over the test utterances."""

import sys
from collections.abc import Iterable, Mapping, Sequence

import kaldialign
import numpy as np

from kaldi_mf.tables.text import read_map

DRAWS = 5000


class Judge:
    """Every figure uses the same draws, so that a difference's interval is a paired one."""

    def __init__(self, text: Mapping[str, str]) -> None:
        self.references = {key: words.split() for key, words in text.items()}
        self.lengths = np.array([len(words) for words in self.references.values()])
        self.draws = np.random.default_rng(0).integers(len(text), size=(DRAWS, len(text)))

    def errors(self, heard: Mapping[str, Sequence[str]]) -> np.ndarray:
        """Of each utterance. One that was not decoded counts as all deleted."""
        pairs = ((words, list(heard.get(key, ()))) for key, words in self.references.items())
        return np.array([kaldialign.edit_distance(*pair)["total"] for pair in pairs], float)

    def rate(self, errors: np.ndarray) -> float:
        return 100 * errors.sum() / self.lengths.sum()

    def interval(self, errors: np.ndarray) -> np.ndarray:
        rates = 100 * errors[self.draws].sum(axis=1) / self.lengths[self.draws].sum(axis=1)
        return np.percentile(rates, [2.5, 97.5])

    def with_interval(self, errors: np.ndarray) -> str:
        return "{:.1f} ({:.1f} to {:.1f})".format(self.rate(errors), *self.interval(errors))


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))


def main(text: str, folder: str, systems: str, sets: str) -> None:
    judge, rows, means = Judge(read_map(text, transcripts=True)), [], {}
    for system in systems.split():
        files = (f"{folder}/{system}_{name}/hyp.txt" for name in sets.split())
        heard = (read_map(name, transcripts=True).items() for name in files)
        errors = [judge.errors({key: words.split() for key, words in pairs}) for pairs in heard]
        means[system] = np.mean(errors[1:], axis=0)
        rates = [f"{judge.rate(each):.1f}" for each in errors]
        rows.append([system, *rates, judge.with_interval(means[system])])
    print(markdown(["WER", *sets.split(), "noisy mean (95% interval)"], rows))
    if "default" in means:
        ours = means.pop("default")
        for system, theirs in means.items():
            print(f"- {system} minus default, in noise: {judge.with_interval(theirs - ours)}")
        if "none" in means and means["none"].any():
            share = 1 - ours.sum() / means["none"].sum()
            print(f"- The default removes {share:.0%} of the errors in noise.")


if __name__ == "__main__":
    main(*sys.argv[1:])
