"""The config of `banded.py`, and its twin in NumPy and Numba."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kaldi_mf.base.arrays import Array, sigmoid
from kaldi_mf.features.layout import Layout
from kaldi_mf.features.spectrum import POINTS, ROWS
from kaldi_mf.network import residual_twin
from kaldi_mf.network.band_parts import (
    BAND_POINTS,
    BANDS,
    DETAIL_NATS,
    DETAIL_SCALE,
    FIRST_MASK_LOGIT,
    BandConfig,
    read_masked_outputs,
)
from kaldi_mf.network.contract import NetworkOutput
from kaldi_mf.network.grid import INPUT_SCALE
from kaldi_mf.network.points import points_for
from kaldi_mf.network.residual_parts import NORM_FLOOR, STEP_FRAMES, USUAL_RELATIVE_NATS
from kaldi_mf.network.residual_twin import USUAL_CELL_NATS, USUAL_PEAK_NATS


@dataclass(frozen=True, kw_only=True)
class Config(BandConfig, residual_twin.Config):
    """The trunk has the sizes of the residual design."""

    DESIGN = "banded"

    def band_inputs(self) -> dict[str, int]:
        return {
            "band_cells": 2 * STEP_FRAMES,
            "band_spectrum": ROWS * STEP_FRAMES,
            "band_summary": 4,
        }


class Twin(residual_twin.Twin):
    """The trunk runs in `kernels/residual.py`, and the bands in `kernels/banded.py`."""

    def __init__(self, config: Config, weights: Mapping[str, Array], layout: Layout) -> None:
        from kaldi_mf.kernels.banded import BandBlocks  # Numba is slow to import
        from kaldi_mf.kernels.products import packed

        weights = config.centred(weights)
        # What the trunk tells the bands is one more part of its last layer.
        both = np.vstack([weights["output"], weights["from_trunk"]])
        super().__init__(config, {**weights, "output": both}, layout)
        self._points = points_for(layout)
        self._before, self._after = (
            BandBlocks(weights, first, config.band_dilations(), NORM_FLOOR)
            for first in (0, config.band_blocks)
        )
        self._packed = {n: packed(weights[n][None]) for n in ("band_spectrum", "band_output")}
        # A cell is read twice, and the two differ by what all steps share. So one product will do.
        cells = weights["band_cells"].reshape(config.band_width, STEP_FRAMES, 2, BAND_POINTS)
        self._packed["band_cells"] = packed(cells.sum(axis=2).reshape(1, config.band_width, -1))
        self._summary = np.hstack([weights["band_summary"], cells[:, :, 1].sum(axis=1)])
        by_band = weights["to_trunk"].reshape(config.width, BANDS, -1).swapaxes(0, 1)
        self._packed["to_trunk"] = packed(by_band)

    def output_for(self, noisy: Array, spectrum: Array | None = None) -> NetworkOutput:
        relative, quantiles, steps, summary = residual_twin.inputs(noisy)
        count, width = len(steps), self.config.width
        bands, log_power = self._first_bands(relative, quantiles, spectrum)

        found = self._product(self._before.run(bands, count), "to_trunk", count, summed=True)
        start = self.weights["summary"] @ summary + self.weights["input_bias"]
        outputs = self._blocks.run(steps, found[0, :count, :width] + start)
        own = len(self.weights["output_bias"])
        outputs, told = outputs[:, :own], outputs[:, own:]
        columns = bands.reshape(*bands.shape[:2], -1)[:, :count, : self.config.band_width]
        columns += told.reshape(count, BANDS, -1).swapaxes(0, 1)

        cells = self._product(self._after.run(bands, count), "band_output", count)[:, :count]
        logits = cells.reshape(BANDS, -1, BAND_POINTS).swapaxes(0, 1).reshape(-1, POINTS)
        power = np.exp(log_power)
        masked = power * sigmoid(logits[: len(noisy)] + FIRST_MASK_LOGIT)
        share = (masked @ self._points.from_points) / (power @ self._points.from_points)
        return read_masked_outputs(outputs + self.weights["output_bias"], relative, share)

    def _first_bands(
        self, relative: Array, quantiles: Array, spectrum: Array | None
    ) -> tuple[Array, Array]:
        """The first layer's values in lanes, and the (frames, points) log power less the level."""
        from kaldi_mf.kernels.banded import add_products, in_lanes

        to_points, from_points, offset, covered = self._points
        log_power = relative @ to_points - offset
        floor, median, peak = quantiles @ to_points - offset
        inputs = {"band_cells": INPUT_SCALE * covered * (log_power - USUAL_RELATIVE_NATS)}

        usual_detail = np.zeros_like(floor)
        if spectrum is not None:
            coarse = np.log(np.exp(spectrum[:, 0]) @ from_points) @ to_points
            detail = (spectrum[:, 0] - coarse).clip(*DETAIL_NATS) * covered
            inputs["band_spectrum"] = spectrum * covered
            inputs["band_spectrum"][:, 0] = DETAIL_SCALE * detail
            usual_detail = detail.mean(axis=0)
            log_power = log_power + detail

        summary = [
            floor - USUAL_RELATIVE_NATS,
            median - floor - USUAL_CELL_NATS,
            peak - floor - USUAL_PEAK_NATS,
            usual_detail / INPUT_SCALE,
            USUAL_RELATIVE_NATS - floor - USUAL_CELL_NATS,
        ]
        by_band = (INPUT_SCALE * covered * summary).reshape(-1, BANDS, BAND_POINTS).swapaxes(0, 1)
        shared = by_band.reshape(BANDS, -1) @ self._summary.T
        shared += self.weights["band_input_bias"][int(spectrum is not None)]
        count = -(-len(relative) // STEP_FRAMES)
        bands = in_lanes(np.broadcast_to(shared[:, None], (BANDS, count, shared.shape[1])))
        for name, rows in inputs.items():
            add_products(in_lanes(_by_band(rows)), self._packed[name], count, bands)
        return bands, log_power

    def _product(self, values: Array, name: str, count: int, summed: bool = False) -> Array:
        """(bands, rows, outputs), or their sum as one band. `count` of the rows are real."""
        from kaldi_mf.kernels.banded import add_products
        from kaldi_mf.kernels.lanes import zeros

        weights = self._packed[name]
        shape = 1 if summed else BANDS, values.shape[1]
        sums = zeros(*shape, weights.shape[1], values.shape[-1])
        add_products(values, weights, count, sums)
        return sums.reshape(*shape, -1)


def _by_band(rows: Array) -> Array:
    """(frames, ..., points) to (bands, steps, their values). An odd last frame is repeated."""
    even = np.concatenate([rows, rows[-1:]]) if len(rows) % STEP_FRAMES else rows
    split = even.reshape(len(even) // STEP_FRAMES, -1, BANDS, BAND_POINTS)
    return split.transpose(2, 0, 1, 3).reshape(BANDS, len(split), -1)
