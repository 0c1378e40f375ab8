"""The offline network on items of any length: `features.windows.in_windows` in torch."""

import torch
from torch import Tensor

from kaldi_mf.network import module
from kaldi_mf.network.offline import OVERLAP_FRAMES, WINDOW_FRAMES

ADVANCE_FRAMES = WINDOW_FRAMES - OVERLAP_FRAMES


def windowed_output(weights: module.Weights, noisy: Tensor, lengths: Tensor) -> module.Output:
    """Judge (batch, frames, bins) log power in equal windows, and cross-fade them.

    Every item gets as many windows as the longest could need. Those it does not need repeat its
    last one, and are not read.
    """
    places = torch.arange(noisy.shape[1], device=noisy.device)
    within = places[:WINDOW_FRAMES]
    numbers = torch.cat([places[:1], places[WINDOW_FRAMES::ADVANCE_FRAMES] // ADVANCE_FRAMES])
    span = (lengths[:, None] - OVERLAP_FRAMES).clamp(min=1)
    counts = (span + ADVANCE_FRAMES - 1) // ADVANCE_FRAMES

    def start_of(window: Tensor) -> Tensor:
        return window * span // counts

    numbers = torch.minimum(numbers, counts - 1)
    starts = start_of(numbers)
    stops = torch.minimum(start_of(numbers + 1) + OVERLAP_FRAMES, lengths[:, None])
    read = torch.minimum(starts[:, :, None] + within, stops[:, :, None] - 1)
    windows = module.rows_at(noisy, read.flatten(1)).reshape(-1, within.shape[0], noisy.shape[2])
    judged = torch.cat(module.offline_output(weights, windows, (stops - starts).flatten()), 2)
    judged = judged.reshape(noisy.shape[0], -1, judged.shape[2])

    frames = torch.minimum(places, lengths[:, None] - 1)
    later = torch.minimum(((frames + 1) * counts - 1) // span, counts - 1)
    is_shared = (later > 0) & (frames - start_of(later) < OVERLAP_FRAMES)
    earlier = later - is_shared.long()

    def as_judged_in(window: Tensor) -> Tensor:
        return module.rows_at(judged, window * within.shape[0] + frames - start_of(window))

    rising = ((frames - start_of(later)).to(noisy.dtype) + 0.5) / OVERLAP_FRAMES
    fading = as_judged_in(earlier)
    joined = fading + rising[:, :, None] * (as_judged_in(later) - fading)
    bins = weights["summary"].shape[1] // 3
    return module.Output(
        joined[:, :, :bins], joined[:, :, bins : 2 * bins], joined[:, :, 2 * bins :]
    )
