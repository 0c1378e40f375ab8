"""Train the speech priors and the Bayesian classifier on clean log-Mel features.

The input is a table or a lhotse cut manifest, of any size: a random sample of it is kept.

e.g.: kaldi-mf train --fbank-config=conf/fbank.conf scp:data/train/feats.scp exp/mf/final.mfm
See also: train-mask, info
"""

import itertools
import logging

from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import Job
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate
from kaldi_mf.features.sampling import sample_pieces
from kaldi_mf.models.catalogue import assumed_layout
from kaldi_mf.models.model import Model
from kaldi_mf.pipeline.options import FeatureOptions
from kaldi_mf.priors.training import PriorOptions, PriorTrainer, train_audio_classifier
from kaldi_mf.tables.audio import audio_entries

logger = logging.getLogger(__name__)

ARGUMENTS = "<clean-feats-rspecifier> <model-out>"
OPTIONS = PriorOptions, FeatureOptions, inputs.CueOptions
CLASSIFIER_RECORDINGS, CLASSIFIER_SECONDS = 300, 10


def run(job: Job, source: str, destination: str) -> None:
    options, output = job.get(PriorOptions), job.files.output(destination)
    utterances, fbank = inputs.training_features(job, source, inputs.described_fbank(job))
    pieces, seen = sample_pieces(utterances, options.max_frames, options.seed)
    counts = job.summary
    if not pieces:
        raise KaldiMfError("The features are empty or digital silence. Training needs speech")
    layout = fbank.layout if fbank else assumed_layout(pieces[0].shape[1])
    if not fbank:
        logger.info("No --fbank-config was given, so the features are taken for %s", layout)
    trainer = PriorTrainer(pieces, layout, options, job.options.num_threads)
    logger.info("Training on %d of %d frames", trainer.frames, seen)
    parts = trainer.train()
    if audio := job.get(inputs.CueOptions).read_audio:
        fbank = fbank or FbankOptions.of(layout)
        entries = itertools.islice(audio_entries(audio, job.files), CLASSIFIER_RECORDINGS)
        longest = int(CLASSIFIER_SECONDS * fbank.sample_frequency)
        recordings = job.results(
            entries, lambda sound: at_sample_rate(sound.samples, sound.rate, fbank)[:longest]
        )
        parts.append(train_audio_classifier((x for _, x in recordings), fbank, options.seed))
    note = f"{trainer.count} components, {trainer.frames} frames, seed {options.seed}"
    output.write(Model(layout, {}).with_parts(*parts, priors=note).to_bytes())
    job.summary = f"Wrote {destination}. {counts}"
