"""The true masks of lhotse's mixtures, and storing such arrays with a cut."""

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
from lhotse import Fbank
from lhotse.cut import Cut, MixedCut, PaddingCut
from lhotse.features.base import FeatureExtractor
from lhotse.features.io import FeaturesWriter
from lhotse.utils import fastcopy

from kaldi_mf import api
from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.options import shows_keywords
from kaldi_mf.lhotse.common import config_of
from kaldi_mf.lhotse.extractor import MissingFeatureFbank
from kaldi_mf.masks.oracle import OracleOptions
from kaldi_mf.pipeline.keywords import OracleKeywords
from kaldi_mf.pipeline.options import FrontEndOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack


_LOG_POWER_OF_NOTHING = -99.0


@shows_keywords(OracleKeywords, FrontEndOptions, OracleOptions)
def oracle_mask(
    cut: Cut, extractor: FeatureExtractor | None = None, **options: "Unpack[OracleKeywords]"
) -> Array:
    """The true mask of a mixture. Its supervised tracks, or else its first, are the speech.

    Args:
        cut: Usually a `MixedCut`. One without audio uses its stored features.
        extractor: Any of lhotse's log-Mel extractors. By default `Fbank()`.
        **options: The keywords of `kaldi_mf.compute_oracle_mask`.

    Returns:
        (frames, bins) float32: 1 where the speech is above the noise, and 0 elsewhere.

    Example:
        >>> oracle_mask(cut.mix(noise_cut, snr=5)).shape
        (200, 80)
    """
    if not cut.has_recording:
        return api.compute_oracle_mask(*_stored_parts(cut), **options)
    extractor = extractor or Fbank()
    tracks = cut.unmix() if isinstance(cut, MixedCut) else [cut]
    waves = [track.load_audio()[0] for track in tracks]
    waves = [np.pad(wave, (0, cut.num_samples))[: cut.num_samples] for wave in waves]
    speech, noise = (
        _plain_features(extractor, np.sum(waves, axis=0, where=side[:, None]), cut.sampling_rate)
        for side in _speech_and_noise(tracks)
    )
    keywords: dict[str, Any] = {"fbank_config": config_of(extractor), **options}
    return api.compute_oracle_mask(speech, noise, **keywords)


def _plain_features(extractor: FeatureExtractor, samples: Array, rate: int) -> Any:
    """The extractor's features, without reconstruction if it is ours."""
    if isinstance(extractor, MissingFeatureFbank):
        return Fbank.extract(extractor, as_float32(samples), rate)
    return extractor.extract(as_float32(samples), rate)


def _speech_and_noise(tracks: list[Any]) -> tuple[Array, Array]:
    """Which tracks are speech, and which are noise. Padding is never noise."""
    is_padding = np.array([isinstance(track, PaddingCut) for track in tracks])
    is_speech = np.array([bool(track.supervisions) for track in tracks])
    if not is_speech.any():
        is_speech[is_padding.argmin()] = True  # the first track that is no padding
    return is_speech | is_padding, ~(is_speech | is_padding)


def _stored_parts(cut: Any) -> list[Array]:
    """The features of the speech and of the noise.

    lhotse's `unmix` cannot load the features of a track with an offset, and its unmixed features
    lack their gains. The mixture is their weighted sum, which gives the gains back.
    """
    mixed = cut.load_features()
    tracks = [t.cut for t in getattr(cut, "tracks", ()) if t.cut.num_frames and not t.mute]
    is_speech, is_noise = _speech_and_noise(tracks or [cut])
    if not is_noise.any():
        return [mixed, np.full_like(mixed, _LOG_POWER_OF_NOTHING)]
    parts = cut.load_features(mixed=False).astype(np.float64)
    frames = np.minimum(np.arange(len(mixed)), parts.shape[1] - 1)  # they may be a frame short
    parts = parts[:, frames]
    shares = np.exp(parts - mixed).reshape(len(parts), -1)
    gains = np.linalg.lstsq(shares.T, np.ones(mixed.size), rcond=None)[0]
    parts += np.log(np.maximum(gains, 1e-30))[:, None, None]
    return [
        np.logaddexp.reduce(parts[side], initial=_LOG_POWER_OF_NOTHING)
        for side in (is_speech, is_noise)
    ]


def attach_arrays(
    cut: Any, writer: FeaturesWriter, *, frame_shift: float = 0.01, **arrays: Array
) -> Any:
    """Store arrays with a cut, as custom fields that follow the cut when it is truncated.

    Args:
        cut: The cut, which is not changed.
        writer: One of lhotse's writers, such as `NumpyFilesWriter`.
        frame_shift: In seconds. It is used only if the cut has no features.
        **arrays: (frames, columns) arrays, by the names of their fields.

    Returns:
        A copy of the cut, which has a method `load_<name>` for each array.

    Example:
        >>> with NumpyFilesWriter("arrays") as writer:
        ...     with_mask = attach_arrays(cut, writer, mask=oracle_mask(cut))
        >>> with_mask.truncate(duration=0.5).load_mask().shape
        (50, 80)
    """
    custom = dict(cut.custom or {})
    shift = cut.frame_shift or frame_shift
    for name, values in arrays.items():
        key = hashlib.sha256(f"{name} {cut.id}".encode()).hexdigest()[:32]  # it may name a file
        custom[name] = writer.store_array(
            key, values, frame_shift=shift, temporal_dim=0, start=cut.start
        )
    return fastcopy(cut, custom=custom)
