"""lhotse cut manifests: as training data, and as the source and result of a conversion."""

import contextlib
import functools
import gzip
import itertools
import json
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UtteranceError, excerpt, require
from kaldi_mf.corpus.shard import Access, ConversionOptions, Corpus, Item, Record
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate
from kaldi_mf.tables.limits import MAX_MANIFEST_LINE
from kaldi_mf.tables.readers import Entries
from kaldi_mf.tables.specifiers import is_manifest
from kaldi_mf.tables.streams import Files, describe
from kaldi_mf.tables.text import decoded_lines

CUSTOM_NAMES = {"masks": "mask", "variances": "variances"}


def _cut(fields: dict[str, Any]) -> Any:
    # lhotse takes the dictionary apart as it reads it.
    return require("lhotse.cut.set", "lhotse").deserialize_cut(json.loads(json.dumps(fields)))


def read_cuts(name: str) -> Iterator[dict[str, Any]]:
    """Each cut's fields. They stay a dictionary, so that nothing is lost in carrying them over."""
    require("lhotse", "lhotse")
    place = describe(name)
    try:
        with Files().input(name) as stream:
            text: Any = (
                gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream
            )
            lines = decoded_lines(text, name, limit=MAX_MANIFEST_LINE)
            if ".jsonl" not in Path(name).suffixes[-2:]:
                whole = json.loads(" ".join(line for _, line in lines))
                lines = (
                    (f"{describe(name)}, cut {n}", json.dumps(c)) for n, c in enumerate(whole, 1)
                )
            for place, line in lines:
                if "type" not in (fields := json.loads(line)):
                    raise KaldiMfError(f"{place} is no cut. Make cuts with CutSet.from_manifests")
                _cut(fields)
                yield fields
    except KaldiMfError:
        raise
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        AssertionError,
        EOFError,
        zlib.error,
    ) as error:
        raise KaldiMfError(f"{place} is damaged, or no lhotse cut: {error!s:.200}") from None


def _has_log_mel(cut: Any) -> bool:
    # MFCC beside audio is of no use, and the audio is.
    return bool(cut.has_features and not ("mfcc" in cut.features_type and cut.has_recording))


def _filterbank(cut: Any, given: FbankOptions | None, from_audio: bool) -> FbankOptions:
    """Unless it is given, lhotse's default, with the bins and the rates that the cut shows."""
    if given:
        return given
    stored = _has_log_mel(cut) and not from_audio
    bins, shift = (cut.num_features, 1000 * cut.frame_shift) if stored else (80, 10.0)
    rate = cut.sampling_rate if stored else 16000
    return FbankOptions(num_mel_bins=bins, high_freq=-400, sample_frequency=rate, frame_shift=shift)


@functools.cache
def _extractor(fbank: FbankOptions) -> Any:
    from lhotse import Fbank, FbankConfig

    same = ("low_freq", "high_freq", "use_energy", "raw_energy", "window_type", "remove_dc_offset")
    config = FbankConfig(
        sampling_rate=int(fbank.sample_frequency),
        frame_length=fbank.frame_length / 1000,
        frame_shift=fbank.frame_shift / 1000,
        preemph_coeff=fbank.preemphasis_coefficient,
        num_filters=fbank.num_mel_bins,
        use_fft_mag=not fbank.use_power,
        **{name: getattr(fbank, name) for name in same},
    )
    return Fbank(config)


def _with_features(cut: Any, writer: Any, key: str, values: Array, fbank: FbankOptions) -> Any:
    """Their type is lhotse's own, so that training needs no import of ours to pad or mix them."""
    from lhotse import Features, MonoCut
    from lhotse.cut.data import DataCut
    from lhotse.utils import fastcopy

    if not isinstance(cut, DataCut):  # as lhotse does it, a mixture becomes a cut without audio
        supervisions = [fastcopy(s, recording_id=cut.id, channel=0) for s in cut.supervisions]
        tracks = [track.cut for track in getattr(cut, "tracks", ())]
        custom = {k: v for part in (*tracks[::-1], cut) for k, v in (part.custom or {}).items()}
        cut = MonoCut(cut.id, 0, cut.duration, 0, supervisions, custom=custom or None)
    features = Features(
        type="kaldi-fbank",
        num_frames=len(values),
        num_features=values.shape[1],
        frame_shift=fbank.frame_shift / 1000,
        sampling_rate=int(fbank.sample_frequency),
        start=cut.start,
        duration=cut.duration,
        storage_type=writer.name,
        storage_path=str(writer.storage_path),
        storage_key=writer.write(key, values),
        recording_id=cut.recording_id if cut.has_recording or cut.has_features else cut.id,
        channels=cut.channel,
    )
    return fastcopy(cut, features=features)


def _features(cut: Any, fbank: FbankOptions, from_audio: bool = False, channel: int = -1) -> Array:
    try:
        if _has_log_mel(cut) and not from_audio:
            return cut.load_features()
        if not cut.has_recording:
            raise UtteranceError("the cut has no audio")
        samples = cut.load_audio()
        if len(samples) <= channel or (channel < 0 and len(samples) > 1):
            raise UtteranceError(
                f"the cut has {len(samples)} channel(s): choose one with --channel"
            )
        samples = at_sample_rate(samples[max(channel, 0)], cut.sampling_rate, fbank)
        return _extractor(fbank).extract(samples, int(fbank.sample_frequency))
    except (KaldiMfError, MemoryError):
        raise
    except Exception as error:  # lhotse and its backends raise all kinds
        raise UtteranceError(
            f"lhotse cannot load it: {' '.join(str(error).split()):.300}"
        ) from None


def cut_entries(
    name: str, given: FbankOptions | None
) -> tuple[Entries[Array], FbankOptions | None]:
    """The log-Mel features of a manifest's cuts, and their filterbank."""
    if (first := next(read_cuts(name), None)) is None:
        return iter(()), given
    fbank = _filterbank(_cut(first), given, False)
    return ((f["id"], functools.partial(_features, _cut(f), fbank)) for f in read_cuts(name)), fbank


def _sources(fields: Any) -> Iterator[str]:
    """The files that a cut's fields name."""
    if isinstance(fields, dict):
        if fields.get("type") == "file":
            yield fields["source"]
        if path := fields.get("storage_path"):
            yield from (path, os.path.join(path, str(fields.get("storage_key"))))
    for inner in (
        fields.values() if isinstance(fields, dict) else fields if isinstance(fields, list) else ()
    ):
        yield from _sources(inner)


class CutCorpus(Corpus):
    def __init__(
        self, source: Path, target: Path, options: ConversionOptions, fbank: FbankOptions | None
    ) -> None:
        self.options = options
        self.result = target if is_manifest(str(target)) else target / "cuts.jsonl.gz"
        self.owned = self.folder = self.result.with_name(self.result.name + ".mf-shards")
        if options.compress:
            require("lilcom", "lhotse")
        items: dict[str, Item] = {}
        for fields in read_cuts(str(source)):
            if fields["id"] in items:
                raise KaldiMfError(f"Duplicate cut {excerpt(fields['id'])} in {source}. Remove one")
            items[fields["id"]] = Item(fields["id"], json.dumps(fields), _cut(fields).duration)
        self.items = list(items.values())
        first = _cut(json.loads(self.items[0].source)) if items else None
        self.fbank = None if first is None else _filterbank(first, fbank, options.from_audio)

    def paths(self, item: Item) -> list[str]:
        return list(_sources(json.loads(item.source)))

    def outputs(self, record: Record) -> list[str]:
        return [record["stored"]["features"]["storage_path"]]

    def access(self, number: int, files: Files, stack: contextlib.ExitStack) -> Access:
        from lhotse import LilcomChunkyWriter, NumpyFilesWriter

        from kaldi_mf.lhotse import attach_arrays

        options, fbank = self.options, self.fbank
        assert fbank
        # A worker that was given up for lost may still be writing, so each try has its own name.
        path = self.folder / f"feats.{number}.{os.urandom(4).hex()}"
        writer = stack.enter_context(
            (LilcomChunkyWriter if options.compress else NumpyFilesWriter)(path)
        )
        numbers = itertools.count()

        def load(item: Item) -> Array:
            if '"type": "command"' in item.source:
                files.check_entry(f"the audio of {item.key} |")
            return _features(
                _cut(json.loads(item.source)), fbank, options.from_audio, options.channel
            )

        def store(item: Item, arrays: dict[str, Array]) -> dict[str, Any]:
            cut = _cut(json.loads(item.source))
            cut = _with_features(cut, writer, f"{next(numbers):07}", arrays["feats"], fbank)
            extras: dict[str, Any] = {
                CUSTOM_NAMES[name]: a for name, a in arrays.items() if name != "feats"
            }
            return dict((attach_arrays(cut, writer, **extras) if extras else cut).to_dict())

        return Access(load, store)

    def finish(self, records: Callable[[], Iterator[Record]]) -> None:
        as_list = ".jsonl" not in self.result.suffixes[-2:]
        with Files(durable=True) as files:
            output: Any = files.output(str(self.result))
            packed = self.result.suffix == ".gz"
            with (
                gzip.GzipFile("", "wb", 6, output, 0)
                if packed
                else contextlib.nullcontext(output) as text
            ):
                for count, record in enumerate(records()):
                    start = ("," if count else "[") if as_list else ""
                    text.write(f"{start}{json.dumps(record['stored'])}\n".encode())
                text.write(b"]\n" if as_list else b"")
