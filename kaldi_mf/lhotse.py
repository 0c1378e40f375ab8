"""An extractor, a batch transform and oracle masks for lhotse. The import registers the first."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from kaldi_mf import api
from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import declared
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.options import MethodOptions

require("lhotse", "lhotse")

import torch  # noqa: E402
from lhotse import Fbank, FbankConfig  # noqa: E402
from lhotse.cut import MixedCut, PaddingCut  # noqa: E402
from lhotse.features.base import FeatureExtractor, register_extractor  # noqa: E402
from lhotse.utils import LOG_EPSILON, fastcopy  # noqa: E402

__all__ = [
    "MissingFeatureFbank",
    "MissingFeatureFbankConfig",
    "MissingFeatureTransform",
    "attach_arrays",
    "oracle_mask",
]

_NOTHING = -99.0
_FIELDS = [(name, f.type, f.default) for name, f in declared(MethodOptions).items()]
_Both: Any = dataclasses.make_dataclass("_Both", _FIELDS, bases=(FbankConfig,))


@dataclasses.dataclass
class MissingFeatureFbankConfig(_Both):
    """The fields of lhotse's `FbankConfig`, and the front end's: `method`, `mask`, `model`..."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.model: str | None = None if self.model is None else str(self.model)

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "MissingFeatureFbankConfig":
        return MissingFeatureFbankConfig(**data)


def _kaldi_options(config: Any) -> dict[str, Any]:
    """What the front end needs to know of an `FbankConfig`."""
    return {
        "sample_frequency": config.sampling_rate,
        "frame_shift": 1000 * config.frame_shift,
        "preemphasis_coefficient": config.preemph_coeff,
        "num_mel_bins": config.num_filters,
        "use_power": not config.use_fft_mag,
        **{n: getattr(config, n) for n in ("low_freq", "high_freq", "use_energy", "raw_energy")},
    }


@register_extractor
class MissingFeatureFbank(Fbank):
    """lhotse's `Fbank`, followed by reconstruction. The reconstruction runs on the CPU."""

    name = "kaldi-mf-fbank"
    config_type = MissingFeatureFbankConfig

    def __init__(self, config: MissingFeatureFbankConfig | None = None) -> None:
        config = config or MissingFeatureFbankConfig()
        super().__init__(
            FbankConfig(
                **{f.name: getattr(config, f.name) for f in dataclasses.fields(FbankConfig)}
            )
        )
        self.config = config
        options = {name: getattr(config, name) for name in declared(MethodOptions)}
        self._front_end = FrontEnd(
            **options, fbank_config=_kaldi_options(config), check_features=False
        )

    def extract(self, samples: Any, sampling_rate: int) -> Any:
        noisy = super().extract(samples, sampling_rate)
        if isinstance(noisy, torch.Tensor):
            return torch.from_numpy(self._front_end.reconstruct(noisy.detach().cpu().numpy())).to(
                noisy
            )
        return self._front_end.reconstruct(noisy)

    def extract_batch(self, samples: Any, sampling_rate: int, lengths: Any = None) -> Any:
        """One by one, so that a cut's features do not depend on the padding of its batch."""
        if lengths is not None:
            samples = [row[..., : int(n)] for row, n in zip(samples, lengths, strict=True)]
        if isinstance(samples, (list, tuple)):
            samples = [x.detach().cpu() if isinstance(x, torch.Tensor) else x for x in samples]
        return FeatureExtractor.extract_batch(self, samples, sampling_rate)


class MissingFeatureTransform:
    """For `input_transforms`: reconstructs each item of a batch, and leaves its padding alone.

    It must come before SpecAugment and normalisation. The keywords are those of `FrontEnd`.
    """

    def __init__(self, **options: Any) -> None:
        self._front_end = FrontEnd(**options)

    def __call__(self, features: Any, supervision_segments: Any = None) -> Any:
        if features.ndim != 3:
            raise KaldiMfError(
                f"Expected (batch, frames, bins) features, not {tuple(features.shape)}"
            )
        batch = features.detach().to("cpu", torch.float32).numpy().copy()
        for item in batch:
            real = ~(np.abs(item - LOG_EPSILON) < 0.1).all(axis=1)
            item[real] = self._front_end.reconstruct(item[real])
        return torch.from_numpy(batch).to(features)


def oracle_mask(cut: Any, extractor: Any = None, **options: Any) -> Array:
    """The true mask of a `MixedCut`. Its supervised tracks, or else its first, are speech.

    `extractor` is an `Fbank`, by default lhotse's own. A cut without audio uses its stored
    features. The keywords are those of `kaldi_mf.compute_oracle_mask`.
    """
    if not cut.has_recording:
        return api.compute_oracle_mask(*_stored_parts(cut), **options)
    extractor = extractor or Fbank()
    tracks = cut.unmix() if isinstance(cut, MixedCut) else [cut]
    waves = [track.load_audio()[0] for track in tracks]
    waves = [np.pad(wave, (0, cut.num_samples))[: cut.num_samples] for wave in waves]
    sums = (as_float32(np.sum(waves, 0, where=side[:, None])) for side in _sides(tracks))
    speech, noise = (Fbank.extract(extractor, wave, cut.sampling_rate) for wave in sums)
    fbank = _kaldi_options(extractor.config)
    return api.compute_oracle_mask(speech, noise, fbank_config=fbank, **options)


def _sides(tracks: list[Any]) -> tuple[Array, Array]:
    """Which tracks are speech, and which are noise. Padding is never noise."""
    padding = np.array([isinstance(track, PaddingCut) for track in tracks])
    speech = np.array([bool(track.supervisions) for track in tracks])
    speech[padding.argmin()] |= not speech.any()
    return speech | padding, ~(speech | padding)


def _stored_parts(cut: Any) -> list[Array]:
    """The features of the speech and of the noise.

    lhotse's `unmix` cannot load the features of a track with an offset, and its unmixed features
    lack their gains. The mixture is their weighted sum, which gives the gains back.
    """
    mixed = cut.load_features()
    tracks = [t.cut for t in getattr(cut, "tracks", ()) if t.cut.num_frames and not t.mute]
    sides = _sides(tracks or [cut])
    if not sides[1].any():
        return [mixed, np.full_like(mixed, _NOTHING)]
    parts = cut.load_features(mixed=False).astype(np.float64)
    parts = parts[:, np.minimum(np.arange(len(mixed)), parts.shape[1] - 1)]
    shares = np.exp(parts - mixed).reshape(len(parts), -1)
    gains = np.linalg.lstsq(shares.T, np.ones(mixed.size), rcond=None)[0]
    parts += np.log(np.maximum(gains, 1e-30))[:, None, None]
    return [np.logaddexp.reduce(parts[side], initial=_NOTHING) for side in sides]


def attach_arrays(cut: Any, writer: Any, *, frame_shift: float = 0.01, **arrays: Array) -> Any:
    """A copy of the cut with (frames, bins) arrays stored by a lhotse writer as custom fields.

    `attach_arrays(cut, writer, mask=m).load_mask()` gives `m`, cut to size if the cut is truncated.
    """
    custom = dict(cut.custom or {})
    for name, values in arrays.items():
        key = hashlib.sha256(f"{name} {cut.id}".encode()).hexdigest()[:32]  # it may name a file
        shift = cut.frame_shift or frame_shift
        custom[name] = writer.store_array(
            key, values, frame_shift=shift, temporal_dim=0, start=cut.start
        )
    return fastcopy(cut, custom=custom)
