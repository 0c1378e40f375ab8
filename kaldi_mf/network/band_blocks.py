"""The torch layers that the two banded designs share.

The bands' values are (batch, steps, bands, band_width).
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_mf.features.layout import Layout
from kaldi_mf.network import band_parts as parts
from kaldi_mf.network.band_parts import BAND_POINTS, BANDS
from kaldi_mf.network.module import Output
from kaldi_mf.network.points import Points, points_for
from kaldi_mf.network.residual_blocks import ResidualModule, in_whole_steps, normalised
from kaldi_mf.network.residual_parts import NORM_FLOOR, STEP_FRAMES

Weights = dict[str, Tensor]
Extension = Callable[[Tensor, int], Tensor]
"""Gives the bands' values with the further steps that taps of that dilation reach."""


class BandModule(ResidualModule):
    """The narrow-band blocks, and the ways between them and the trunk."""

    HIDDEN_MATRICES = "taps", "back", "band_taps", "band_back", "to_trunk", "from_trunk"
    config: parts.BandConfig

    def points(self, layout: Layout) -> Points:
        """The matrices for a filterbank, as tensors."""
        return Points(*(self.taps.new_tensor(values) for values in points_for(layout)))

    def spectrum_rows(
        self, spectrum: Tensor, lengths: Tensor, points: Points
    ) -> tuple[Tensor, Tensor]:
        """The (batch, frames, rows, points) that the bands read, and the detail alone.

        The detail is (batch, frames, points), in nats: what the bins do not show of the power.
        """
        spectrum = in_whole_steps(spectrum.flatten(2), lengths).unflatten(2, spectrum.shape[2:])
        fine = spectrum[:, :, 0]
        coarse = torch.log(torch.exp(fine) @ points.from_points) @ points.to_points
        detail = (fine - coarse).clamp(*parts.DETAIL_NATS) * points.covered
        rows = (spectrum * points.covered).to(self.precision or spectrum.dtype)
        rows[:, :, 0] = parts.DETAIL_SCALE * detail
        return rows, detail

    def before_trunk(
        self, weights: Weights, bands: Tensor, extended: Extension
    ) -> tuple[Tensor, Tensor]:
        """The bands after the first blocks, and the (batch, steps, width) that the trunk gets."""
        bands = self._through_band_blocks(weights, bands, extended, first=0)
        return bands, linear(self._standardised(bands).flatten(2), weights["to_trunk"])

    def after_trunk(
        self, weights: Weights, bands: Tensor, hidden: Tensor, extended: Extension
    ) -> Tensor:
        """(batch, frames, points) the share of each point's power that stays."""
        told = linear(normalised(hidden).to(bands.dtype), weights["from_trunk"])
        bands = bands + told.unflatten(2, (BANDS, self.config.band_width))
        bands = self._through_band_blocks(weights, bands, extended, self.config.band_blocks)
        logits = _by_frame(linear(self._standardised(bands), weights["band_output"]))
        return torch.sigmoid(logits.to(hidden.dtype) + parts.FIRST_MASK_LOGIT)

    def masked_outputs(
        self, ends: Weights, hidden: Tensor, relative: Tensor, share: Tensor
    ) -> Output:
        """What `band_parts.read_masked_outputs` does."""
        kept = torch.log(share.clamp(parts.LEAST_MASK, 1))[:, : relative.shape[1]]
        rest = self.outputs(ends, hidden, relative + kept)
        log_odds = rest.log_odds + parts.ODDS_A_KEPT_NAT * kept
        return Output(log_odds, rest.gain + kept, rest.variance)

    def _through_band_blocks(
        self, weights: Weights, bands: Tensor, extended: Extension, first: int
    ) -> Tensor:
        for block, dilation in enumerate(self.config.band_dilations(), first):
            now = self._standardised(bands)
            taps = weights["band_taps"][block].to(bands.dtype).unflatten(1, (3, -1)).transpose(1, 2)
            taps = taps.contiguous()  # torch's own convolution gives no gradient for other strides
            if dilation == parts.ACROSS_BANDS:
                inner = functional.conv2d(now.permute(0, 3, 1, 2), taps[:, :, None], padding=(0, 1))
            else:
                now = extended(now, dilation).permute(0, 3, 1, 2)
                inner = functional.conv2d(now, taps[..., None], dilation=(dilation, 1))
            inner = inner.permute(0, 2, 3, 1) + weights["band_bias"][block].to(bands.dtype)
            bands = bands + linear(torch.relu_(inner), weights["band_back"][block])
        return bands

    def _standardised(self, bands: Tensor) -> Tensor:
        """The trunk's normalisation leaves the mean in, but torch is much quicker at this one."""
        return functional.layer_norm(bands, (self.config.band_width,), eps=NORM_FLOOR)


def share_in_bins(mask: Tensor, log_power: Tensor, points: Points) -> Tensor:
    """(batch, frames, bins) what a mask leaves of each bin. Both are (batch, frames, points)."""
    power = torch.exp(log_power)
    return ((power * mask) @ points.from_points) / (power @ points.from_points)


def linear(values: Tensor, matrix: Tensor) -> Tensor:
    """Through an (outputs, inputs) matrix, in the precision of the values."""
    return values @ matrix.T.to(values.dtype)


def by_step(rows: Tensor) -> Tensor:
    """(batch, frames, n, points) to (batch, steps, 2 * n, points)."""
    return rows.reshape(rows.shape[0], -1, STEP_FRAMES * rows.shape[2], rows.shape[3])


def by_band(rows: Tensor) -> Tensor:
    """(batch, steps, n, points) to (batch, steps, bands, n * 8)."""
    return rows.unflatten(3, (BANDS, BAND_POINTS)).transpose(2, 3).flatten(3)


def _by_frame(cells: Tensor) -> Tensor:
    """(batch, steps, bands, 2 * 8) to (batch, frames, points)."""
    split = cells.unflatten(3, (STEP_FRAMES, BAND_POINTS)).transpose(2, 3)
    return split.reshape(cells.shape[0], -1, BANDS * BAND_POINTS)
