import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from parsers import PARSERS, attempt

PIECES = [
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"-1",
    b"nan",
    b"1e999",
    b"[",
    b"]",
    b"\n",
    b"9" * 5000,
    b"null",
]
EDITS = st.tuples(
    st.integers(0, 1200), st.integers(0, 8), st.binary(max_size=4) | st.sampled_from(PIECES)
)


@pytest.mark.parametrize("name", PARSERS)
def test_the_examples_are_valid(name):
    parse, examples = PARSERS[name]
    for example in examples:
        parse(example)


@pytest.mark.parametrize("name", PARSERS)
@settings(max_examples=300)
@given(st.integers(0, 9), st.lists(EDITS, min_size=1, max_size=4))
def test_damage_gives_our_error_or_none(name, choice, edits):
    examples = PARSERS[name][1]
    data = bytearray(examples[choice % len(examples)])
    for place, length, piece in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = piece
    attempt(name, bytes(data))
