"""The shipped models, and making up the model for a filterbank.

The package holds three networks for any filterbank, and priors for four filterbanks. The model for
given features has the online network, the offline one that suits the recogniser, and the nearest
priors mapped to its filterbank.
"""

import dataclasses
import functools
import logging
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kaldi_mf.base.arrays import Array, as_float32
from kaldi_mf.base.errors import unknown
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import container
from kaldi_mf.models.model import PRIORS, AnyPart, LazyParts, Model, read_model
from kaldi_mf.network.fit import Fit
from kaldi_mf.network.stored import OFFLINE, ONLINE, Network

logger = logging.getLogger(__name__)

FOLDER = Path(__file__).parent / "shipped"
SHIPPED = {
    "16k-23": FbankOptions(),
    "16k-40": FbankOptions(num_mel_bins=40, high_freq=-400),
    "16k-80": FbankOptions(num_mel_bins=80, high_freq=-400, snip_edges=False),
    "8k-23": FbankOptions(sample_frequency=8000),
}
NARROW_BAND_BELOW_HERTZ = 12000
NOISE_STEPS_A_NAT = 8  # the noise bank has a byte for each cell
NETWORK_FILES = {OFFLINE: "offline", ONLINE: "online"}
NOISE_NETWORK_FILES = NETWORK_FILES | {OFFLINE: "offline-noise"}
"""Those for a recogniser that was trained in noise. The functions here call that `for_noise`."""
ALL_NETWORK_FILES = sorted({*NETWORK_FILES.values(), *NOISE_NETWORK_FILES.values()})


@functools.cache
def _shipped_file(name: str) -> Model:
    model = read_model(FOLDER / f"{name}.mfm")
    if name == NETWORK_FILES[OFFLINE]:  # in the file, it would outdate conversions in progress
        model.network().fit = Fit(spares_short_clips=True)
    return model


def _prior_file(layout: Layout) -> str:
    """The shipped file whose priors serve a layout best."""
    from kaldi_mf.priors.mapping import best_source

    names = {fbank.layout: name for name, fbank in SHIPPED.items()}
    return names[layout if layout in names else best_source(names, layout)]


def _mapped_part(model: Model, name: str, layout: Layout) -> AnyPart:
    from kaldi_mf.priors.mapping import mapped

    part = model.parts[name]
    return part if isinstance(part, Network) else mapped(part, model.layout, layout)


@functools.lru_cache(maxsize=32)
def _shipped_prior(name: str, layout: Layout) -> AnyPart:
    return _mapped_part(_shipped_file(_prior_file(layout)), name, layout)


def _network_file(name: str, for_noise: bool) -> str:
    return (NOISE_NETWORK_FILES if for_noise else NETWORK_FILES)[name]


def has_own_network(name: str, named: Model | None) -> bool:
    """Whether the named model is a user's file that holds the `OFFLINE` or `ONLINE` network."""
    return named is not None and named.checksum is not None and name in named.parts


def network_for(name: str, named: Model | None, for_noise: bool = False) -> Network:
    """The named file's `OFFLINE` or `ONLINE` network, or else a shipped one."""
    if named and has_own_network(name, named):
        return named.network(name)
    if named and name not in named.parts:
        logger.info("%s has no part '%s'; the shipped one stands in", named.name, name)
    return _shipped_file(_network_file(name, for_noise)).network(name)


def shipped_networks() -> list[Network]:
    """All that the package holds."""
    parts = (part for file in ALL_NETWORK_FILES for part in _shipped_file(file).parts.values())
    return [part for part in parts if isinstance(part, Network)]


def fit_for(name: str, named: Model | None, for_noise: bool = False) -> Fit:
    """That of the network which `network_for` gives."""
    return network_for(name, named if has_own_network(name, named) else None, for_noise).fit


def _parts(layout: Layout, named: Model | None, for_noise: bool) -> LazyParts:
    makers: dict[str, Callable[[], AnyPart]] = {}
    if named is None or named.serves_any_filterbank:
        makers |= {k.NAME: functools.partial(_shipped_prior, k.NAME, layout) for k in PRIORS}
    else:
        makers |= {n: functools.partial(_mapped_part, named, n, layout) for n in named.parts}
    makers |= {n: functools.partial(network_for, n, named, for_noise) for n in NETWORK_FILES}
    return LazyParts(makers)


@functools.cache
def shipped(name: str) -> Model:
    """The shipped model for one of the filterbanks in `SHIPPED`."""
    layout = SHIPPED[name].layout
    return Model(layout, _parts(layout, None, for_noise=False), name=f"the shipped model {name}")


def named_model(name: str) -> Model:
    """A shipped model, or else a file."""
    if name in SHIPPED:
        return shipped(name)
    if not os.path.exists(name) and name != "-" and not set(name) & set("./| "):
        raise unknown("model", name, [*SHIPPED, "the path of a model file"])
    return read_model(name)


def has_own_priors(layout: Layout) -> bool:
    """Whether a layout is, or is close to, one of those in `SHIPPED`."""
    return any(fbank.layout.resembles(layout) for fbank in SHIPPED.values())


def assumed_layout(bins: int) -> Layout:
    """For features that come without a config: the usual filterbank with so many bins."""
    layouts = (fbank.layout for fbank in SHIPPED.values())
    return next((layout for layout in layouts if layout.bins == bins), Layout(bins))


def usual_filterbank(named: Model | None, rate: float) -> FbankOptions:
    """That of the named model, or else the default for audio at that rate in Hz."""
    layout = SHIPPED["8k-23" if rate < NARROW_BAND_BELOW_HERTZ else "16k-23"].layout
    if named and not named.serves_any_filterbank:
        layout = named.layout
    return dataclasses.replace(FbankOptions.of(layout), allow_downsample=True, allow_upsample=True)


def model_for(layout: Layout, named: Model | None = None, for_noise: bool = False) -> Model:
    """The model for features of a layout. A named one borrows the networks that it lacks."""
    if named is None:
        logger.info("Using the shipped model for %s", layout)
        return Model(layout, _parts(layout, None, for_noise), name="the shipped model")
    is_near = not named.serves_any_filterbank and named.layout.resembles(layout)
    own_layout = named.layout if is_near else layout
    logger.info("Using %s: %s", named.name, own_layout)
    if own_layout != layout:
        logger.warning("The features are a little different: %s", layout)
    parts = _parts(own_layout, named, for_noise)
    return dataclasses.replace(named, layout=own_layout, parts=parts)


def files_used(model: Model, named: Model | None, for_noise: bool) -> set[str]:
    """The shipped files that a model from `model_for` has drawn on so far."""
    assert isinstance(model.parts, LazyParts)
    is_file = named is not None and named.checksum is not None
    borrowed = model.parts.made.keys() - (named.parts if named and is_file else ())
    files = {_network_file(name, for_noise) for name in borrowed if name in NETWORK_FILES}
    if borrowed - NETWORK_FILES.keys():
        is_shipped_by_name = named and not is_file
        files.add(_prior_file(named.layout if named and is_shipped_by_name else model.layout))
    return files


def notes_on_shipped(name: str) -> dict[str, str]:
    """How the parts of a shipped model were trained."""
    files = (name, *ALL_NETWORK_FILES)
    return {about: note for file in files for about, note in _shipped_file(file).notes.items()}


@functools.cache
def checksum(file: str) -> int:
    """The checksum in the prefix of one of the shipped files."""
    with (FOLDER / f"{file}.mfm").open("rb") as stream:
        return container.PREFIX.unpack(stream.read(container.PREFIX.size))[-1]


def noise_bank() -> list[Array]:
    """Clips of recorded noise for adaptation, as (frames, 64) log power on the networks' grid."""
    steps_below_the_peak = np.load(FOLDER / "noise-bank.npy")
    return list(as_float32(steps_below_the_peak) / -NOISE_STEPS_A_NAT)
