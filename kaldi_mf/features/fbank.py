"""Audio to filterbank features, with the options of Kaldi's `compute-fbank-feats`."""

import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import UsageError, UtteranceError
from kaldi_mf.base.options import Options, build, from_keywords, option
from kaldi_mf.features.layout import MEL_SCALES, Layout
from kaldi_mf.features.rate_map import rate_map

WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
MEL_NORMS = ("none", "slaney")
BLOCK_SAMPLES = 160_000


@dataclass(frozen=True, kw_only=True)
class FbankOptions(Options):
    """What a `conf/fbank.conf` may hold. Names and defaults are Kaldi's, `rate_map` apart."""

    sample_frequency: float = option(16000.0, "Sample rate of the audio", within=(1000, 384000))
    frame_length: float = option(25.0, "Frame length in milliseconds", within=(2, 1000))
    frame_shift: float = option(10.0, "Frame shift in milliseconds", within=(1, 1000))
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis", within=(0, 1))
    remove_dc_offset: bool = option(True, "Subtract each frame's mean sample")
    dither: float = option(1.0, "Deviation of added noise, seeded by the audio", within=(0, 1e4))
    window_type: str = option("povey", "Window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant of the Blackman window")
    round_to_power_of_two: bool = option(True, "Pad each frame to a power of two for the FFT")
    snip_edges: bool = option(True, "Keep only frames that fit wholly in the audio")
    allow_downsample: bool = option(False, "Resample audio that has a higher sample rate")
    allow_upsample: bool = option(False, "Resample audio that has a lower sample rate")
    max_feature_vectors: int = option(-1, "Accepted for Kaldi's configs; has no effect")
    num_mel_bins: int = option(23, "Number of bins", within=(3, 512))
    low_freq: float = option(20.0, "Low edge of the bins in Hz", within=(0, 192000))
    high_freq: float = option(0.0, "High edge of the bins in Hz; from Nyquist if 0 or less")
    vtln_low: float = option(100.0, "Accepted for Kaldi's configs; has no effect")
    vtln_high: float = option(-500.0, "Accepted for Kaldi's configs; has no effect")
    vtln_warp: float = option(1.0, "Warp factor of the frequency axis", within=(0.5, 2))
    debug_mel: bool = option(False, "Accepted for Kaldi's configs; has no effect")
    use_energy: bool = option(False, "Add a column with the frame's log energy")
    energy_floor: float = option(0.0, "Floor on that energy", within=(0, 1e30))
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and windowing")
    htk_compat: bool = option(False, "Put the energy last instead of first")
    use_log_fbank: bool = option(True, "Write logarithms")
    use_power: bool = option(True, "Sum power, not magnitude")
    subtract_mean: bool = option(False, "Subtract each utterance's mean")
    rate_map: bool = option(False, "Gammatone channels (Cooke et al. 2001) in place of Mel bins")
    mel_scale: str = option("kaldi", "Spacing of the bins; librosa's is slaney", choices=MEL_SCALES)
    mel_norm: str = option(
        "none", "slaney divides each triangle by its area, as librosa does", choices=MEL_NORMS
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        nyquist = self.sample_frequency / 2
        if not self.low_freq < self.layout.high_freq <= nyquist:
            raise UsageError(
                f"--low-freq={self.low_freq:g} and --high-freq={self.high_freq:g} leave no band "
                f"below {nyquist:g} Hz. Change them, or --sample-frequency"
            )
        if self.rate_map and self.use_energy:
            raise UsageError("A rate map has no energy column: drop --use-energy")

    @staticmethod
    def of(layout: Layout) -> "FbankOptions":
        """Kaldi's defaults, with this layout. Its values are checked."""
        values = dict(vars(layout))
        return FbankOptions(num_mel_bins=values.pop("bins"), **values)

    @property
    def layout(self) -> Layout:
        high = self.high_freq + (self.sample_frequency / 2 if self.high_freq <= 0 else 0)
        numbers = self.sample_frequency, self.low_freq, high, self.frame_shift
        rate, low, high, shift = map(float, numbers)
        return Layout(int(self.num_mel_bins), rate, low, high, shift, self.rate_map, self.mel_scale)


def fbank_options(config: str | os.PathLike[str] | Mapping[str, Any] | None) -> FbankOptions | None:
    """From a config file, which may be an `mfcc.conf`, or from keywords."""
    if config is None or config == "":
        return None
    if isinstance(config, Mapping):
        return from_keywords(FbankOptions, config)
    from kaldi_mf.features.config import config_values

    return build(FbankOptions, config_values(config))


def resample(samples: Array, rate: float, new_rate: float) -> Array:
    """Change the sample rate with a polyphase filter."""
    from scipy.signal import resample_poly

    ratio = Fraction(new_rate / rate).limit_denominator(1000)
    samples = as_float32(samples)  # SciPy 1.11 turns integers into zeros
    return as_float32(resample_poly(samples, ratio.numerator, ratio.denominator))


def at_sample_rate(samples: Array, rate: float, options: FbankOptions) -> Array:
    """The audio at the options' rate, if they allow the change."""
    wanted = options.sample_frequency
    if rate == wanted:
        return samples
    if options.allow_downsample if rate > wanted else options.allow_upsample:
        return resample(samples, rate, wanted)
    raise UtteranceError(
        f"the audio is sampled at {rate:g} Hz, not {wanted:g}. Set --sample-frequency={rate:g} "
        f"or --allow-{'down' if rate > wanted else 'up'}sample=true"
    )


def compute_fbank(samples: Array, options: FbankOptions) -> Array:
    """(frames, columns) features of mono samples on the 16-bit scale."""
    samples = as_float32(samples)
    if samples.ndim != 1:
        raise UtteranceError(
            f"expected one channel of audio, not an array of shape {samples.shape}"
        )
    if not np.isfinite(samples).all():
        raise UtteranceError("the audio holds NaN or infinity")
    if options.dither:
        # Kaldi's dither differs on every run. Ours repeats, so a job split changes nothing.
        rng = np.random.default_rng(zlib.crc32(samples.data))
        samples = samples + options.dither * rng.standard_normal(len(samples), np.float32)
    if options.rate_map:
        features = rate_map(samples, options.layout)
        features = features if options.use_power else features / 2
        features = features if options.use_log_fbank else np.exp(features)
    else:
        features = _mel_features(samples, options)
    if options.subtract_mean and len(features):
        features -= features.mean(axis=0)
    return features


def _mel_features(samples: Array, options: FbankOptions) -> Array:
    import kaldi_native_fbank as knf

    native = knf.FbankOptions()
    frame, mel = native.frame_opts, native.mel_opts
    frame.samp_freq, frame.dither = options.sample_frequency, 0
    frame.frame_length_ms, frame.frame_shift_ms = options.frame_length, options.frame_shift
    frame.preemph_coeff, mel.num_bins = options.preemphasis_coefficient, options.num_mel_bins
    for target, names in (
        (frame, "remove_dc_offset window_type blackman_coeff round_to_power_of_two snip_edges"),
        (mel, "low_freq high_freq"),
        (native, "use_energy energy_floor raw_energy htk_compat use_log_fbank use_power"),
    ):
        for name in names.split():
            setattr(target, name, getattr(options, name))
    window = int(options.sample_frequency * 0.001 * options.frame_length)
    if window % 2 and not options.round_to_power_of_two:
        raise UsageError(f"A frame of {window} samples is odd: set --round-to-power-of-two=true")
    extractor = knf.OnlineFbank(native)
    for start in range(0, len(samples), BLOCK_SAMPLES):
        block = samples[start : start + BLOCK_SAMPLES]
        extractor.accept_waveform(options.sample_frequency, block.tolist())
    extractor.input_finished()
    shape = extractor.num_frames_ready, options.num_mel_bins + options.use_energy
    features = np.empty(shape, np.float32)
    for index in range(len(features)):
        features[index] = extractor.get_frame(index)
    return features
