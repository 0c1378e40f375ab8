"""The front ends under comparison. Each is written as a name and its options, like a command."""

import argparse
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

import kaldi_mf
from egs.common import denoisers
from egs.common.program import fingerprint, read_system, run_kaldi_mf
from egs.common.sources import RATE, read_audio
from egs.orders.local import sphinx
from kaldi_mf.tables.audio import audio_entries
from kaldi_mf.tables.readers import matrix_entries
from kaldi_mf.tables.streams import Files

NAMES = ("none", "enhance-wav", "features", *denoisers.PACKAGES)
Recordings = dict[str, np.ndarray]


class System:
    """`words` are such as `rnnoise --mix=0.1`, with an optional `label: ` in front."""

    def __init__(self, words: str) -> None:
        self.label, self.name, self.options = read_system(words, NAMES)
        if self.name == "none" and self.options:
            raise SystemExit("The system none takes no options")
        if self.name in denoisers.PACKAGES:
            parser = argparse.ArgumentParser(prog=self.name)
            parser.add_argument("--mix", type=float, default=0, help="share of the input to keep")
            parser.add_argument("--dither", type=float, default=0, help="deviation of added noise")
            self._refill = parser.parse_args(self.options)
        is_ours = self.name in ("enhance-wav", "features")
        self.key = f"{self.name}-{fingerprint(self.options, is_ours)}"

    def hear(self, noisy: Recordings, recogniser: sphinx.Recogniser, kept: Path) -> Iterator[str]:
        """A sentence for each recording. The folder `kept` holds denoised copies of them."""
        if self.name == "none":
            return map(recogniser.hear_audio, noisy.values())
        if self.name == "enhance-wav":
            return map(recogniser.hear_audio, self._enhanced(noisy))
        if self.name == "features":
            return map(recogniser.hear_features, self._reconstructed(noisy))
        return map(recogniser.hear_audio, self._denoised(noisy, kept / self.name))

    def _enhanced(self, noisy: Recordings) -> Iterator[np.ndarray]:
        with tempfile.TemporaryDirectory() as folder, Files() as files:
            for key, samples in noisy.items():
                soundfile.write(f"{folder}/{key}.wav", samples.astype(np.int16), RATE)
            Path(folder, "wav.scp").write_text("".join(f"{k} {folder}/{k}.wav\n" for k in noisy))
            run_kaldi_mf(
                "enhance-wav", *self.options, f"scp:{folder}/wav.scp", f"ark:{folder}/out.ark"
            )
            entries = audio_entries(f"ark:{folder}/out.ark", files)
            enhanced = {key: load().samples for key, load in entries}
        return (enhanced[key] for key in noisy)

    def _reconstructed(self, noisy: Recordings) -> Iterator[np.ndarray]:
        with tempfile.TemporaryDirectory() as folder, Files() as files:
            config = Path(folder, "fbank.conf")
            config.write_text(sphinx.FBANK_CONFIG)
            features = {key: sphinx.log_mel(samples) for key, samples in noisy.items()}
            kaldi_mf.write_table(f"ark:{folder}/in.ark", features)
            tables = f"ark:{folder}/in.ark", f"ark:{folder}/out.ark"
            run_kaldi_mf("reconstruct", *self.options, f"--fbank-config={config}", *tables)
            reconstructed = {key: load() for key, load in matrix_entries(tables[1], files)}
        return (reconstructed[key] for key in noisy)

    def _denoised(self, noisy: Recordings, folder: Path) -> Iterator[np.ndarray]:
        """Both denoisers gate pauses to digital silence. --mix and --dither fill them again."""
        folder.mkdir(parents=True, exist_ok=True)
        denoiser = None
        for key, samples in noisy.items():
            if not (path := folder / f"{key}.wav").exists():
                denoiser = denoiser or denoisers.Denoiser(self.name)
                unfinished = path.with_suffix(".unfinished.wav")
                soundfile.write(unfinished, denoiser(samples) / 32768, RATE, "FLOAT")
                unfinished.rename(path)
            blend = (1 - self._refill.mix) * read_audio(path) + self._refill.mix * samples
            yield np.random.default_rng(zlib.crc32(key.encode())).normal(blend, self._refill.dither)
