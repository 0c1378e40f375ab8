"""Apply the reconstruction's gains to audio, for listening and for recognisers that take audio.

The arguments are two tables, or two files. The output is 16-bit WAV of the same length and rate.
By default the gains come from the 80-bin model, or from the 8 kHz one for narrow-band audio.

e.g.: kaldi-mf enhance-wav noisy.flac enhanced.wav
      kaldi-mf enhance-wav scp:wav.scp ark,scp:enhanced.ark,enhanced.scp
"""

import dataclasses
import functools
from dataclasses import dataclass

from kaldi_mf.base.options import option
from kaldi_mf.cli import inputs
from kaldi_mf.cli.job import Job
from kaldi_mf.features.fbank import FbankOptions, at_sample_rate, compute_fbank
from kaldi_mf.features.waveform import with_gains
from kaldi_mf.masks.utterance import NATS_PER_DB
from kaldi_mf.models import catalogue
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.options import MethodOptions
from kaldi_mf.tables.audio import Audio, AudioLoader, encode_wav
from kaldi_mf.tables.specifiers import is_specifier


@dataclass(frozen=True, kw_only=True)
class EnhanceOptions(inputs.AudioOptions):
    max_attenuation_db: float = option(15.0, "The most that a cell is lowered", within=(0, 200))


ARGUMENTS = "<wav-rspecifier|file> <wav-wspecifier|file>"
OPTIONS = EnhanceOptions, MethodOptions


def run(job: Job, source: str, destination: str) -> None:
    options, model = job.get(EnhanceOptions), job.values.get("model")

    @functools.cache
    def analysis(narrow: bool) -> tuple[FbankOptions, FrontEnd]:
        default = catalogue.SHIPPED["8k-23" if narrow else "16k-80"].layout
        fbank = FbankOptions.of(catalogue.named_model(model).layout if model else default)
        fbank = dataclasses.replace(
            fbank, snip_edges=False, allow_downsample=True, allow_upsample=True
        )
        return fbank, inputs.front_end(
            job, fbank_config=dataclasses.asdict(fbank), check_features=False
        )

    def enhance(audio: Audio) -> Audio:
        fbank, front_end = analysis(audio.rate < 12000)
        noisy = compute_fbank(at_sample_rate(*audio, fbank), fbank)
        gains = (front_end.reconstruct(noisy) - noisy).clip(
            -NATS_PER_DB * options.max_attenuation_db
        )
        return Audio(with_gains(*audio, gains, fbank.layout), audio.rate)

    if is_specifier(source) or is_specifier(destination):
        job.run(inputs.audio(job, source), enhance, job.sink(destination))
    else:
        output = job.files.output(destination)
        output.write(encode_wav(enhance(AudioLoader(job.files, options.channel).load(source))))
        job.summary = f"Wrote {destination}"
