"""The options as typed keywords, for editors and type checkers. A test keeps the two in step."""

import os
from typing import TypedDict

from kaldi_mf.description.config import Config
from kaldi_mf.description.description import Description


class DescribingKeywords(TypedDict, total=False):
    """What the features are."""

    fbank_config: Config | None
    mfcc_config: Config | None
    log_scale: str | None
    extra_columns: int | None


class _MethodKeywords(TypedDict, total=False):
    model: str | os.PathLike[str] | None
    noise: str | None
    threshold_db: float
    soft_mask: bool | None
    bounded: bool
    beam: float
    max_active: int | None
    subtract_noise: bool
    strength: float | None
    trained_on: str | None
    online: bool


class SettingKeywords(DescribingKeywords, _MethodKeywords, total=False):
    """The front end's keywords but for `mask` and `method`, which some functions name first."""

    description: Description | None
    check_features: bool


class MaskKeywords(SettingKeywords, total=False):
    """The keywords of `compute_mask`."""

    method: str | None


class FrontEndKeywords(MaskKeywords, total=False):
    """The keywords of `FrontEnd`."""

    mask: str | None


class _IntakeKeywords(TypedDict, total=False):
    channel: int | str
    dereverberate: bool | None


class ExtractKeywords(FrontEndKeywords, _IntakeKeywords, total=False):
    """The keywords of `extract`."""


class EnhanceKeywords(_MethodKeywords, _IntakeKeywords, total=False):
    """The keywords of `enhance`."""

    mask: str | None
    method: str | None
    max_attenuation_db: float


class AdaptKeywords(DescribingKeywords, _IntakeKeywords, total=False):
    """The keywords of `adapt`."""

    check_features: bool
    max_minutes: float
    parts: str
    model: str | os.PathLike[str] | None
    trained_on: str | None
    rooms: str | os.PathLike[str] | None
    learning_rate: float
    num_steps: int | None
    max_frames: int
    seed: int
    device: str
    min_segment_length: float
    from_audio: bool
    extractor_config: str | None


class OracleKeywords(DescribingKeywords, total=False):
    """The keywords of `compute_oracle_mask`."""

    threshold_db: float
    from_noisy: bool
    within_db: float | None
    soft_mask: bool


class FbankKeywords(TypedDict, total=False):
    """The keywords of `compute_fbank`."""

    sample_frequency: float
    frame_length: float
    frame_shift: float
    preemphasis_coefficient: float
    remove_dc_offset: bool
    dither: float
    window_type: str
    blackman_coeff: float
    round_to_power_of_two: bool
    snip_edges: bool
    allow_downsample: bool
    allow_upsample: bool
    max_feature_vectors: int
    num_mel_bins: int
    low_freq: float
    high_freq: float
    vtln_low: float
    vtln_high: float
    vtln_warp: float
    debug_mel: bool
    use_energy: bool
    energy_floor: float
    raw_energy: bool
    htk_compat: bool
    use_log_fbank: bool
    use_power: bool
    subtract_mean: bool
    rate_map: bool
    mel_scale: str
    mel_norm: str


class MfccKeywords(TypedDict, total=False):
    """The keywords of `fbank_to_mfcc`."""

    num_ceps: int
    cepstral_lifter: float
    use_energy: bool
    htk_compat: bool
    num_mel_bins: int | None
    subtract_mean: bool
    extra_columns: int | None


class CompressionKeywords(TypedDict, total=False):
    """The keywords of `write_table`."""

    compress: bool
    compression_method: int
