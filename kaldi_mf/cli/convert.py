"""Reconstruct a whole corpus: a Kaldi data directory, a lhotse cut manifest or a folder of audio.

The work is done in shards. After a kill at any moment, the same command goes on where it was.
The source is never touched. A data directory's own conf/fbank.conf is used if it has one.

e.g.: kaldi-mf convert --nj=8 data/train data/train_mf
      kaldi-mf convert --nj=8 cuts.jsonl.gz cuts_mf.jsonl.gz
See also: reconstruct
"""

import logging

from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import Job, NothingDone
from kaldi_mf.corpus.conversion import convert, open_corpus
from kaldi_mf.corpus.shard import ConversionOptions
from kaldi_mf.corpus.workers import WorkerOptions
from kaldi_mf.pipeline.options import FrontEndOptions

logger = logging.getLogger(__name__)

ARGUMENTS = "<src> <dst>"
OPTIONS = WorkerOptions, ConversionOptions, FrontEndOptions


def run(job: Job, source: str, destination: str) -> None:
    options = job.get(ConversionOptions)
    if job.options.num_threads > 1:
        logger.warning("convert works in processes: --nj sets their number, not --num-threads")
    corpus = open_corpus(source, destination, options, inputs.described_fbank(job))
    if not corpus.items:
        raise NothingDone(f"Done 0 utterances, 0 failed: {source} holds none")
    front_end = inputs.front_end(job, fbank_config=corpus.fbank and vars(corpus.fbank))
    summary = convert(corpus, front_end, options, job.get(WorkerOptions), job.options.allow_pipes)
    job.summary = f"Done {summary['done']} utterances, {summary['failed']} failed"
