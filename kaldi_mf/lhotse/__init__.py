"""An extractor, a batch transform and oracle masks for lhotse.

Importing this module registers the extractor with lhotse. So `python -m kaldi_mf.lhotse` is
lhotse's own command line, with our extractor known to it.
"""

from kaldi_mf.base.errors import require

require("lhotse", "lhotse")

from kaldi_mf.lhotse.extractor import MissingFeatureFbank, MissingFeatureFbankConfig  # noqa: E402
from kaldi_mf.lhotse.masks import attach_arrays, oracle_mask  # noqa: E402
from kaldi_mf.lhotse.transform import MissingFeatureTransform  # noqa: E402

__all__ = [
    "MissingFeatureFbank",
    "MissingFeatureFbankConfig",
    "MissingFeatureTransform",
    "attach_arrays",
    "oracle_mask",
]
