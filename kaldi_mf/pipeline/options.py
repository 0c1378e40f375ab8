"""The front end's options, in the groups that different commands take."""

from dataclasses import dataclass

from kaldi_mf.base.options import Options, option
from kaldi_mf.masks import MASKS
from kaldi_mf.masks.utterance import MaskSettings, Settings
from kaldi_mf.reconstruction import METHODS


@dataclass(frozen=True, kw_only=True)
class CheckOptions(Options):
    check_features: bool = option(True, "Refuse features that look like another kind than log-Mel")


@dataclass(frozen=True, kw_only=True)
class FeatureOptions(CheckOptions):
    fbank_config: str | None = option(None, "The conf/fbank.conf that made the features")


@dataclass(frozen=True, kw_only=True)
class EstimatorOptions(MaskSettings):
    mask: str | None = option(None, "By default neural, or snr if --noise is given", choices=MASKS)
    model: str | None = option(None, "A model file or a shipped model; by default one that fits")


@dataclass(frozen=True, kw_only=True)
class MaskOptions(EstimatorOptions, FeatureOptions):
    """All that estimating a mask takes."""


@dataclass(frozen=True, kw_only=True)
class MethodOptions(Settings, EstimatorOptions):
    method: str | None = option(
        None, "By default neural, or hmm-tgi if a mask or a noise is given", choices=METHODS
    )
    subtract_noise: bool = option(False, "Spectral subtraction of the reliable cells")


@dataclass(frozen=True, kw_only=True)
class FrontEndOptions(FeatureOptions, MethodOptions):
    """All that reconstruction takes."""
