"""Each shipped model on librispeech/dev with the test noises at 5 dB, for docs/models.md."""

import itertools

import numpy as np
import soundfile
from common import head, row, setting

import kaldi_mf
from kaldi_mf.corpus.corruption import scaled_to_snr
from kaldi_mf.features.fbank import compute_fbank, resample
from kaldi_mf.models.catalogue import SHIPPED

NINETY = 1.645
data = setting(__doc__).shared / "data"


def audio(folder: str, rate: float) -> list[np.ndarray]:
    paths = sorted((data / folder).glob("*.flac"))
    return [resample(soundfile.read(path, dtype="int16")[0], 16000, rate) for path in paths]


def left(run, pairs) -> str:
    after, before = np.sum([(((run(y) - x) ** 2).sum(), ((y - x) ** 2).sum()) for y, x in pairs], 0)
    return f"{after / before:.0%}"


def rms(differences) -> str:
    return f"{np.sqrt(np.mean(np.concatenate(list(differences)) ** 2)):.2g}"


def coverage(front_end, pairs) -> str:
    inside = []
    for noisy, clean in pairs:
        features, mask, variances = front_end.run(noisy)
        inside.append((np.abs(features - clean) <= NINETY * np.sqrt(variances))[mask < 0.5])
    return f"{np.concatenate(inside).mean():.0%}"


head(
    *("Model", "Error left", "in 0.3 s of speech", "without pauses", "in one long recording"),
    *("Change of clean speech", "Change by level", "In the 90% interval", "with fused"),
)
for name, fbank in SHIPPED.items():
    rng, pairs = np.random.default_rng(0), []
    noises = audio("noise/test", fbank.sample_frequency)
    for speech, noise in zip(
        audio("librispeech/dev", fbank.sample_frequency), itertools.cycle(noises)
    ):
        noise = noise.take(rng.integers(len(noise)) + np.arange(len(speech)), mode="wrap")
        pairs.append(
            [compute_fbank(x, fbank) for x in (speech + scaled_to_snr(noise, speech, 5), speech)]
        )
    front_end = kaldi_mf.FrontEnd(model=name)
    run = front_end.reconstruct
    peaks = [max(0, x.mean(axis=1).argmax() - 15) for _, x in pairs]
    loud = [x.mean(axis=1) > np.quantile(x.mean(axis=1), 0.4) for _, x in pairs]
    row(
        name,
        left(run, pairs),
        left(run, ((y[t : t + 30], x[t : t + 30]) for (y, x), t in zip(pairs, peaks, strict=True))),
        left(run, ((y[kept], x[kept]) for (y, x), kept in zip(pairs, loud, strict=True))),
        left(run, [[np.vstack(side) for side in zip(*pairs, strict=True)]]),
        rms(run(x) - x for _, x in pairs),
        rms(run(y - 20.79) + 20.79 - run(y) for y, _ in pairs[::8]),
        coverage(front_end, pairs),
        coverage(kaldi_mf.FrontEnd(model=name, method="fused"), pairs[::3]),
    )
