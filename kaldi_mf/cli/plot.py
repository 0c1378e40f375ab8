"""Draw one utterance: noisy, its mask, its reconstruction and, if it is given, the clean speech.

e.g.: kaldi-mf plot --key=utt1 --methods=neural,hmm-tgi --clean=scp:clean.scp scp:noisy.scp utt1.png
"""

from dataclasses import dataclass

from kaldi_mf.base.errors import KaldiMfError, UtteranceError
from kaldi_mf.base.options import option
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import Job
from kaldi_mf.cli.picture import draw
from kaldi_mf.features.columns import Columns, as_matrix
from kaldi_mf.models import catalogue
from kaldi_mf.pipeline.options import FrontEndOptions


@dataclass(frozen=True, kw_only=True)
class PlotOptions(inputs.MaskInputOptions):
    key: str | None = option(None, "The utterance; by default the first")
    clean: str | None = option(None, "Rspecifier of the clean features")
    methods: str | None = option(None, "Several methods, with commas. The mask is the first one's")


ARGUMENTS = "<feats-rspecifier> <picture.png>"
OPTIONS = PlotOptions, FrontEndOptions


def run(job: Job, rspecifier: str, destination: str) -> None:
    options, fbank = job.get(PlotOptions), inputs.described_fbank(job)
    methods = options.methods.split(",") if options.methods else [job.values.get("method")]
    front_ends = {name or "reconstructed": inputs.front_end(job, method=name) for name in methods}
    entry = next((e for e in job.matrices(rspecifier) if options.key in (None, e[0])), None)
    if not entry:
        raise KaldiMfError(f"{rspecifier} has no utterance {options.key or ''}".strip())
    (key, load), columns = entry, Columns(fbank)
    try:
        noisy, mask, clean = (
            load(),
            job.beside(options.read_masks)(key)(),
            job.beside(options.clean)(key)(),
        )
        if not noisy.size or (clean is not None and as_matrix(clean).shape != noisy.shape):
            raise UtteranceError("it is empty, or its clean features have another shape")
        results = {name: front_end.run(noisy, mask) for name, front_end in front_ends.items()}
    except UtteranceError as error:
        raise KaldiMfError(f"Cannot draw {key}: {error}") from None
    panels = {name: result.features for name, result in results.items()}
    panels |= {} if clean is None else {"clean": clean}
    panels = {name: columns.log_power(features) for name, features in panels.items()}
    layout = fbank.layout if fbank else catalogue.assumed_layout(noisy.shape[1])
    if not fbank and (model := job.values.get("model")):
        layout = catalogue.named_model(model).layout
    shown_mask = next(iter(results.values())).mask[:, columns.bins]
    picture = draw(columns.log_power(noisy), shown_mask, panels, layout, destination)
    job.files.output(destination).write(picture)
    job.summary = f"Drew {key} in {destination}"
