"""Which model, method and mask the front end uses, where the options leave it open."""

import threading
from typing import Any

from kaldi_mf.base.errors import KaldiMfError
from kaldi_mf.features.fbank import FbankOptions
from kaldi_mf.features.layout import Layout
from kaldi_mf.models import catalogue
from kaldi_mf.models.model import Model
from kaldi_mf.network.per_filterbank import Network
from kaldi_mf.pipeline.options import FrontEndOptions
from kaldi_mf.reconstruction import METHODS

_loading = threading.Lock()


class Choices:
    """A named model is loaded at once, and a shipped one when features first ask for it."""

    def __init__(self, options: FrontEndOptions, fbank: FbankOptions | None) -> None:
        self.options, self.fbank = options, fbank
        self.named = catalogue.named_model(options.model) if options.model else None
        self._models: dict[Layout, Model] = {}
        if self.named and fbank and not self.named.layout.resembles(fbank.layout):
            raise KaldiMfError(
                f"--fbank-config describes {fbank.layout}, but {self.named.name} is for "
                f"{self.named.layout}. Train a model on these features with kaldi-mf train"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_models": {}}

    def layout(self, bins: int) -> Layout:
        if self.fbank:
            return self.fbank.layout
        if self.named and self.named.layout.bins != bins:
            raise KaldiMfError(
                f"The features have {bins} columns, but {self.named.name} is for "
                f"{self.named.layout}. If one is the energy, give --fbank-config"
            )
        return self.named.layout if self.named else catalogue.assumed_layout(bins)

    def model(self, bins: int) -> Model:
        layout, assumed = self.layout(bins), not (self.fbank or self.named)
        with _loading:
            if layout not in self._models:
                self._models[layout] = catalogue.model_for(layout, self.named, assumed)
            return self._models[layout]

    def method(self, bins: int, mask_is_given: bool) -> str:
        if self.options.method:
            return self.options.method
        if mask_is_given or self.options.mask or self.options.noise:
            return "hmm-tgi"
        if self.named and Network.NAME not in self.named.parts:  # then its priors are meant
            return "fused" if Network.NAME in self.model(bins).parts else "sro"
        return "neural"

    def mask(self, bins: int) -> str:
        if self.options.mask or self.options.noise:
            return self.options.mask or "snr"
        return "neural" if Network.NAME in self.model(bins).parts else "sro"

    def mask_for(self, method: str, bins: int) -> str | None:
        """The mask to estimate first. A method that takes none obeys one that is asked for."""
        own, asked = METHODS[method].own_mask, self.options.mask
        if own is None:
            return self.mask(bins)
        return asked or own if self.options.subtract_noise or asked not in (None, own) else None

    def settings(self) -> dict[str, Any]:
        """What decides the output, apart from the shipped models, in JSON's terms."""
        model = self.named.checksum() if self.named else None
        return {
            **vars(self.options),
            "model": model,
            "fbank_config": self.fbank
            and {
                name: value
                for name, value in vars(self.fbank).items()
                if name not in ("vtln_warp", "debug_mel", "mel_scale", "mel_norm")
            },
        }

    def shipped_so_far(self) -> dict[str, int]:
        """The checksums of the shipped models in use. A later release may have others."""
        whole = self.named and Network.NAME in self.named.parts
        names = () if whole else map(catalogue.shipped_for, self._models)
        return {name: catalogue.checksum(name) for name in names if name}
