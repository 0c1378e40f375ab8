"""The extractor that computes reconstructed features from audio, and its config."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lhotse import Fbank, FbankConfig
from lhotse.features.base import FeatureExtractor, register_extractor

from kaldi_mf.base.arrays import Array, as_samples
from kaldi_mf.base.errors import UsageError
from kaldi_mf.base.options import declared
from kaldi_mf.base.tensors import refuse_shares
from kaldi_mf.description import lhotse_extractors
from kaldi_mf.lhotse.common import as_array, config_of
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.listening import intake_for
from kaldi_mf.pipeline.options import IntakeOptions, MethodOptions
from kaldi_mf.tables.decoding import FULL_SCALE
from kaldi_mf.tables.recordings import Recording

_DEFAULTS = MethodOptions()


@dataclasses.dataclass
class MissingFeatureFbankConfig(FbankConfig):
    """The fields of lhotse's `FbankConfig`, and then options of `kaldi_mf.extract`.

    The options that describe features are not among them, since the `Fbank` fields do that.

    Example:
        >>> config = MissingFeatureFbankConfig(num_filters=40, method="hmm-tgi", strength=0.8)
        >>> MissingFeatureFbank(config).feature_dim(16000)
        40
    """

    noise: str | None = _DEFAULTS.noise
    threshold_db: float = _DEFAULTS.threshold_db
    soft_mask: bool | None = _DEFAULTS.soft_mask
    mask: str | None = _DEFAULTS.mask
    model: str | os.PathLike[str] | None = _DEFAULTS.model
    bounded: bool = _DEFAULTS.bounded
    beam: float = _DEFAULTS.beam
    max_active: int | None = _DEFAULTS.max_active
    method: str | None = _DEFAULTS.method
    subtract_noise: bool = _DEFAULTS.subtract_noise
    strength: float | None = _DEFAULTS.strength
    online: bool = _DEFAULTS.online
    trained_on: str | None = _DEFAULTS.trained_on
    channel: int | str = IntakeOptions.channel
    dereverberate: bool | None = IntakeOptions.dereverberate

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model is not None:
            self.model = os.fspath(self.model)  # YAML cannot hold a Path

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "MissingFeatureFbankConfig":
        """The inverse of `to_dict`."""
        return MissingFeatureFbankConfig(**data)


def _as_our_config(config: object) -> MissingFeatureFbankConfig:
    if isinstance(config, MissingFeatureFbankConfig):
        return config
    if isinstance(config, FbankConfig):
        return MissingFeatureFbankConfig(**vars(config))
    raise UsageError(
        f"MissingFeatureFbank takes a MissingFeatureFbankConfig or a FbankConfig, not a "
        f"{type(config).__name__}. For other kinds of features, use MissingFeatureTransform"
    )


@register_extractor
class MissingFeatureFbank(Fbank):
    """lhotse's `Fbank` between dereverberation and reconstruction, which both run on the CPU.

    Args:
        config: The filterbank and the front end's options. By default lhotse's 80 bins at 16 kHz.
            A plain `FbankConfig` gets the default options.

    Example:
        >>> MissingFeatureFbank().extract(cut.load_audio(), 16000).shape
        (200, 80)
    """

    name = lhotse_extractors.OUR_TYPE
    config_type = MissingFeatureFbankConfig

    def __init__(self, config: FbankConfig | None = None) -> None:
        config = _as_our_config(config or MissingFeatureFbankConfig())
        names = (field.name for field in dataclasses.fields(FbankConfig))
        super().__init__(FbankConfig(**{name: getattr(config, name) for name in names}))
        self.config = config
        options = {name: getattr(config, name) for name in declared(MethodOptions)}
        self._front_end = FrontEnd(fbank_config=config_of(self), check_features=False, **options)
        self._intake = intake_for(vars(config))

    def extract(self, samples: Array | torch.Tensor, sampling_rate: int) -> Any:
        """The reconstructed features of one recording.

        Args:
            samples: (samples,) or (channels, samples), from -1 to 1.
            sampling_rate: In Hz. It must be the config's.

        Returns:
            (frames, bins): an array for an array, and a tensor for a tensor.
        """
        channels = np.atleast_2d(as_samples(as_array(samples)))
        recording = Recording.of(FULL_SCALE * channels, sampling_rate)
        audio = self._intake(recording, sampling_rate).samples
        mono = audio / FULL_SCALE
        if isinstance(samples, torch.Tensor):
            mono = torch.from_numpy(mono).to(samples)
        noisy = super().extract(mono, sampling_rate)
        clean = self._front_end.run(as_array(noisy), audio=audio).features
        return torch.from_numpy(clean).to(noisy) if isinstance(noisy, torch.Tensor) else clean

    def extract_batch(self, samples: Any, sampling_rate: int, lengths: Any = None) -> Any:
        """The features of several recordings.

        They are done one by one, so that none depends on the padding of its batch.

        Args:
            samples: A list of recordings, or a padded (batch, samples) array or tensor.
            sampling_rate: In Hz.
            lengths: (batch,) samples in each row of a padded batch.

        Returns:
            (batch, frames, bins) if all have the same length, and otherwise a list.
        """
        if lengths is not None:
            refuse_shares(torch.as_tensor(lengths), "samples")
            samples = [row[..., : int(n)] for row, n in zip(samples, lengths, strict=True)]
        if isinstance(samples, (list, tuple)):
            samples = [x.detach().cpu() if isinstance(x, torch.Tensor) else x for x in samples]
        return FeatureExtractor.extract_batch(self, samples, sampling_rate)
