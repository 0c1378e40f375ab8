"""Which model, method and mask the front end uses, where the options leave it open.

All is decided before the data moves, and written down as a `Plan`. The features give only their
width, and only where no config names the filterbank.
"""

import dataclasses
import functools
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UsageError
from kaldi_mf.description.description import Description
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import Model
from kaldi_mf.network.fit import Fit
from kaldi_mf.network.stored import OFFLINE, ONLINE, Network
from kaldi_mf.pipeline import audience
from kaldi_mf.pipeline.band_check import BandCheck
from kaldi_mf.pipeline.options import DESCRIBING, FrontEndOptions
from kaldi_mf.reconstruction import METHODS

# A stored conversion's plan lists the filterbank's options without these.
LATER_FBANK_OPTIONS = "vtln_warp", "debug_mel", "mel_scale", "mel_norm"
ONLINE_METHOD = "neural"
OF_A_NETWORK = {"neural", "fused"}  # among the methods and the masks

Cells = TypeVar("Cells", bound=Any)
logger = logging.getLogger(__name__)
_loading = threading.Lock()


@dataclass(frozen=True)
class Plan:
    """All that the chain needs to know, with nothing left open."""

    description: Description
    is_assumed: bool
    """Whether the description's filterbank is a guess from the width alone."""
    options: FrontEndOptions
    model: Callable[[], Model]
    """Loads a shipped model at its first call. Noise estimates and subtraction need none."""
    method: str
    mask: str
    """The estimator that `compute_mask` runs."""
    mask_before_method: str | None
    """The estimator that reconstruction runs first, if the caller gives no mask."""
    strength: float
    flattens_noise_alone: bool
    """Whether the rule of `no_speech.py` applies."""
    spares_short_clips: bool
    """Whether the rule of `short_clips.py` applies."""
    runs_noise_network: bool
    """Whether it runs the shipped network for recognisers that were trained in noise."""

    def network(self) -> Network:
        """The model's online or offline network, as the options say."""
        return self.model().network(ONLINE if self.options.online else OFFLINE)

    def attenuation(self, excess: Cells) -> Cells:
        """How far cells come down that lie so many nats above their estimate.

        It takes an array or a tensor. Noise only adds power, so no cell rises unless the options
        say that something was lost.
        """
        return self.strength * (excess.clip(min=0) if self.options.bounded else excess)


class Choices:
    """Makes plans, and keeps them with their models. A named model is loaded at once."""

    last_strength: float | None = None
    _has_announced = False
    _band_check: BandCheck | None = None

    def __init__(self, options: FrontEndOptions, description: Description) -> None:
        self.options = options
        self.description = description
        self.named = catalogue.named_model(options.model) if options.model else None
        self._plans: dict[tuple[int, bool], Plan] = {}
        self._models: dict[tuple[Layout, bool], Model] = {}
        self._is_tied = bool(self.named and not self.named.serves_any_filterbank)
        """Whether the named model has a filterbank of its own."""
        if options.online:
            check_online(options)
        if self.named and description.fbank and not self.named.serves(description.layout):
            raise KaldiMfError(
                f"The config describes {description.layout}, but {self.named.name} is for "
                f"{self.named.layout}. Drop --model, or make one with this config by "
                "kaldi-mf adapt or kaldi-mf train"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_plans": {}, "_models": {}}

    def plan(self, columns: int, mask_is_given: bool = False) -> Plan:
        """The plan for matrices of this width."""
        key = columns, mask_is_given
        if key not in self._plans:
            self._plans[key] = self._new_plan(columns, mask_is_given)
        return self._plans[key]

    def online_plan(self, columns: int) -> Plan:
        """The plan for a stream of frames of this width."""
        plan = self.plan(columns)
        options = dataclasses.replace(plan.options, online=True)
        plan = dataclasses.replace(
            plan,
            options=options,
            method=ONLINE_METHOD,
            mask=ONLINE_METHOD,
            mask_before_method=None,
            strength=self._strength(plan.description, ONLINE),
            flattens_noise_alone=False,
            spares_short_clips=False,
        )
        self.announce(plan)
        return plan

    def usual_columns(self) -> int:
        """The width of the features by their config, or else the model's, or else Kaldi's."""
        if self.description.fbank:
            return self.description.columns
        layout = self.named.layout if self.named and self._is_tied else Layout()
        return layout.bins + self.description.extra_columns

    def network(self) -> Network:
        """What `Plan.network` gives for features of the usual width."""
        name = ONLINE if self.options.online else OFFLINE
        description = self._description_of(self.usual_columns())
        return catalogue.network_for(name, self.named, self._is_for_noise(description))

    def _new_plan(self, columns: int, mask_is_given: bool) -> Plan:
        options = self.options
        if options.online and mask_is_given:
            raise UsageError(
                f"Online, only the method '{ONLINE_METHOD}' runs, and it takes no mask"
            )
        description = self._description_of(columns)
        if self._names_early_model:
            description = dataclasses.replace(description, keeps_tilt=True)
        for_noise = self._is_for_noise(description)
        has_network = self._prefers_network(description.layout)
        method = self._method(mask_is_given, has_network)
        mask = self._mask(has_network)
        strength = self._strength(description, _network_name(options, method))
        before = self._mask_before(method, mask)
        is_models_own = self.named and self._is_tied and self.named.layout == description.layout
        is_configured = self.description.fbank and self.description.is_stated
        is_assumed = not (is_configured or is_models_own)
        network_decides = method == "neural" and not (mask_is_given or before)
        runs_offline = not options.online and not OF_A_NETWORK.isdisjoint([method, before])
        may_spare = runs_offline and not (mask_is_given or self._names_early_model)
        has_own_network = catalogue.has_own_network(OFFLINE, self.named)
        return Plan(
            description=description,
            is_assumed=is_assumed,
            options=options,
            model=functools.partial(self._model, description.layout, for_noise),
            method=method,
            mask=mask,
            mask_before_method=before,
            strength=strength,
            flattens_noise_alone=network_decides
            and not (options.online or self._names_early_model),
            spares_short_clips=may_spare and self._fit(OFFLINE, description).spares_short_clips,
            runs_noise_network=for_noise and runs_offline and not has_own_network,
        )

    def announce(self, plan: Plan) -> None:
        """Log once the strength, and which recogniser is assumed, if that decides anything."""
        self.last_strength = plan.strength
        options = self.options
        is_open = not (options.trained_on or options.model or plan.options.online)
        guesses_network = is_open and plan.strength and plan.method in OF_A_NETWORK
        if self._has_announced or not (options.strength is None or guesses_network):
            return
        self._has_announced = True
        trained_on = self._trained_on(plan.description)
        if not options.trained_on:
            logger.info("%s", audience.explained(trained_on, plan.strength))
        elif plan.strength != 1:
            logger.info("--trained-on=%s gets the strength %g here", trained_on, plan.strength)

    def check_band(self, plan: Plan, features: Array) -> None:
        """Warn once if an adapted network has learnt from speech that is unlike these features."""
        name = _network_name(plan.options, plan.method)
        if self.named and name and self._fit(name, plan.description).bandwidths_hertz:
            self._band_check = self._band_check or BandCheck()
            self._band_check.look_at(features, plan.description, self.named, name)

    def _fit(self, network: str | None, description: Description) -> Fit:
        """What is stored with the network of that name, if one's gains are the result."""
        if not network:
            return Fit()
        return catalogue.fit_for(network, self.named, self._is_for_noise(description))

    def _is_for_noise(self, description: Description) -> bool:
        return self._trained_on(description) == audience.NOISE

    def _trained_on(self, description: Description) -> str:
        if self.options.trained_on:
            return self.options.trained_on
        if self._names_early_model:
            return audience.CLEAN
        return audience.guessed(description)

    def _strength(self, description: Description, network: str | None) -> float:
        if self.options.strength is not None:
            return self.options.strength
        strengths = {**audience.STRENGTHS, **self._fit(network, description).strengths}
        return strengths[self._trained_on(description)]

    def _description_of(self, columns: int) -> Description:
        if self.description.fbank:
            return self.description.for_columns(columns)
        bins = columns - self.description.extra_columns
        if self.named and self._is_tied and self.named.layout.bins == bins:
            return self.description.for_columns(columns, self.named.layout)
        if self.named and not self.named.serves(catalogue.assumed_layout(bins)):
            raise KaldiMfError(
                f"The features have {columns} columns, but {self.named.name} is for "
                f"{self.named.layout}. If some are no Mel bins, say so with --fbank-config, "
                "--mfcc-config or --extra-columns"
            )
        return self.description.for_columns(columns, catalogue.assumed_layout(bins))

    def _model(self, layout: Layout, for_noise: bool) -> Model:
        key = layout, for_noise
        with _loading:
            if key not in self._models:
                self._models[key] = catalogue.model_for(layout, self.named, for_noise)
            return self._models[key]

    @property
    def _names_early_model(self) -> bool:
        """Whether release 87a8686 wrote the named model, which must give what it gave then."""
        return self.named is not None and self._is_tied and not self.named.kaldi_convention

    @property
    def _names_bare_priors(self) -> bool:
        return self.named is not None and self._is_tied and OFFLINE not in self.named.parts

    def _prefers_network(self, layout: Layout) -> bool:
        """Bare priors for an unusual filterbank work alone: users' stored files rely on that."""
        return not self._names_bare_priors or catalogue.has_own_priors(layout)

    def _method(self, mask_is_given: bool, has_network: bool) -> str:
        options = self.options
        if options.method:
            return options.method
        if options.online:
            return ONLINE_METHOD
        if mask_is_given or options.mask or options.noise:
            return "hmm-tgi"  # the best of the methods that take a mask
        if self._names_bare_priors:
            return "fused" if has_network else "sro"  # whoever names bare priors wants them used
        return "neural"

    def _mask(self, has_network: bool) -> str:
        if self.options.mask:
            return self.options.mask
        if self.options.noise:
            return "snr"  # the plain use of a noise estimate
        return "neural" if has_network else "sro"

    def _mask_before(self, method: str, mask: str) -> str | None:
        own, asked = METHODS[method].own_mask, self.options.mask
        if own is None:
            return mask  # the method cannot work without one
        if asked and asked != own:
            return asked  # the cells that it calls reliable are to be kept
        if self.options.subtract_noise:
            return own  # subtraction applies to the reliable cells, so they must be known
        return None

    def settings(self) -> dict[str, Any]:
        """What decides the output apart from the shipped models, in JSON's terms."""
        named, description = self.named, self.description
        settings = {n: v for n, v in vars(self.options).items() if n not in DESCRIBING}
        settings["model"] = named and (
            self.options.model if named.checksum is None else named.checksum
        )
        settings["fbank_config"] = description.fbank and {
            name: value
            for name, value in vars(description.fbank).items()
            if name not in LATER_FBANK_OPTIONS
        }
        settings["features"] = description.to_dict()
        return settings

    def shipped_checksums(self) -> dict[str, int]:
        """The shipped files that the output so far depends on. A later release may have others."""
        used = (
            catalogue.files_used(model, self.named, for_noise)
            for (_, for_noise), model in self._models.items()
        )
        return {file: catalogue.checksum(file) for file in sorted(set().union(*used))}


def _network_name(options: FrontEndOptions, method: str) -> str | None:
    """The part of a model whose gains are the result, if one's are."""
    if method != "neural":
        return None
    return ONLINE if options.online else OFFLINE


def check_bound(plan: Plan) -> None:
    """Refuse to refill lost cells with a network that can only lower them."""
    if plan.options.bounded or plan.method != "neural" or plan.network().config.CAN_RAISE:
        return
    advice = "Drop it" if plan.options.online else "Use --mask=floor --method=hmm-tgi with it"
    raise UsageError(
        f"--bounded=false lets cells rise, but this network can only lower them. {advice}"
    )


def check_online(options: FrontEndOptions) -> None:
    """Refuse what needs the whole utterance."""
    if options.method not in (None, ONLINE_METHOD):
        culprit = f"The method {options.method}"
    elif options.mask not in (None, ONLINE_METHOD):
        culprit = f"The mask {options.mask}"
    elif options.noise or options.subtract_noise:
        culprit = "A noise estimate"
    else:
        return
    raise UsageError(
        f"{culprit} needs the whole utterance, so it cannot run online. "
        f"The method '{ONLINE_METHOD}' can, with its own mask"
    )
