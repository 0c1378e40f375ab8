"""Error rates with 95% bootstrap intervals over the test utterances, and tables of them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

DRAWS = 5000


class Bootstrap:
    """Rates of errors that are counted for each utterance, out of `lengths` things in each.

    Every figure uses the same draws, so the interval of a difference of errors is a paired one.
    """

    def __init__(self, lengths: Sequence[int]) -> None:
        self.lengths = np.array(lengths)
        self.draws = np.random.default_rng(0).integers(len(lengths), size=(DRAWS, len(lengths)))

    def rate(self, errors: np.ndarray) -> float:
        """In per cent, from the (utterances,) counts."""
        return 100 * errors.sum() / self.lengths.sum()

    def interval(self, errors: np.ndarray) -> np.ndarray:
        """The lower and the upper end, in per cent."""
        rates = 100 * errors[self.draws].sum(axis=1) / self.lengths[self.draws].sum(axis=1)
        return np.percentile(rates, [2.5, 97.5])

    def with_interval(self, errors: np.ndarray) -> str:
        """The rate and its interval, for a table."""
        return "{:.1f} ({:.1f} to {:.1f})".format(self.rate(errors), *self.interval(errors))


class WordErrors(Bootstrap):
    """Word error rates against the transcripts in `text`."""

    def __init__(self, text: Mapping[str, str]) -> None:
        self.references = {key: words.split() for key, words in text.items()}
        super().__init__([len(words) for words in self.references.values()])

    def errors(self, heard: Mapping[str, Sequence[str]]) -> np.ndarray:
        """(utterances,) counts. An utterance that was not decoded counts as all deleted."""
        import kaldialign

        pairs = ((words, list(heard.get(key, ()))) for key, words in self.references.items())
        return np.array([kaldialign.edit_distance(*pair)["total"] for pair in pairs], float)


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in Markdown."""
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))
