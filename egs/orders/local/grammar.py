"""The benchmark's grammar, as a word automaton for the decoder and as a parser of its output."""

import re
from collections import defaultdict
from pathlib import Path

import yaml

# What may still be said: sequences of items, each a word or a choice between phrases.
Phrase = tuple[str, ...]
Choice = frozenset[Phrase]
Continuations = frozenset[tuple[str | Choice, ...]]

ITEM = re.compile(r"\[(?P<phrases>.*?)\]|\$(?P<slot>\w+):\w+|(?P<word>\S+)")


class Grammar:
    """Reads expressions such as `[brew, I want] [a, an] $size:size $coffeeDrink:coffeeDrink`."""

    def __init__(self, path: Path) -> None:
        context = yaml.safe_load(path.read_text())["context"]
        self._slots: dict[str, list[str]] = context["slots"]
        self._expressions = [text for texts in context["expressions"].values() for text in texts]
        self._patterns = [self._pattern(text) for text in self._expressions]

    def slots_in(self, sentence: str) -> dict[str, str]:
        """The slots of a sentence, or none if the grammar does not hold it."""
        for pattern in self._patterns:
            if match := pattern.fullmatch(sentence):
                return match.groupdict()
        return {}

    def automaton(self) -> tuple[list[tuple[int, int, float, str]], list[int]]:
        """The arcs (from, to, probability, word) and the final states. State 0 is the start.

        A state stands for all that may still be said, so sentences share their beginnings and
        their ends. The decoder then has far fewer paths to follow.
        """
        states = [frozenset(self._items(text) for text in self._expressions)]
        arcs = []
        for number, state in enumerate(states):  # the list grows as states are found
            following = _after_each_word(state)
            for word, rest in sorted(following.items()):
                if rest not in states:
                    states.append(rest)
                arcs.append((number, states.index(rest), 1 / len(following), word))
        return arcs, [number for number, state in enumerate(states) if () in state]

    def _phrases(self, item: re.Match[str]) -> list[str]:
        if item["slot"]:
            return self._slots[item["slot"]]
        return (item["phrases"] or item["word"]).lower().split(", ")

    def _items(self, expression: str) -> tuple[Choice, ...]:
        return tuple(
            frozenset(tuple(phrase.split()) for phrase in self._phrases(item))
            for item in ITEM.finditer(expression)
        )

    def _pattern(self, expression: str) -> re.Pattern[str]:
        groups = []
        for item in ITEM.finditer(expression):
            name = f"P<{item['slot']}>" if item["slot"] else ":"
            groups.append(f"(?{name}{'|'.join(map(re.escape, self._phrases(item)))})")
        return re.compile(" ".join(groups))


def _after_each_word(state: Continuations) -> dict[str, Continuations]:
    following = defaultdict(set)
    for first, *rest in filter(None, state):
        for word, *more_words in [(first,)] if isinstance(first, str) else first:
            following[word].add((*more_words, *rest))
    return {word: frozenset(rests) for word, rests in following.items()}
