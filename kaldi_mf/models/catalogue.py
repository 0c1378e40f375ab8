"""The shipped models, and finding the one that fits."""

import dataclasses
import functools
import logging
import os
from pathlib import Path

from kaldi_mf.base.errors import KaldiMfError, unknown
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import container
from kaldi_mf.models.model import Model, read_model
from kaldi_mf.network.per_filterbank import Network

logger = logging.getLogger(__name__)

FOLDER = Path(__file__).parent / "shipped"
SHIPPED = {
    "16k-23": FbankOptions(),
    "16k-40": FbankOptions(num_mel_bins=40, high_freq=-400),
    "16k-80": FbankOptions(num_mel_bins=80, high_freq=-400, snip_edges=False),
    "8k-23": FbankOptions(sample_frequency=8000),
}


@functools.cache
def shipped(name: str) -> Model:
    return dataclasses.replace(read_model(FOLDER / f"{name}.mfm"), name=f"the shipped model {name}")


def named_model(name: str) -> Model:
    """A shipped model, or else a file."""
    if name in SHIPPED:
        return shipped(name)
    if not os.path.exists(name) and name != "-" and not set(name) & set("./| "):
        raise unknown("model", name, [*SHIPPED, "the path of a model file"])
    return read_model(name)


def shipped_for(layout: Layout) -> str | None:
    """The name of the shipped model that serves a layout."""
    return next((n for n, fbank in SHIPPED.items() if fbank.layout.resembles(layout)), None)


def assumed_layout(bins: int) -> Layout:
    """For features that come without a config: that of a shipped model, or Kaldi's default."""
    layouts = (fbank.layout for fbank in SHIPPED.values())
    return next((layout for layout in layouts if layout.bins == bins), Layout(bins))


def model_for(layout: Layout, named: Model | None, assumed: bool) -> Model:
    """The model to use. One that has no network borrows the shipped network that fits."""
    name = shipped_for(layout)
    if named is None and name is None:
        raise _no_model(layout, assumed)
    model = named or shipped(str(name))
    logger.info("Using %s: %s", model.name, model.layout)
    if model.layout != layout:
        logger.warning("The features are a little different: %s", layout)
    if name and Network.NAME not in model.parts:
        logger.info("It has no network; that of the shipped model %s stands in where needed", name)
        return model.with_parts(shipped(name).part(Network))
    return model


def _no_model(layout: Layout, assumed: bool) -> KaldiMfError:
    """What features that no shipped model fits may be, and what to do."""
    counts = {fbank.num_mel_bins for fbank in SHIPPED.values()}
    guess = ""
    if assumed and layout.bins - 1 in counts:
        guess = " If one column is the energy, give --fbank-config a file with --use-energy=true."
    elif assumed and layout.bins in (12, 13, 26, 39):
        guess = " They look like MFCC: make log-Mel with compute-fbank-feats, and MFCC afterwards."
    elif assumed and any(layout.bins == times * n for n in counts for times in (2, 3)):
        guess = " They look like features with deltas: add those afterwards."
    what = f"features of {layout.bins} columns" if assumed else layout
    return KaldiMfError(
        f"No shipped model fits {what}.{guess} There are models for 23, 40 and 80 Mel bins at "
        "16 kHz and for 23 at 8 kHz. For others, train one with kaldi-mf train and pass --model"
    )


def nearest(layout: Layout) -> Model:
    """The shipped model whose network is the best start for another filterbank."""

    def distance(name: str) -> tuple[float, int]:
        other = SHIPPED[name].layout
        return abs(other.high_freq - layout.high_freq) // 1000, abs(other.bins - layout.bins)

    return shipped(min(SHIPPED, key=distance))


@functools.cache
def checksum(name: str) -> int:
    """The one in a shipped file's prefix."""
    with (FOLDER / f"{name}.mfm").open("rb") as file:
        return container.PREFIX.unpack(file.read(container.PREFIX.size))[-1]
