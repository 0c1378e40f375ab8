"""Print the recipe's table of word error rates, and each system's difference from the default.

table.py <text> <exp-dir> "<system>..." "clean <noisy set>..."
"""

import sys

import numpy as np

from egs.common.scoring import WordErrors, markdown
from kaldi_mf.tables.text import read_map


def errors_of(scorer: WordErrors, hypotheses: str) -> np.ndarray:
    """(utterances,) word errors of a `hyp.txt`."""
    heard = read_map(hypotheses, transcripts=True)
    return scorer.errors({key: words.split() for key, words in heard.items()})


def main(text: str, folder: str, systems: str, sets: str) -> None:
    scorer = WordErrors(read_map(text, transcripts=True))
    rows = []
    in_noise = {}
    for system in systems.split():
        by_set = [errors_of(scorer, f"{folder}/{system}_{name}/hyp.txt") for name in sets.split()]
        in_noise[system] = np.mean(by_set[1:], axis=0)
        rates = [f"{scorer.rate(errors):.1f}" for errors in by_set]
        rows.append([system, *rates, scorer.with_interval(in_noise[system])])
    print(markdown(["WER", *sets.split(), "noisy mean (95% interval)"], rows))
    if "default" not in in_noise:
        return
    default = in_noise.pop("default")
    for system, errors in in_noise.items():
        print(f"- {system} minus default, in noise: {scorer.with_interval(errors - default)}")
    if "none" in in_noise and in_noise["none"].any():
        share = 1 - default.sum() / in_noise["none"].sum()
        print(f"- The default removes {share:.0%} of the errors in noise.")


if __name__ == "__main__":
    main(*sys.argv[1:])
