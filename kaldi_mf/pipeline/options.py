"""The front end's options, in the order in which the data meets them.

Each is declared here and nowhere else. The commands, their help, lhotse's extractor and the Python
keywords all read these declarations.
"""

import math
from dataclasses import dataclass

from kaldi_mf.base.options import Options, option, subset
from kaldi_mf.description.scales import LOG_SCALES
from kaldi_mf.masks import MASKS
from kaldi_mf.noise import NOISES
from kaldi_mf.reconstruction import METHODS


@dataclass(frozen=True, kw_only=True)
class FrontEndOptions(Options):
    """All that reconstruction takes. None leaves a choice to `pipeline/choices.py`."""

    # What the features are
    fbank_config: str | None = option(None, "The conf/fbank.conf that made the features")
    mfcc_config: str | None = option(
        None, "The conf/mfcc.conf that made the features, which are then MFCC, in and out"
    )
    log_scale: str | None = option(
        None, "The features' logarithm, in and out; by default ln", choices=LOG_SCALES
    )
    extra_columns: int | None = option(
        None, "So many last columns (pitch, i-vectors) pass through unchanged", within=(0, 100_000)
    )
    check_features: bool = option(True, "Hold the features against their description")

    # The model
    model: str | None = option(None, "A model file or a shipped model; by default one that fits")

    # The noise estimate
    noise: str | None = option(None, "Noise estimator; edges if none is named", choices=NOISES)

    # The mask
    mask: str | None = option(
        None, "Mask estimator; by default neural, or snr if a noise is named", choices=MASKS
    )
    threshold_db: float = option(0.0, "Local SNR above which a cell is reliable", within=(-60, 60))
    soft_mask: bool | None = option(
        None, "Probabilities in place of 0 and 1; by default for neural and sro only"
    )

    # The reconstruction
    method: str | None = option(
        None, "By default neural, or hmm-tgi if a mask or a noise is given", choices=METHODS
    )
    bounded: bool = option(True, "Speech is at most what was observed. False for filters and gaps")
    beam: float = option(8.0, "Pruning of mixture components; inf is exact", within=(0, math.inf))
    max_active: int | None = option(
        None,
        "Most components kept by a finite beam; by default fewer for more bins",
        within=(1, 4096),
    )
    subtract_noise: bool = option(False, "Spectral subtraction of the reliable cells")
    strength: float | None = option(
        None,
        "1 is full reconstruction, 0 gives the input back; by default --trained-on decides",
        within=(0, 1),
    )
    online: bool = option(False, "Look only a few frames ahead, exactly as a live stream does")
    trained_on: str | None = option(
        None,
        "What the recogniser was trained on; by default noise for Whisper's scale, for 40 bins or "
        "more and with --recogniser, and clean for other features and for enhanced audio",
        choices=("clean", "noise"),
    )


@dataclass(frozen=True, kw_only=True)
class IntakeOptions(Options):
    """What is done to audio before its features are computed."""

    channel: int | str = option(
        -1,
        "Channel to take, from 0, or all to beamform an array; -1 takes the first",
        within=(-1, 1024),
        words=("all",),
    )
    dereverberate: bool | None = option(
        None, "Remove a room's echo; by default wherever audio is reconstructed or beamformed"
    )


@dataclass(frozen=True, kw_only=True)
class EnhanceOptions(Options):
    """How far the waveform is filtered. Deeper gaps cost a recogniser more than their noise."""

    max_attenuation_db: float = option(26.0, "The most that a cell is lowered", within=(0, 200))


DESCRIBING = "fbank_config", "mfcc_config", "log_scale", "extra_columns"
_FEATURES = *DESCRIBING, "check_features"
_MASK = "model", "noise", "mask", "threshold_db", "soft_mask"
_SEARCH = "beam", "max_active"
_METHOD = "method", "bounded", *_SEARCH, "subtract_noise", "strength", "online", "trained_on"

# The parts that commands take, each for its share of the chain.
FeatureOptions = subset(FrontEndOptions, *_FEATURES)
NoiseOptions = subset(FrontEndOptions, *_FEATURES, "noise")
MaskOptions = subset(FrontEndOptions, *_FEATURES, *_MASK)
MethodOptions = subset(FrontEndOptions, *_MASK, *_METHOD)  # for those who start from audio
