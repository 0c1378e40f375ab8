"""The plan of a conversion, and whether shards made under an earlier plan may stay.

A plan has two kinds of entry. What the user asked for must not change: that is refused, so that a
slip does not destroy finished work. What a release makes of the request may change, and the
shards are then made again. See `docs/formats.md`.
"""

import contextlib
import hashlib
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from kaldi_mf.base.errors import KaldiMfError, UtteranceError
from kaldi_mf.base.options import build, declared
from kaldi_mf.corpus.cut_features import read_extractor_config
from kaldi_mf.corpus.cut_source import CutSource
from kaldi_mf.corpus.destination import ConversionOptions
from kaldi_mf.corpus.kaldi_source import AudioFolder
from kaldi_mf.corpus.shard import Conversion
from kaldi_mf.corpus.source import Item
from kaldi_mf.description.description import Description
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.pipeline.options import DESCRIBING, FrontEndOptions
from kaldi_mf.tables.streams import Files, write_file

logger = logging.getLogger(__name__)
Plan: TypeAlias = dict[str, Any]

VERSION = 2
START_ANEW = "Choose another destination, or remove this one to start anew"
INPUTS = "the list of inputs"
REQUEST = "the description asked for"
FEATURES = "the description of the features"
SHIPPED_MODEL = "the shipped model"
STRENGTH = "the default strength"
NETWORK = "the choice among the shipped networks"
INTAKE = "what is done to the audio"
EXTRACTOR = "the way in which a Kaldi config is applied to cuts"
AUDIO_FOUND = "the audio that is found in the folder"

# Version 1 knew a shipped model only by its checksum, and audio only by these suffixes.
VERSION_1_MODELS = {
    4070034625: "16k-23",
    1564301186: "16k-40",
    939209134: "16k-80",
    986779289: "8k-23",
}
VERSION_1_SUFFIXES = ".wav", ".flac", ".sph", ".ogg", ".opus", ".mp3", ".aiff"


def make_plan(conversion: Conversion, items: Sequence[Item], requested: Mapping[str, Any]) -> Plan:
    """Everything that decides the output, in JSON's terms. Each shard lists its shipped models."""
    settings = conversion.front_end.settings()
    names = [name for name in declared(FrontEndOptions) if name not in DESCRIBING]
    plan = {name: settings[name] for name in names if name in settings}
    del plan["check_features"]
    plan |= vars(conversion.options)
    if extractor := conversion.options.extractor_config:
        plan["extractor_config"] = read_extractor_config(extractor)
    plan[INPUTS] = _digest(items)
    plan[REQUEST] = dict(requested)
    plan[FEATURES] = conversion.source.final_description.to_dict()
    plan |= _defaults(conversion, items)
    intake = conversion.source.intake
    if intake and (intake.dereverberates or intake.gives_context):
        plan[INTAKE] = {"dereverberates": intake.dereverberates, "context": intake.gives_context}
    source = conversion.source
    if intake and isinstance(source, CutSource) and source.features.follows_kaldi:
        plan[EXTRACTOR] = "Kaldi's"
    return dict(json.loads(json.dumps({"version": VERSION, **plan}, default=str)))


def _defaults(conversion: Conversion, items: Sequence[Item]) -> Plan:
    """The strength and the network that this release chooses where the user has not."""
    front_end = conversion.front_end
    given = front_end.settings()["strength"]
    columns = None if given == 0 else _columns(conversion, items)
    if columns is None:
        return {STRENGTH: None}
    chosen = front_end.plan(columns)
    strength = {STRENGTH: chosen.strength if given is None else None}
    return strength | ({NETWORK: "for noise"} if chosen.runs_noise_network else {})


def _columns(conversion: Conversion, items: Sequence[Item]) -> int | None:
    """The width of the features, or None if none can be read."""
    if conversion.front_end.description.fbank:
        return conversion.front_end.description.columns
    with Files(conversion.allow_pipes) as files, contextlib.ExitStack() as stack:
        load = conversion.source.loader(files, stack)
        for item in items:
            with contextlib.suppress(UtteranceError):  # its shard meets it again, and reports it
                if (features := load(item).features).size:
                    return int(features.shape[-1])
    return None


def _unrecorded_strength(earlier: Plan) -> float | None:
    """The default of the releases whose plans do not record it."""
    if earlier.get("strength") is not None:
        return None
    return 0.1 if earlier[FEATURES].get("log_scale") == "whisper" else 1.0


def _digest(items: Iterable[Item]) -> str:
    digest = hashlib.sha256()
    for item in items:
        digest.update(json.dumps(item).encode())
    return digest.hexdigest()[:16]


def with_mended_inputs(earlier: Plan, plan: Plan, items_as_tried: Iterable[Item]) -> Plan:
    """The earlier plan with today's inputs, if they differ only in utterances that had failed."""
    if earlier.get(INPUTS) != plan[INPUTS] and earlier.get(INPUTS) == _digest(items_as_tried):
        return {**earlier, INPUTS: plan[INPUTS]}
    return earlier


def write_plan(folder: Path, plan: Plan) -> None:
    """Call this only when no shard is left that the plan does not cover."""
    write_file(folder / "plan.json", json.dumps(plan, indent=1).encode())


def earlier_plan(folder: Path) -> Plan | None:
    """The plan of the shards in a folder, if there are any."""
    path = folder / "plan.json"
    if not path.exists() or not any(folder.glob("shard.*.json")):
        return None
    try:
        earlier = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise KaldiMfError(f"{path} is damaged. {START_ANEW}") from None
    if earlier.get("version") not in range(1, VERSION + 1):
        raise KaldiMfError(f"{path} is from a newer release. Upgrade kaldi-mf to go on with it")
    return earlier


def shards_may_stay(
    earlier: Plan, plan: Plan, conversion: Conversion, items: Sequence[Item]
) -> bool:
    """Whether the earlier plan gives what this one would. Raises if the request has changed."""
    if earlier["version"] == 1:
        earlier = _from_version_1(earlier, plan, conversion, items)
    else:  # the shards' own records say which shipped models they used
        earlier = {**earlier, SHIPPED_MODEL: None}
    # An option that one of the two releases lacks counts as being at its default.
    options = declared(FrontEndOptions, ConversionOptions)
    defaults = {name: field.default for name, field in options.items()}
    differences = [
        _how_it_was(name, earlier.get(name, defaults.get(name)))
        for name in (*defaults, INPUTS, REQUEST)
        if earlier.get(name, defaults.get(name)) != plan.get(name, defaults.get(name))
    ]
    if differences:
        raise KaldiMfError(
            f"The shards in {conversion.destination.folder} come from another run: "
            f"{'; '.join(differences)}. {START_ANEW}"
        )
    earlier = {STRENGTH: _unrecorded_strength(earlier), **earlier}
    for name in (FEATURES, SHIPPED_MODEL, STRENGTH, NETWORK, INTAKE, EXTRACTOR, AUDIO_FOUND):
        if earlier.get(name) != plan.get(name):
            logger.warning(
                "Since this conversion began, %s has changed. "
                "Its finished shards are made again, so that the corpus is all of one kind",
                name,
            )
            return False
    return True


def _how_it_was(name: str, value: Any) -> str:
    if name == INPUTS:
        return f"{name} was another"
    return f"{name} was {'not given' if value is None else value}"


def _from_version_1(old: Plan, plan: Plan, conversion: Conversion, items: Sequence[Item]) -> Plan:
    """A plan of version 1 in the terms of today's, which is `plan`."""
    earlier = dict(old)
    filterbank = earlier.pop("fbank_config", None)
    fbank = build(FbankOptions, filterbank) if filterbank else None
    # It kept the filterbank that it used, but not whether the user had asked for that.
    asked = plan[REQUEST]
    agrees = "feature_type" not in asked or fbank == build(FbankOptions, asked)
    earlier[REQUEST] = asked if agrees else {"feature_type": "fbank", **(filterbank or {})}
    earlier[FEATURES] = Description(fbank=fbank).to_dict()
    if earlier.get("model") in VERSION_1_MODELS and plan["model"] != earlier["model"]:
        earlier[SHIPPED_MODEL] = earlier["model"]
        earlier["model"] = VERSION_1_MODELS[earlier["model"]]
    if isinstance(conversion.source, AudioFolder) and earlier.get(INPUTS) != plan[INPUTS]:
        known = (item for item in items if item.place[0].lower().endswith(VERSION_1_SUFFIXES))
        if earlier.get(INPUTS) == _digest(known):
            earlier[INPUTS] = plan[INPUTS]
            earlier[AUDIO_FOUND] = "less"
    return earlier
