"""What the experiments share: test sets, recognisers, and the systems under comparison."""

import functools
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import embedded
import numpy as np
from embedded import Table
from recogniser.hmm import ACOUSTIC_SCALE, Decoder
from table import Judge

import kaldi_mf
from kaldi_mf.base.threads import ordered_map
from kaldi_mf.cli.main import run
from kaldi_mf.corpus.corruption import CorruptionOptions, Corruptor, Parts
from kaldi_mf.features.fbank import FbankOptions, compute_fbank
from kaldi_mf.recognition.options import LikelihoodOptions
from kaldi_mf.tables.audio import AudioLoader
from kaldi_mf.tables.streams import Files
from kaldi_mf.tables.text import read_map

MEL = FbankOptions()
RATE_MAP = FbankOptions(rate_map=True, num_mel_bins=64, low_freq=50)


class TestSet:
    """Corrupted utterances with their parts."""

    def __init__(self, parts: Mapping[str, Parts], fbank: FbankOptions = MEL) -> None:
        self.parts, self.fbank = parts, fbank
        self.noisy = {key: compute_fbank(p.mixture, fbank) for key, p in parts.items()}
        self._oracle: dict[float, Table] = {}

    @functools.cached_property
    def clean(self) -> Table:
        return {key: compute_fbank(p.clean, self.fbank) for key, p in self.parts.items()}

    def oracle(self, threshold_db: float = 0.0) -> Table:
        if threshold_db not in self._oracle:
            masks = {key: p.mask(self.fbank, threshold_db) for key, p in self.parts.items()}
            self._oracle[threshold_db] = masks
        return self._oracle[threshold_db]

    def a_priori(self, within_db: float) -> Table:
        options = {"from_noisy": True, "within_db": within_db}
        return {
            k: kaldi_mf.compute_oracle_mask(self.clean[k], y, **options)
            for k, y in self.noisy.items()
        }


class Bench:
    def __init__(self, folder: Path, threads: int, training_noises: str) -> None:
        self.data, self.out = folder / "data", folder / "exp/experiments"
        self.threads, self.training_noises = threads, training_noises
        self.out.mkdir(parents=True, exist_ok=True)
        self.judge = Judge(read_map(self.data / "clean/text"))
        self.noises = read_map(self.data / "noises.scp")
        self.speakers = read_map(self.data / "train/utt2spk") | read_map(
            self.data / "clean/utt2spk"
        )
        self._decoders: dict[str, Decoder] = {}
        self.audio = {}
        for part in ("train", "clean"):
            script = read_map(self.data / part / "wav.scp")
            self.audio[part] = {key: AudioLoader(Files()).load(at) for key, at in script.items()}

    def each(self, work: Callable[[str], object], keys: Mapping[str, object]) -> dict:
        return dict(zip(keys, ordered_map(work, keys, self.threads), strict=True))

    def corrupted(self, noises=(None,), part: str = "clean", **options) -> dict[str, Parts]:
        """Each utterance gets one of the noises."""
        ways = [Corruptor(CorruptionOptions(add_noise=n, **options), Files()) for n in noises]
        audio = self.audio[part].items()
        return {k: ways[zlib.crc32(k.encode()) % len(ways)].corrupt(k, sound) for k, sound in audio}

    def in_all_noises(self, snr_db: float) -> dict[str, Parts]:
        return self.corrupted(sorted({"white", *self.noises.values()}), snr_db=snr_db)

    def clean_training(self, fbank: FbankOptions = MEL) -> Table:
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
        mfcc = {key: kaldi_mf.fbank_to_mfcc(x, use_energy=False) for key, x in log_mel.items()}
        return embedded.without_speaker_means(mfcc, self.speakers)

    def decoder(
        self, name: str, features: Callable[[], Table], scale: float = ACOUSTIC_SCALE
    ) -> Decoder:
        if name not in self._decoders:
            if not (path := self.out / f"{name}.npz").exists():
                text, lexicon = read_map(self.data / "train/text"), self.data / "dict/lexicon.txt"
                embedded.save(embedded.train(features(), text, lexicon), path)
            self._decoders[name] = Decoder(embedded.load(path), scale)
        return self._decoders[name]

    def _errors(
        self, decoder: Decoder, features: Table, masks: Table | None, missing: str
    ) -> np.ndarray:
        options = LikelihoodOptions(missing=missing)

        def words(key: str) -> list[str]:
            return decoder.words(
                decoder.scorer.scores(features[key], masks and masks[key], options)
            )

        return self.judge.errors(self.each(words, features))

    def on_cepstra(self, log_mel: Table, decoder: Decoder | None = None) -> np.ndarray:
        decoder = decoder or self.decoder("mfcc", lambda: self.cepstra(self.clean_training()))
        return self._errors(decoder, self.cepstra(log_mel), None, "none")

    def on_spectra(
        self,
        features: Table,
        masks: Table | None = None,
        missing: str = "none",
        fbank: FbankOptions = MEL,
    ) -> np.ndarray:
        """Without mean removal. The bins are correlated, so more of them get a lower scale."""
        name, scale = f"spectra-{fbank.num_mel_bins}", ACOUSTIC_SCALE * 13 / fbank.num_mel_bins
        decoder = self.decoder(name, lambda: self.clean_training(fbank), scale)
        return self._errors(decoder, features, masks, missing)

    def rebuilt(self, test: TestSet, masks: Table | None = None, **options) -> Table:
        front_end = kaldi_mf.FrontEnd(**{"model": self.model} | options)
        return self.each(
            lambda key: front_end.reconstruct(test.noisy[key], masks and masks[key]), test.noisy
        )

    def masks(self, test: TestSet, mask: str, **options) -> Table:
        model = self.model if test.fbank == MEL else None
        front_end = kaldi_mf.FrontEnd(
            mask=mask, model=model, fbank_config=vars(test.fbank), **options
        )
        return self.each(
            lambda k: front_end.compute_mask(test.noisy[k], audio=test.parts[k].mixture), test.noisy
        )
