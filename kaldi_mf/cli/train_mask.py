"""Train the mask network on clean speech and noise, which are mixed on the fly.

The inputs are tables or lhotse cut manifests. <model-in> is a file or a shipped model. Training
goes on from its network, or else from the nearest shipped one; its other parts are carried over.
A checkpoint is kept in <model-out>.checkpoint, and the same command resumes from it.

e.g.: kaldi-mf train-mask --max-minutes=30 scp:clean.scp scp:noise.scp 16k-23 final.mfm
See also: train, info
"""

import contextlib
import dataclasses
import logging
import os
import zlib
from dataclasses import dataclass

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import Options, option
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import Job
from kaldi_mf.features.sampling import sample_pieces
from kaldi_mf.models import catalogue, checkpoint
from kaldi_mf.models.model import Model
from kaldi_mf.network.per_filterbank import Network
from kaldi_mf.network.training.per_filterbank import (
    NetworkOptions,
    adapted,
    random_network,
    train_network,
)
from kaldi_mf.pipeline.options import FeatureOptions

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StartOptions(Options):
    from_scratch: bool = option(False, "Start from random weights")
    max_frames: int = option(5_000_000, "Sample so many frames of each input", within=(100, 1e9))


ARGUMENTS = "<clean-feats-rspecifier> <noise-feats-rspecifier> <model-in> <model-out>"
OPTIONS = NetworkOptions, StartOptions, FeatureOptions


def _start(model: Model, options: NetworkOptions, from_scratch: bool) -> Network:
    if from_scratch:
        return random_network(model.layout.bins, options)
    source = model if Network.NAME in model.parts else catalogue.nearest(model.layout)
    logger.info("Starting from the network of %s", source.name)
    return adapted(source.part(Network), source.layout, model.layout)


def run(job: Job, speech_source: str, noise_source: str, model_in: str, model_out: str) -> None:
    require("torch", "train")
    options, start_options = job.get(NetworkOptions), job.get(StartOptions)
    model, output = catalogue.named_model(model_in), job.files.output(model_out)

    def sample(source: str) -> list[Array]:
        utterances, fbank = inputs.training_features(job, source, inputs.described_fbank(job))
        pieces = sample_pieces(utterances, start_options.max_frames, options.seed).pieces
        logger.info("%s: %s", source, job.summary)
        bins_differ = pieces and pieces[0].shape[1] != model.layout.bins
        if bins_differ or (fbank and not fbank.layout.resembles(model.layout)):
            raise KaldiMfError(
                f"{source} does not fit {model.name}, which is for {model.layout}. "
                "Make <model-in> from these features with kaldi-mf train"
            )
        return pieces

    speech, noises = sample(speech_source), sample(noise_source)
    start = _start(model, options, start_options.from_scratch)
    checksum = 0
    for values in (*speech, *noises, *start.arrays().values()):
        checksum = zlib.crc32(values.tobytes(), checksum)
    settings = dataclasses.asdict(options) | {"data and first weights": checksum}
    del settings["max_minutes"]  # more time may be granted on resuming
    path = f"{model_out}.checkpoint" if output.target else None
    network = train_network(
        *(speech, noises, model.layout, start, options, job.options.num_threads),
        resume=checkpoint.read(path, settings) if path else None,
        keep=(lambda state: checkpoint.write(path, settings, state)) if path else None,
    )
    note = f"{sum(map(len, speech))} frames of speech, {sum(map(len, noises))} of noise"
    output.write(model.with_parts(network, network=f"{note}, seed {options.seed}").to_bytes())
    job.close()  # the model is in place before its checkpoint goes
    with contextlib.suppress(FileNotFoundError):
        os.unlink(path or "")
    job.summary = f"Wrote {model_out}"
