"""Adaptation to any kind of corpus, for the command and for Python."""

import dataclasses
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.base.options import build, declared, from_keywords, shows_keywords
from kaldi_mf.corpus.source import ReadingOptions
from kaldi_mf.description import history, stored_description
from kaldi_mf.description.description import Description, requested_values
from kaldi_mf.description.watch import TableWatch
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.keywords import AdaptKeywords
from kaldi_mf.pipeline.options import DESCRIBING, FrontEndOptions
from kaldi_mf.tables.streams import Files, naming
from kaldi_mf.training.adaptation_options import AdaptOptions

if TYPE_CHECKING:
    from torch import nn
    from typing_extensions import Unpack

    from kaldi_mf.corpus.spoken import Opened
    from kaldi_mf.training.excerpts import Spoken
    from kaldi_mf.training.teacher import Teacher

Corpus = str | os.PathLike[str] | Iterable[ArrayLike]


@shows_keywords(AdaptKeywords, FrontEndOptions, AdaptOptions, ReadingOptions)
def adapt(
    clean: Corpus,
    model_out: str | os.PathLike[str],
    *,
    recogniser: "str | os.PathLike[str] | nn.Module | None" = None,
    paired: Corpus | None = None,
    noise_feats: Corpus | None = None,
    noisy_feats: Corpus | None = None,
    num_threads: int | None = None,
    allow_pipes: bool = True,
    **options: "Unpack[AdaptKeywords]",
) -> dict[str, tuple[float, float]]:
    """Fit the shipped model to the clean speech of a corpus. It needs the `train` extra.

    Args:
        clean: An rspecifier, a data directory, a folder of audio, a cut manifest or a Shar folder,
            or else the (frames, columns) features of each utterance. It is read once, in flat
            memory.
        model_out: The file to write, for the keyword `model`. The same call resumes after a stop.
        recogniser: A frozen recogniser to learn through: Kaldi's `final.mdl`, its folder or a Vosk
            folder; `hf:<name>`; `<module>:<function>`; or a torch module from (batch, frames,
            columns) features and their lengths to (batch, steps, k) scores or embeddings.
        paired: Far recordings of the utterances in `clean`, under the same keys.
        noise_feats: Features of your own noise, to use beside the package's.
        noisy_feats: Features of noisy speech, whose pauses give noise.
        num_threads: By default one for each core, up to four.
        allow_pipes: Run the `command |` entries of script files.
        **options: The options of `kaldi-mf adapt`, such as `max_minutes` and `mfcc_config`.

    Returns:
        For each part that was fitted, the error left on held-out speech before and after, as
        shares of that in untouched features. The second is never the greater. With a recogniser
        the error is its divergence, and else that of the cepstra.

    Raises:
        KaldiMfError: If an option is wrong, or the features are too few or not as described.

    Example:
        >>> errors = kaldi_mf.adapt([speech, speech[::-1]], "my.mfm", num_steps=1, max_minutes=0.1)
        >>> before, after = errors["network"]
        >>> after <= before
        True
        >>> kaldi_mf.reconstruct(noisy, model="my.mfm").shape
        (200, 23)
    """
    began = time.monotonic()
    from kaldi_mf.corpus.responses import read_rooms
    from kaldi_mf.training.adaptation import Adaptation, Inputs, usable_cores
    from kaldi_mf.training.teacher import Teacher

    values: dict[str, Any] = dict(options)
    requested = requested_values(*(values.pop(name, None) for name in DESCRIBING))
    check_features = values.pop("check_features", True)
    reading = build(
        ReadingOptions, {n: values.pop(n) for n in declared(ReadingOptions) if n in values}
    )
    for name in ("model", "rooms"):
        if values.get(name) is not None:
            values[name] = os.fspath(values[name])
    settings = from_keywords(AdaptOptions, values)

    path = os.fspath(model_out)
    if path.endswith(".mfm") and not path.startswith("|"):
        with naming("write", path):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Files(allow_pipes) as files:
        output = files.output(path)
        checkpoints = path if output.target else None
        adaptation = Adaptation(settings, num_threads or usable_cores(), checkpoints, began)
        teacher = None if recogniser is None else Teacher(recogniser)
        _check_teacher(teacher, settings, has_pairs=paired is not None)
        speech = _open_clean(clean, files, requested, reading, teacher)
        history.warn_if_reconstructed("The clean speech", speech.made_by, history.AS_CLEAN)
        front_end = FrontEnd(
            model=settings.model, trained_on=settings.trained_on, description=speech.description
        )

        def utterances(corpus: "Opened", is_speech: bool = True) -> "Iterator[Spoken]":
            watch = TableWatch(front_end.description, front_end.look_at, doubts_rate=False)
            return corpus.utterances(watch if check_features and is_speech else None)

        def alike(corpus: Corpus, **how: Any) -> "Opened":
            return _open_alike(corpus, files, speech.description, requested, **how)

        # Far audio is dereverberated, as it will be where the model is used.
        as_in_use = {"options": reading, "front_end": {}}
        inputs = Inputs(
            clean=utterances(speech),
            noise=None if noise_feats is None else utterances(alike(noise_feats), is_speech=False),
            noisy=None if noisy_feats is None else utterances(alike(noisy_feats)),
            paired=None if paired is None else utterances(alike(paired, **as_in_use)),
            rooms=read_rooms(settings.rooms, files),
            teacher=teacher,
        )
        model, errors = adaptation.run(front_end, inputs)
        output.write(model.to_bytes())
    adaptation.remove_checkpoints()  # only now is the model in place
    return dict(errors)


def _check_teacher(teacher: "Teacher | None", settings: AdaptOptions, has_pairs: bool) -> None:
    if settings.parts == "priors" and (teacher or has_pairs):
        raise UsageError(
            "Only a network learns from --recogniser or --paired. Say --parts=network,priors"
        )
    if teacher and teacher.reads_audio and has_pairs:
        raise UsageError(
            "Pairs are aligned as features, and this recogniser reads audio. Drop --paired"
        )


def _open_clean(
    corpus: Corpus,
    files: Files,
    requested: Mapping[str, Any],
    options: ReadingOptions,
    teacher: "Teacher | None",
) -> "Opened":
    """Where neither a config nor the corpus says what the features are, the recogniser does."""
    from kaldi_mf.corpus.spoken import open_spoken

    if teacher and teacher.reads_audio and not _holds_only_features(corpus):
        options = dataclasses.replace(options, from_audio=True)
    opened = open_spoken(corpus, files, requested, options)
    if teacher is None:
        return opened
    wanted = teacher.requested(requested, opened.is_audio)
    is_open = (opened.is_audio and not options.extractor_config) or not opened.description.fbank
    return (
        open_spoken(corpus, files, wanted, options) if is_open and wanted != requested else opened
    )


def _holds_only_features(corpus: Corpus) -> bool:
    if not isinstance(corpus, str | os.PathLike):
        return True
    features, audio = (os.path.join(corpus, name) for name in ("feats.scp", "wav.scp"))
    return os.path.isfile(features) and not os.path.isfile(audio)


def _open_alike(
    corpus: Corpus,
    files: Files,
    description: Description,
    requested: Mapping[str, Any],
    options: ReadingOptions | None = None,
    front_end: Mapping[str, Any] | None = None,
) -> "Opened":
    """Another input, which must be described as the clean speech is."""
    from kaldi_mf.corpus.spoken import open_spoken

    options = options or ReadingOptions()
    if isinstance(corpus, str) and not options.from_audio:
        stored_description.check_alike(corpus, description, requested)
    asked = {} if options.extractor_config else description.to_dict()
    opened = open_spoken(corpus, files, asked, options, front_end)
    found = opened.description
    if found.fbank and description.fbank and not found.layout.resembles(description.layout):
        raise KaldiMfError(f"{corpus} holds {found}, and the clean speech {description}")
    return opened
