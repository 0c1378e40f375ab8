"""What the experiments share: test sets, recognisers, and the systems under comparison."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import embedded
import numpy as np
from embedded import Table
from recogniser.hmm import ACOUSTIC_SCALE, Decoder

import kaldi_mf
from kaldi_mf.base.threads import ordered_map
from kaldi_mf.cli.main import run
from kaldi_mf.corpus.corruption import CorruptionOptions, Corruptor, Parts
from kaldi_mf.evaluation.intervals import Bootstrap
from kaldi_mf.evaluation.word_errors import word_counts, word_errors
from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.tables.audio import AudioLoader
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.text import read_map

Choice = TypeVar("Choice")
CEPSTRA = 13
MEL = FbankOptions()
RATE_MAP = FbankOptions(rate_map=True, num_mel_bins=64, low_freq=50)


class TestSet:
    """Corrupted utterances with their parts."""

    def __init__(self, parts: Mapping[str, Parts], fbank: FbankOptions = MEL) -> None:
        self.parts = parts
        self.fbank = fbank
        self.noisy = {key: compute_fbank(p.mixture, fbank) for key, p in parts.items()}
        self._oracle: dict[float, Table] = {}

    @functools.cached_property
    def clean(self) -> Table:
        """The features before the corruption."""
        return {key: compute_fbank(p.clean, self.fbank) for key, p in self.parts.items()}

    def oracle(self, threshold_db: float = 0.0) -> Table:
        """Masks of the cells whose SNR is above the threshold."""
        if threshold_db not in self._oracle:
            masks = {key: p.mask(self.fbank, threshold_db) for key, p in self.parts.items()}
            self._oracle[threshold_db] = masks
        return self._oracle[threshold_db]

    def a_priori(self, within_db: float) -> Table:
        """The a-priori masks of Cooke et al.: cells that noise has changed by less than this."""
        options = {"from_noisy": True, "within_db": within_db}
        return {
            k: kaldi_mf.compute_oracle_mask(self.clean[k], y, **options)
            for k, y in self.noisy.items()
        }


class Bench:
    """The data of `run.sh`, and the models trained on it. Errors are (utterances,) counts."""

    def __init__(self, folder: Path, threads: int, training_noises: str) -> None:
        self.data = folder / "data"
        self.out = folder / "exp/experiments"
        self.threads = threads
        self.training_noises = training_noises
        self.out.mkdir(parents=True, exist_ok=True)
        self.text = read_map(self.data / "clean/text")
        self.scoring = Bootstrap(word_counts(self.text))
        self.noises = read_map(self.data / "noises.scp")
        self.speakers: dict[str, str] = {}
        self._decoders: dict[tuple[str, float], Decoder] = {}
        self.audio = {}
        for part in ("train", "clean"):
            self.speakers |= read_map(self.data / part / "utt2spk")
            script = read_map(self.data / part / "wav.scp")
            self.audio[part] = {key: AudioLoader(Files()).load(at) for key, at in script.items()}

    def each(self, work: Callable[[str], object], keys: Mapping[str, object]) -> dict:
        """`work(key)` by key, on several threads."""
        return dict(zip(keys, ordered_map(work, keys, self.threads), strict=True))

    def by_speaker(self, choices: Sequence[Choice], part: str) -> dict[str, Choice]:
        """For each utterance its speaker's choice. The speakers take the choices in turn.

        Cepstral means are taken by speaker, and would fit none of a mixture of conditions.
        """
        speakers = sorted({self.speakers[key] for key in self.audio[part]})
        chosen = dict(zip(speakers, itertools.cycle(choices)))
        return {key: chosen[self.speakers[key]] for key in self.audio[part]}

    def corrupted(self, noises=(None,), part: str = "clean", **options) -> dict[str, Parts]:
        """Each speaker gets one of the noises."""
        corruptors = [Corruptor(CorruptionOptions(add_noise=n, **options), Files()) for n in noises]
        chosen = self.by_speaker(corruptors, part)
        return {key: chosen[key].corrupt(key, sound) for key, sound in self.audio[part].items()}

    def in_all_noises(self, snr_db: float) -> dict[str, Parts]:
        """The test part, each speaker in white noise or one of the test noises."""
        return self.corrupted(sorted({"white", *self.noises.values()}), snr_db=snr_db)

    def clean_training(self, fbank: FbankOptions = MEL) -> Table:
        """The features of the training part."""
        audio = self.audio["train"]
        return self.each(lambda key: compute_fbank(audio[key].samples, fbank), audio)

    @functools.cached_property
    def model(self) -> Path:
        """Priors from AN4's training part alone, as the papers train theirs on their own corpus."""
        if not (path := self.out / "priors.mfm").exists():
            kaldi_mf.write_table(table := f"ark:{self.out}/train.ark", self.clean_training())
            options = f"--num-threads={self.threads}", f"--read-audio=scp:{self.data}/train/wav.scp"
            if run(["train", *options, table, str(path)]):
                raise SystemExit("Training the priors failed")
        return path

    def cepstra(self, log_mel: Table) -> Table:
        """MFCC, less each speaker's mean."""
        mfcc = {key: kaldi_mf.fbank_to_mfcc(x, use_energy=False) for key, x in log_mel.items()}
        return embedded.without_speaker_means(mfcc, self.speakers)

    def decoder(
        self, name: str, features: Callable[[], Table], scale: float = ACOUSTIC_SCALE
    ) -> Decoder:
        """The recogniser of this name. It is trained on `features()` once, and kept on disk."""
        if (name, scale) not in self._decoders:
            if not (path := self.out / f"{name}.npz").exists():
                text = read_map(self.data / "train/text")
                lexicon = self.data / "dict/lexicon.txt"
                embedded.save(embedded.train(features(), text, lexicon), path)
            self._decoders[name, scale] = Decoder(embedded.load(path), scale)
        return self._decoders[name, scale]

    def clean_decoder(self, scale: float = ACOUSTIC_SCALE) -> Decoder:
        """The recogniser that was trained on the cepstra of clean speech."""
        return self.decoder("mfcc", lambda: self.cepstra(self.clean_training()), scale)

    def alignments(self) -> Table:
        """The (frames,) states of `clean_decoder` in each training utterance that it can align."""
        decoder = self.clean_decoder()
        text = read_map(self.data / "train/text")
        found = {
            key: decoder.alignment(kaldi_mf.add_deltas(cepstra), text[key].split())
            for key, cepstra in self.cepstra(self.clean_training()).items()
        }
        return {key: states for key, states in found.items() if states is not None}

    def _errors(
        self, decoder: Decoder, features: Table, masks: Table | None, missing: str
    ) -> np.ndarray:
        heard = self.each(
            lambda key: embedded.heard(decoder, features[key], masks and masks[key], missing),
            features,
        )
        return word_errors(self.text, heard)

    def errors_on_cepstra(self, log_mel: Table, decoder: Decoder | None = None) -> np.ndarray:
        """By default under the recogniser that was trained on clean speech."""
        decoder = decoder or self.clean_decoder()
        return self._errors(decoder, self.cepstra(log_mel), None, "none")

    def errors_on_spectra(
        self,
        features: Table,
        masks: Table | None = None,
        missing: str = "none",
        fbank: FbankOptions = MEL,
    ) -> np.ndarray:
        """Without mean removal. The bins are correlated, so more of them get a lower scale."""
        name = f"spectra-{fbank.num_mel_bins}"
        scale = ACOUSTIC_SCALE * CEPSTRA / fbank.num_mel_bins
        decoder = self.decoder(name, lambda: self.clean_training(fbank), scale)
        return self._errors(decoder, features, masks, missing)

    def reconstructed(self, test: TestSet, masks: Table | None = None, **options) -> Table:
        """By `FrontEnd(**options)`, with AN4's own priors unless the options name a model."""
        front_end = kaldi_mf.FrontEnd(**{"model": self.model} | options)
        return self.each(
            lambda key: front_end.reconstruct(test.noisy[key], masks and masks[key]), test.noisy
        )

    def masks(self, test: TestSet, mask: str, **options) -> Table:
        """The masks of the estimator that `mask` names."""
        model = self.model if test.fbank == MEL else None
        front_end = kaldi_mf.FrontEnd(
            mask=mask, model=model, fbank_config=vars(test.fbank), **options
        )
        return self.each(
            lambda k: front_end.compute_mask(test.noisy[k], audio=test.parts[k].mixture), test.noisy
        )
