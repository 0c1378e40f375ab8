"""Batches whose aim is what the offline network makes of them, for the online one to learn from."""

import numpy as np
import torch

from kaldi_mf.network.stored import Network
from kaldi_mf.training.mixer import Batch, Source
from kaldi_mf.training.optimiser import quickest_precision


def imitating(offline: Network, batches: Source) -> Source:
    """Clean speech keeps itself as its aim."""
    module = offline.module().eval()
    module.precision = quickest_precision(torch.device("cpu"))

    @torch.no_grad()
    def with_aim(number: int) -> Batch:
        batch = batches(number)
        count, frames, _ = batch.noisy.shape
        noisy = torch.from_numpy(batch.noisy).float()
        spectrum = None if batch.spectrum is None else torch.from_numpy(batch.spectrum).float()
        gain = module(noisy, torch.full((count,), frames), batch.layout, spectrum).gain
        is_clean = (batch.noisy == batch.clean).all(axis=(1, 2), keepdims=True)
        return batch._replace(aim=np.where(is_clean, batch.clean, batch.noisy + gain.numpy()))

    return with_aim
