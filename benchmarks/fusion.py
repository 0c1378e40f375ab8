"""Why the prior adds nothing to the network in `fused`, for docs/methods.md.

    python benchmarks/fusion.py

It compares the prior's correction with the error that the network really made, on the tuning
speech at 0 dB, for several weights of the prior.
"""

import itertools

from common import head, row, setting

# isort: split
import numpy as np
import speech

import kaldi_mf
from kaldi_mf.reconstruction import fused

VARIANCE_SHARES = (0.05, 0.3, 1.0, 3.0)


def cosine(first: np.ndarray, second: np.ndarray) -> str:
    return f"{np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second):.2f}"


def main() -> None:
    setting(__doc__)
    recordings = speech.sentences("tune")[::20]
    pairs = zip(recordings, itertools.cycle(speech.noises("tune").values()))
    noisy = [kaldi_mf.compute_fbank(r.samples + speech.noise_for(r, n, 0)) for r, n in pairs]
    clean = np.vstack([kaldi_mf.compute_fbank(recording.samples) for recording in recordings])
    guess = np.vstack([kaldi_mf.reconstruct(features) for features in noisy])
    errors = clean - guess
    share = np.mean(errors.mean(axis=1) ** 2) / np.mean(errors**2)
    print(f"{share:.0%} of the network's squared error is common to all the bins of a frame.")

    head("The prior's weight", "Correlation with the error", "Squared error over the network's")
    for weight in VARIANCE_SHARES:
        fused.VARIANCE_SHARE = weight
        estimate = np.vstack([kaldi_mf.reconstruct(x, method="fused") for x in noisy])
        ratio = np.mean((clean - estimate) ** 2) / np.mean(errors**2)
        row(f"{weight:g}", cosine(estimate - guess, errors), f"{ratio:.3f}")


if __name__ == "__main__":
    main()
