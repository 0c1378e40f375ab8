"""How a recogniser treats missing cells. Apart from the kernels, so that help needs no Numba."""

from dataclasses import dataclass

from kaldi_mf.base.options import Options, option

TREATMENTS = ("none", "marginal", "bounded-marginal", "impute", "bounded-impute")
HIGHEST_DELTA_ORDER = 3


@dataclass(frozen=True, kw_only=True)
class LikelihoodOptions(Options):
    """The options of `kaldi-mf compute-likes`. Those of the deltas are add-deltas' own."""

    missing: str = option(
        "bounded-marginal", "What is done about missing cells", choices=TREATMENTS
    )
    remove_means: bool = option(False, "Subtract each utterance's mean over its reliable cells")
    delta_window: int = option(2, "Frames on each side that a delta is made from", within=(1, 999))
    delta_order: int | None = option(
        None, "Order of the deltas; by default as the model asks", within=(0, HIGHEST_DELTA_ORDER)
    )
