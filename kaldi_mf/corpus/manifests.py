"""Reading and writing lhotse's cut manifests, a line at a time.

A cut stays the dictionary of its fields, so that nothing is lost in carrying it over.
"""

import contextlib
import gzip
import itertools
import json
import math
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from kaldi_mf.base.errors import KaldiMfError, excerpt, require
from kaldi_mf.tables.limits import MAX_MANIFEST_LINE_CHARACTERS
from kaldi_mf.tables.streams import Files, describe
from kaldi_mf.tables.text import decoded_lines

Fields: TypeAlias = dict[str, Any]

GZIP_MARK = b"\x1f\x8b"
FLOAT_FIELDS = ("start", "duration", "frame_shift", "offset")
CHANNEL_FIELDS = ("channel", "channels", "channel_ids")
INTEGER_FIELDS = ("sampling_rate", "num_samples", "num_frames", "num_features", *CHANNEL_FIELDS)
FREE_FIELDS = ("custom", "alignment", "transforms", "video")  # whose contents we do not judge
DAMAGE = (ValueError, TypeError, KeyError, AttributeError, AssertionError, EOFError, zlib.error)


def cut_of(fields: Fields) -> Any:
    """lhotse's object for a cut's fields."""
    copy = json.loads(json.dumps(fields))  # lhotse takes the dictionary apart as it reads it
    return require("lhotse.cut.set", "lhotse").deserialize_cut(copy)


def _has_lines(name: str | Path) -> bool:
    """Whether a manifest has a cut on each line, as against one JSON list."""
    return str(name).lower().removesuffix(".gz").endswith(".jsonl")


def read_cuts(name: str) -> Iterator[Fields]:
    """Each cut's fields, checked. An error names the line."""
    require("lhotse", "lhotse")
    place = describe(name)
    try:
        with Files().input(name) as stream:
            text: Any = gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == GZIP_MARK else stream
            lines = decoded_lines(text, name, limit=MAX_MANIFEST_LINE_CHARACTERS)
            first = list(itertools.islice(lines, 1))
            lines = itertools.chain(first, lines)
            if first and first[0][1].startswith("["):  # one JSON list, whatever the suffix says
                whole = json.loads(" ".join(line for _, line in lines))
                lines = (
                    (f"{describe(name)}, cut {number}", json.dumps(cut))
                    for number, cut in enumerate(whole, 1)
                )
            for place, line in lines:
                yield _checked(json.loads(line), place)
    except KaldiMfError:
        raise
    except DAMAGE as error:
        raise KaldiMfError(f"{place} is damaged, or no lhotse cut: {error!s:.200}") from None


def _checked(fields: Fields, place: str) -> Fields:
    if "type" not in fields:
        raise KaldiMfError(f"{place} is no cut. Make cuts with CutSet.from_manifests")
    if isinstance(fields.get("id"), int):  # a spreadsheet takes the quotes off a numeric name
        fields["id"] = str(fields["id"])
    if not isinstance(fields.get("id"), str):
        raise KaldiMfError(f"{place}: the field 'id' is missing, or is no text")
    _mend_numbers(fields, place)
    cut_of(fields)
    return fields


def _mend_numbers(value: Any, place: str) -> None:
    """Home-made manifests often have numbers in quotes, on which lhotse fails much later."""
    if isinstance(value, list):
        for inner in value:
            _mend_numbers(inner, place)
    elif isinstance(value, dict):
        for name, inner in value.items():
            if name in FREE_FIELDS or (inner is None and name not in ("start", "duration")):
                continue
            if name in CHANNEL_FIELDS and isinstance(inner, list):
                value[name] = [_number(channel, name, place) for channel in inner]
            elif name in FLOAT_FIELDS + INTEGER_FIELDS:
                value[name] = _number(inner, name, place)
            else:
                _mend_numbers(inner, place)


def _number(value: Any, name: str, place: str) -> float:
    with contextlib.suppress(TypeError, ValueError):
        number = float(value)
        if name in INTEGER_FIELDS and number.is_integer():
            return int(number)
        if name in FLOAT_FIELDS and math.isfinite(number):
            return number if isinstance(value, str) else value
    example = "1" if name in INTEGER_FIELDS else "1.25"
    raise KaldiMfError(
        f"{place}: the field '{name}' should be a number like {example}, not {excerpt(str(value))}"
    )


def files_named(value: Any) -> Iterator[str]:
    """The paths of the audio and the arrays that a cut's fields name."""
    if isinstance(value, dict):
        if value.get("type") == "file":
            yield value["source"]
        if path := value.get("storage_path"):  # an archive, or a folder with a file for each key
            yield path
            yield os.path.join(path, str(value.get("storage_key")))
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from files_named(inner)


def write_cuts(path: Path, cuts: Iterable[Fields]) -> None:
    """Write a manifest in the form that its suffixes name."""
    with Files(durable=True) as files, contextlib.ExitStack() as stack:
        output: Any = files.output(str(path))
        if path.suffix.lower() == ".gz":
            output = stack.enter_context(gzip.GzipFile("", "wb", 6, output, mtime=0))
        if _has_lines(path):
            for fields in cuts:
                output.write(f"{json.dumps(fields)}\n".encode())
        else:
            output.write(b"[")
            for number, fields in enumerate(cuts):
                output.write(f"{',' if number else ''}{json.dumps(fields)}\n".encode())
            output.write(b"]\n")
