"""How a recogniser treats missing cells. Apart from the kernels, so that help needs no Numba."""

from dataclasses import dataclass

from kaldi_mf.base.options import Options, option

TREATMENTS = ("none", "marginal", "bounded-marginal", "impute", "bounded-impute")


@dataclass(frozen=True, kw_only=True)
class LikelihoodOptions(Options):
    missing: str = option(
        "bounded-marginal", "What is done about missing cells", choices=TREATMENTS
    )
    remove_means: bool = option(False, "Subtract each utterance's mean over its reliable cells")
