"""AN4's test part in noise, and the two recognisers that can judge a front end on it."""

import argparse
import functools
import sys
import tempfile
from collections import defaultdict

from common import PROGRAM, head, measure, row

# isort: split
import mixtures
import numpy as np
import speech
from recognisers import GmmHmm

import kaldi_mf
from egs.common.scoring import WordErrors

Table = dict[str, np.ndarray]


class EmbeddedTestSet:
    """The tables of `mixtures.py` in a folder, and the recogniser that judges them."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.work = options.work
        mixtures.write_tables(self.work)

    @functools.cached_property
    def _recogniser(self) -> GmmHmm:
        return GmmHmm(self.work)

    def audio(self):
        return ((key, clean + noise) for key, clean, noise in mixtures.mixtures())

    def word_error_rates(self, features: Table) -> dict[str, float]:
        """In per cent, by condition."""
        judge = WordErrors({recording.key: recording.text for recording in speech.an4("report")})
        heard = defaultdict(dict)
        for key, text in zip(features, self._recogniser.transcribe(features.values()), strict=True):
            condition, utterance = key.split("-", 1)
            heard[condition][utterance] = text.split()
        return {name: round(float(judge.rate(judge.errors(h))), 1) for name, h in heard.items()}


class Yardstick:
    """The same tables as the yardstick makes them, and its recogniser."""

    def __init__(self, options: argparse.Namespace) -> None:
        script = options.shared / "yardstick/yardstick.py"
        if not script.is_file():
            raise SystemExit(f"{script} is missing. Give --shared, or drop --yardstick")
        sys.path.append(str(script.parent))
        self.work = options.work / "yardstick"
        if not (self.work / "oracle.ark").exists():
            measure(script, "make", self.work, program=PROGRAM[:1])
            tables = (f"ark:{self.work}/{name}.ark" for name in ("speech", "noise", "oracle"))
            measure("compute-oracle-mask", *tables)

    def audio(self):
        import yardstick

        parts = yardstick.mixtures("test", None, list(mixtures.SNRS_DB))
        return ((key, clean + noise) for key, clean, noise in parts)

    def word_error_rates(self, features: Table) -> dict[str, float]:
        import yardstick

        rates = yardstick.word_error_rates(features)
        return {name: rate for name, rate in rates.items() if name != "noisy_mean"}


class Judge:
    """Prints a table of word error rates, a row for each system."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.test_set = Yardstick(options) if options.yardstick else EmbeddedTestSet(options)
        self.work = self.test_set.work
        self.noisy = f"ark:{self.work}/noisy.ark"
        head("System", "Clean", "10 dB", "0 dB", "Noisy mean", "By condition")

    def features(self, name: str, features: Table) -> None:
        """Report on a processed copy of the noisy table."""
        rates = self.test_set.word_error_rates(features)
        by_snr = [
            float(np.mean([rates[key] for key in rates if key.endswith(f"_{snr_db:02}")]))
            for snr_db in mixtures.SNRS_DB
        ]
        row(name, rates["clean"], *by_snr, float(np.mean(by_snr)), rates)

    def reconstruction(self, name: str, *flags: str) -> None:
        """Report on `kaldi-mf reconstruct` with these flags."""
        with tempfile.TemporaryDirectory() as folder:
            measure("reconstruct", *flags, self.noisy, f"ark:{folder}/out.ark")
            self.features(name, dict(kaldi_mf.read_table(f"ark:{folder}/out.ark")))
