"""pocketsphinx with its stock US English model, fed with audio or with log-Mel features."""

import numpy as np
import pocketsphinx
from scipy.fft import dct

from egs.orders.local.grammar import Grammar

SEARCH = {"bestpath": False, "beam": 1e-80, "pbeam": 1e-80, "wbeam": 1e-60, "silprob": 0.1}

# The model's front end, from its feat.params and the library's defaults.
BINS = 25
LOW_HERTZ = 130
HIGH_HERTZ = 6800
RATE = 16000
FRAME_SAMPLES = 410
SHIFT_SAMPLES = 160
FFT_POINTS = 512
PRE_EMPHASIS = 0.97
ENERGY_FLOOR = 1e-4
CEPSTRA = 13
LIFTER = 22
LARGEST_SUPPRESSION = 20  # as a ratio of powers
SMOOTHED_NEIGHBOURS = 4  # on either side of a bin

# The same filterbank in Kaldi's words, for `kaldi-mf reconstruct`.
FBANK_CONFIG = f"""--num-mel-bins={BINS}
--low-freq={LOW_HERTZ}
--high-freq={HIGH_HERTZ}
--frame-length={1000 * FRAME_SAMPLES / RATE}
--window-type=hamming
--remove-dc-offset=false
--dither=0
"""


class Recogniser:
    """Gives the sentence of the grammar that it hears. One utterance does not affect the next."""

    def __init__(self, grammar: Grammar) -> None:
        self.decoder = pocketsphinx.Decoder(lm=None, loglevel="FATAL", **SEARCH)
        arcs, finals = grammar.automaton()
        end = 1 + max(arc[1] for arc in arcs)  # pocketsphinx takes a single final state
        arcs += [(source, end, *rest) for source, target, *rest in arcs if target in finals]
        self.decoder.add_fsg("orders", self.decoder.create_fsg("orders", 0, end, arcs))
        self.decoder.activate_search("orders")

    def hear_audio(self, samples: np.ndarray) -> str:
        """From (samples,) at 16 kHz on the 16-bit scale."""
        self.decoder.reinit_feat()  # forgets the last utterance's noise
        self.decoder.start_utt()
        whole_numbers = samples.round().clip(-32768, 32767).astype("<i2")
        self.decoder.process_raw(whole_numbers.tobytes(), full_utt=True)
        return self._sentence()

    def hear_features(self, features: np.ndarray) -> str:
        """From (frames, 25) features, such as `log_mel` gives."""
        self.decoder.start_utt()
        self.decoder.process_cep(cepstra(features).astype("<f4").tobytes(), full_utt=True)
        return self._sentence()

    def _sentence(self) -> str:
        self.decoder.end_utt()
        hypothesis = self.decoder.hyp()
        return hypothesis.hypstr if hypothesis else ""


def _filter_corners() -> np.ndarray:
    """(27,) frequencies in Hz, evenly spaced in Mel and then rounded to the FFT's points."""
    low, high = np.log1p(np.array([LOW_HERTZ, HIGH_HERTZ]) / 700)
    hertz = 700 * np.expm1(np.linspace(low, high, BINS + 2))
    spacing = RATE / FFT_POINTS
    return np.round(hertz / spacing) * spacing


def log_mel(samples: np.ndarray) -> np.ndarray:
    """(frames, 25) energies of pocketsphinx's filters, scaled to a height of 1 as Kaldi's are."""
    emphasised = samples - PRE_EMPHASIS * np.append(0, samples[:-1])
    padded = np.pad(emphasised, (0, SHIFT_SAMPLES))  # pocketsphinx keeps a last, partial frame
    frames = np.lib.stride_tricks.sliding_window_view(padded, FRAME_SAMPLES)[::SHIFT_SAMPLES]
    power = np.abs(np.fft.rfft(frames * np.hamming(FRAME_SAMPLES), FFT_POINTS)) ** 2
    hertz = np.fft.rfftfreq(FFT_POINTS, 1 / RATE)
    triangles = np.lib.stride_tricks.sliding_window_view(_filter_corners(), 3)
    filters = np.array([np.interp(hertz, corners, [0, 1, 0]) for corners in triangles])
    return np.log(power @ filters.T + ENERGY_FLOOR).astype(np.float32)


def cepstra(features: np.ndarray) -> np.ndarray:
    """(frames, 13) input of the acoustic model: all that pocketsphinx does after its filters."""
    corners = _filter_corners()
    unit_area = 2 / (corners[2:] - corners[:-2])
    energies = np.exp(features.astype(float)) * unit_area
    suppressed = np.log(energies * _suppression_gains(energies) + ENERGY_FLOOR)
    lifter = 1 + LIFTER / 2 * np.sin(np.pi * np.arange(CEPSTRA) / LIFTER)
    return dct(suppressed, norm="ortho")[:, :CEPSTRA] * lifter


def _suppression_gains(energies: np.ndarray) -> np.ndarray:
    """(frames, bins) gains of the noise suppression that the model was trained with.

    The library applies it only to audio. It is the asymmetric filtering and temporal masking of
    Kim and Stern's power-normalised cepstra, with pocketsphinx's constants.
    """
    gains = np.empty_like(energies)
    power = energies[0]
    noise = floor = power / LARGEST_SUPPRESSION
    peak = np.zeros_like(power)
    for frame, energy in enumerate(energies):
        power = 0.7 * power + 0.3 * energy
        noise = _lower_envelope(noise, power)
        speech = np.maximum(power - noise, 1)
        floor = _lower_envelope(floor, speech)
        peak = 0.85 * peak
        masked = np.where(speech < 0.85 * peak, 0.2 * peak, speech)
        peak = np.maximum(peak, speech)
        gains[frame] = np.maximum(masked, floor) / power
    bins = np.arange(energies.shape[1])
    near = np.abs(bins[:, None] - bins) <= SMOOTHED_NEIGHBOURS
    return gains.clip(1 / LARGEST_SUPPRESSION, LARGEST_SUPPRESSION) @ (near / near.sum(axis=0))


def _lower_envelope(envelope: np.ndarray, values: np.ndarray) -> np.ndarray:
    """One step of a filter that rises slowly and falls fast."""
    return envelope + np.where(values >= envelope, 0.005, 0.5) * (values - envelope)
