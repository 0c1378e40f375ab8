"""lhotse's extractors and tensors, in the forms that the front end takes."""

from typing import Any

import torch
from lhotse.features.base import FeatureExtractor

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import UsageError
from kaldi_mf.description import lhotse_extractors


def config_of(extractor: FeatureExtractor) -> dict[str, Any]:
    """A `fbank_config` that describes the extractor's features, whatever their kind."""
    if not isinstance(extractor, FeatureExtractor):
        raise UsageError(
            f"Expected one of lhotse's extractors, such as Fbank() or Mfcc(config), "
            f"not {extractor!r:.80}"
        )
    return lhotse_extractors.extractor_values(extractor.to_dict())


def as_array(values: Array | torch.Tensor) -> Array:
    """A tensor of any type or device as a float32 array. An array stays as it is."""
    if isinstance(values, torch.Tensor):
        return values.detach().to("cpu", torch.float32).numpy()
    return values
