"""Running a module that knows nothing of our padding or our precision."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from kaldi_mf.recognisers.contract import Outputs


def products_in(precision: torch.dtype | None, device: torch.device) -> torch.autocast:
    """A context in which matrix products and convolutions run in that type."""
    is_short = precision in (torch.bfloat16, torch.float16)
    return torch.autocast(device.type, precision if is_short else None, enabled=is_short)


def without_padding(run: Callable[[Tensor], Tensor], inputs: Tensor, lengths: Tensor) -> Outputs:
    """Apply `run`, which gives (batch, steps, k), to the items of each length together."""
    results: dict[int, Tensor] = {}
    for length in lengths.unique().tolist():
        items = (lengths == length).nonzero()[:, 0]
        values = run(inputs[items, :length]).float()
        results.update(zip(items.tolist(), values, strict=True))
    in_order = [results[item] for item in range(len(inputs))]
    steps = lengths.new_tensor([len(values) for values in in_order])
    return Outputs(pad_sequence(in_order, batch_first=True), steps)
