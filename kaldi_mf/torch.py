"""The front end as a torch module, for training and decoding where the batches already are."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from kaldi_mf.base.errors import KaldiMfError, require
from kaldi_mf.base.options import shows_keywords
from kaldi_mf.models import catalogue
from kaldi_mf.network.stored import Network
from kaldi_mf.pipeline.choices import Plan
from kaldi_mf.pipeline.front_end import FrontEnd
from kaldi_mf.pipeline.keywords import FrontEndKeywords
from kaldi_mf.pipeline.options import FrontEndOptions
from kaldi_mf.tables.streams import write_file

require("torch", "train")

import torch  # noqa: E402
from torch import Tensor, nn  # noqa: E402

from kaldi_mf.base.tensors import refuse_shares  # noqa: E402
from kaldi_mf.network.module import NetworkModule  # noqa: E402
from kaldi_mf.pipeline.torch_chain import TorchChain  # noqa: E402

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["Reconstructor"]

SHORT_TYPES = torch.float16, torch.bfloat16
FIRST_STATE_PREFIX = "chain.weights."  # of the keys in a state of version 1
FIRST_WEIGHTS = {"steps", "input_bias", "taps", "bias", "back", "output", "output_bias"}
OTHER_NETWORK = (
    "This Reconstructor runs its own weights, which began as the network for trained_on='clean'. "
    "Features of this width usually get the other one. To start from that, give fbank_config or "
    "trained_on='noise'"
)


def _are_weights_of(network: Network, weights: Mapping[str, Tensor]) -> bool:
    arrays = network.arrays()
    return weights.keys() == arrays.keys() and all(
        x.is_meta or torch.equal(x.cpu().float(), torch.tensor(arrays[name]))
        for name, x in weights.items()
    )


class Reconstructor(nn.Module):
    """The method `neural` for a padded batch, on the device that the module is moved to.

    Gradients flow to the features. The weights are parameters from the start, and are frozen until
    you call `requires_grad_()`. The keywords are those of `kaldi_mf.FrontEnd`. Without a config,
    the first batch's width tells the filterbank. It takes and gives half precision, but its weights
    stay float32 under `half()` and `bfloat16()`.

    Example:
        >>> import torch
        >>> from kaldi_mf.torch import Reconstructor
        >>> batch = torch.from_numpy(noisy).expand(2, -1, -1)
        >>> Reconstructor(fbank_config={"num_mel_bins": 23})(batch, torch.tensor([200, 150])).shape
        torch.Size([2, 200, 23])
    """

    _version = 2  # of the state; torch stores it
    _stand_in: tuple[NetworkModule, ...] = ()  # a tuple keeps it out of the state

    @shows_keywords(FrontEndKeywords, FrontEndOptions)
    def __init__(self, **options: "Unpack[FrontEndKeywords]") -> None:
        super().__init__()
        self._front_end = FrontEnd(**options)
        self._is_checked = False
        self.network = self._front_end.network().module().requires_grad_(False)
        self.chain: TorchChain | None = None
        if self._front_end.description.fbank:
            self.chain = TorchChain(self._front_end.plan(self._front_end.usual_columns()))

    def forward(self, features: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Reconstruct each item as `kaldi_mf.reconstruct` would.

        Args:
            features: (batch, frames, columns). What lies beyond an item's length has no effect.
            lengths: (batch,) frames of each item. By default all are full.

        Returns:
            The clean features, in the input's shape, scale and type. Padding stays as it is.

        Raises:
            KaldiMfError: If a shape or a length is wrong, a real frame holds NaN or infinity, or
                the first batch looks unlike the features that the options describe.
        """
        if features.ndim != 3 or not features.is_floating_point():
            raise KaldiMfError(
                "features must be floating point, as (batch, frames, columns), "
                f"not {features.dtype} of shape {tuple(features.shape)}"
            )
        count, frames, columns = features.shape
        lengths = torch.full((count,), frames) if lengths is None else torch.as_tensor(lengths)
        if lengths.shape != (count,):
            raise KaldiMfError(f"lengths has shape {tuple(lengths.shape)}, for a batch of {count}")
        if not features.numel():
            return features.clone()
        if features.device.type != "meta":  # which has shapes and no values
            self._check_values(features, lengths)
        weight = next(self.network.parameters())
        if weight.dtype in SHORT_TYPES:
            raise KaldiMfError(
                f"The weights were cast to {weight.dtype}. Call float() on the module"
            )
        if self.chain is None:
            with torch.inference_mode(False):
                self.chain = TorchChain(self._front_end.plan(columns)).to(weight)
                self._choose_stand_in(self.chain.plan, self.network.state_dict())
        self.chain.plan = self._for_these_weights(self.chain.plan)
        network = self._running_network()
        if network is not self.network:
            with torch.inference_mode(False):
                network.to(weight)
        bins = self.chain.plan.description.for_columns(columns).layout.bins
        if self.network.config.bins not in (None, bins):
            raise KaldiMfError(
                f"The weights are for {self.network.config.bins} Mel bins, and these features have "
                f"{bins}. Give the features that the weights were trained on"
            )
        # Half precision cannot hold log power to a hundredth of a nat.
        with torch.autocast("cuda" if features.is_cuda else "cpu", enabled=False):
            lengths = lengths.to(features.device, torch.long)
            return self.chain(network, features.to(weight.dtype), lengths).to(features.dtype)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights as a model file, for `--model`, the keyword `model` and the export.

        The file holds the online network if this module is online, and else the offline one. The
        other parts of a model file that the module was made from are kept.

        Args:
            path: The file to write, such as "my.mfm".

        Raises:
            KaldiMfError: If a weight is NaN or has diverged, or the file cannot be written.

        Example:
            >>> from kaldi_mf.torch import Reconstructor
            >>> Reconstructor().save("my.mfm")
            >>> kaldi_mf.reconstruct(noisy, model="my.mfm").shape
            (200, 23)
        """
        network = Network.of(self._running_network())
        network.STORED_AS = "<f4"  # half precision would round a little training away
        description = self._front_end.description
        if self.chain:
            plan = self.chain.plan
        elif network.config.bins:
            plan = self._front_end.plan(network.config.bins + description.extra_columns)
        else:
            plan = self._front_end.plan(self._front_end.usual_columns())
        spares = self._for_these_weights(plan).spares_short_clips
        network.fit = plan.network().fit._replace(spares_short_clips=spares)  # so it does the same
        network.check(plan.description.layout.bins)
        write_file(path, self._front_end.model_with(network, plan.description.layout).to_bytes())

    def _for_these_weights(self, plan: Plan) -> Plan:
        """Those of a state of version 1 are for one filterbank, and give what they always gave."""
        if self.network.config.bins and not plan.network().config.bins:
            return dataclasses.replace(plan, spares_short_clips=False)
        return plan

    def _choose_stand_in(self, plan: Plan, weights: Mapping[str, Tensor]) -> None:
        """Without a config, the first batch's width may ask for the other shipped network.

        That one stands in while the module's own `weights` are frozen and as shipped. The
        parameters stay what they are, since an optimiser or an average may already hold them.
        """
        wanted, held = plan.network(), self._front_end.network()
        self._stand_in = ()
        if wanted is held or weights.keys() == wanted.arrays().keys():
            return
        if _are_weights_of(held, weights):
            self._stand_in = (wanted.module().requires_grad_(False),)
        else:
            warnings.warn(OTHER_NETWORK, stacklevel=2)

    def _running_network(self) -> NetworkModule:
        if self._stand_in and any(weight.requires_grad for weight in self.network.parameters()):
            warnings.warn(OTHER_NETWORK, stacklevel=2)
            self._stand_in = ()
        return self._stand_in[0] if self._stand_in else self.network

    def _apply(self, convert: Callable[[Tensor], Tensor], *rest: Any, **keywords: Any) -> Any:
        """Every cast and move of this module or of one around it comes through here."""

        def without_shortening(tensor: Tensor) -> Tensor:
            converted = convert(tensor)
            if converted.dtype in SHORT_TYPES and tensor.dtype not in SHORT_TYPES:
                return tensor.to(converted.device, torch.float32)
            return converted

        return super()._apply(without_shortening, *rest, **keywords)

    def _load_from_state_dict(
        self, state: dict[str, Any], prefix: str, metadata: dict[str, Any], *rest: Any
    ) -> None:
        """Take up a state of version 1 too, whose weights are for one filterbank."""
        weights = {
            key.removeprefix(start): state.pop(key)
            for start in (prefix + FIRST_STATE_PREFIX, f"{prefix}network.")
            for key in list(state)
            if key.startswith(start)
        }
        if weights.keys() >= FIRST_WEIGHTS and "conditions" not in weights:
            arrays = {name: x.detach().cpu().float().numpy() for name, x in weights.items()}
            self._take_shapes_of(Network.from_weights_alone(arrays))
        elif not weights and metadata.get("version") == 1:  # it was saved before it had any weights
            weights = self.network.state_dict()
        elif weights.keys() != self.network.state_dict().keys():
            for network in catalogue.shipped_networks():
                if weights.keys() == network.arrays().keys():
                    self._take_shapes_of(network)
                    break
        if self._stand_in and self.chain:
            self._choose_stand_in(self.chain.plan, weights)
        state.update({f"{prefix}network.{name}": x for name, x in weights.items()})
        super()._load_from_state_dict(state, prefix, metadata, *rest)

    def _take_shapes_of(self, network: Network) -> None:
        """The parameters stay the same objects where they can, since an optimiser may hold them."""
        if network.NAME != self._front_end.network().NAME:
            online = network.config.reach is not None
            raise KaldiMfError(f"These weights are of a Reconstructor with online={online}")
        own = dict(self.network.named_parameters())
        first = next(iter(own.values()))
        module = network.module().to(first).requires_grad_(first.requires_grad)
        if first.requires_grad and not own.keys() >= network.arrays().keys():
            warnings.warn("The weights are of another design: make optimisers anew", stacklevel=2)
        for name, parameter in list(module.named_parameters()):
            if name in own:
                own[name].data, own[name].grad = parameter.data, None
                module.register_parameter(name, own[name])
        self.network = module.train(self.training)

    def _check_values(self, features: Tensor, lengths: Tensor) -> None:
        frames = features.shape[1]
        if frames > 1:
            refuse_shares(lengths, "frames")
        if not ((lengths >= 0) & (lengths <= frames) & (lengths == lengths.long())).all():
            raise KaldiMfError(f"lengths must be whole numbers of frames, from 0 to {frames}")
        is_real = (
            torch.arange(frames, device=features.device) < lengths.to(features.device)[:, None]
        )
        is_bad = (~features.isfinite().all(2) & is_real).any(1)
        if is_bad.any():
            raise KaldiMfError(
                f"Item {int(is_bad.nonzero()[0])} of the batch holds NaN or infinity"
            )
        if not self._is_checked:  # it needs a copy on the CPU, so it is done only once
            longest = int(lengths.argmax())
            item = features[longest, : int(lengths[longest])]
            self._front_end.check(item.detach().float().cpu().numpy())
            self._is_checked = True
