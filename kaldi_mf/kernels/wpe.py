"""Weighted prediction error, on sixteen frequencies at once. See `audio/dereverberation.py`.

Complex values are pairs of lanes, real and imaginary. For frame t, the vector v holds the channels
of the frames t - delay - taps + 1 to t - delay, and then those of frame t. Its weighted covariance
A = sum of w[t] v v* holds both sides of the normal equations.

An entry of A is a sum of w[s + i] y[s] conj(y[s - lag]). The product of the two spectra is shared
by all the entries with that lag, so an entry costs two real products a frame in place of four.
"""

import numpy as np
from llvmlite import binding

from kaldi_mf.base.arrays import Array
from kaldi_mf.kernels.compiling import inner, kernel
from kaldi_mf.kernels.lanes import WIDTH, Lanes, aligned, load, spread, sqrt, store, where_less

CHUNK_FRAMES = 64  # their products stay in the first cache, and short sums round less
# Entries that are summed in one pass. Their sums fill eight registers, which keep the multipliers
# busy. With more, AVX2 has too few registers left, and takes 1.6 times as long.
TOGETHER = 4 if binding.get_host_cpu_features().get("avx512f") else 2
FRAMES_TOGETHER = 3  # that are filtered in one pass
LOADING = 2e-6  # added to the diagonal, as a share of it: about the rounding of the sums
TINY = 1e-30


def predicted_away(
    spectra: Array, power: Array | None, taps: int, delay: int, iterations: int, floor: float
) -> Array:
    """(channels, frames, frequencies) complex spectra, less what their past predicts of them.

    `power` is (frames, frequencies), a first estimate of the result's; by default the input's. No
    estimate counts as less than `floor` times the frequency's mean. There must be three frames.
    """
    channels, frames, frequencies = spectra.shape
    lead, size = taps + delay, (taps + 1) * channels
    observed = aligned(channels, lead + frames, 2, WIDTH)
    result = aligned(channels, frames, 2, WIDTH)
    weights = aligned(frames + lead + TOGETHER, WIDTH)
    matrix, products = aligned(size, size, 2, WIDTH), aligned(CHUNK_FRAMES, 2, WIDTH)
    output = np.empty(spectra.shape, np.complex64)
    output[:, :, -1] = spectra[:, :, -1]
    # Half the sample rate holds no speech, and would often need sixteen lanes for itself.
    for start in range(0, frequencies - 1, WIDTH):
        band = slice(start, start + WIDTH)
        _to_lanes(spectra, start, observed)
        weights[:] = 0
        if power is None:
            _power_of(observed, lead, weights)
        else:
            weights[:frames, : power[:, band].shape[1]] = power[:, band]
        _iterate(observed, weights, taps, delay, iterations, floor, matrix, products, result)
        _from_lanes(result, start, output)
    return output


@kernel
def _to_lanes(spectra: Array, start: int, lanes: Array) -> None:
    """Sixteen frequencies from `start` on, with zeros before the first frame."""
    channels, frames, frequencies = spectra.shape
    lead = lanes.shape[1] - frames
    lanes[:] = 0
    for channel in range(channels):
        for t in range(frames):
            for lane in range(min(WIDTH, frequencies - start)):
                lanes[channel, lead + t, 0, lane] = spectra[channel, t, start + lane].real
                lanes[channel, lead + t, 1, lane] = spectra[channel, t, start + lane].imag


@kernel
def _from_lanes(lanes: Array, start: int, spectra: Array) -> None:
    channels, frames, frequencies = spectra.shape
    for channel in range(channels):
        for t in range(frames):
            for lane in range(min(WIDTH, frequencies - start)):
                value = complex(lanes[channel, t, 0, lane], lanes[channel, t, 1, lane])
                spectra[channel, t, start + lane] = value


@kernel
def _power_of(spectra: Array, lead: int, power: Array) -> None:
    """The mean over the channels, for the frames from `lead` on."""
    for t in range(spectra.shape[1] - lead):
        store(power, (t,), frame_power(spectra, lead + t))


@inner
def frame_power(spectra: Array, t: int) -> Lanes:
    """The mean over the channels."""
    summed = spread(0.0)
    for channel in range(len(spectra)):
        real, imag = load(spectra, (channel, t, 0)), load(spectra, (channel, t, 1))
        summed += real * real + imag * imag
    return summed / len(spectra)


@kernel
def _iterate(
    observed: Array, weights: Array, taps: int, delay: int, iterations: int, floor: float,
    matrix: Array, products: Array, result: Array,
) -> None:  # fmt: skip
    """`weights` comes in as the first estimate of the power."""
    frames = result.shape[1]
    lead = taps + delay
    for iteration in range(iterations):
        mean = spread(0.0)
        for t in range(frames):
            if iteration:
                store(weights, (t,), frame_power(result, t))
            mean += load(weights, (t,)) / frames
        least = floor * mean + TINY
        for t in range(frames):
            power = load(weights, (t,))
            weight = 1 / where_less(power, least, least, power)
            # Digital silence is no sound that a room has made, so nothing is learnt from it.
            store(weights, (t,), where_less(frame_power(observed, lead + t), TINY, 0.0, weight))
        covariance_of(observed, weights, taps, delay, products, matrix)
        solve(matrix, taps * len(observed))
        _subtract_prediction(observed, matrix, taps, result)


@inner
def covariance_of(
    observed: Array, weights: Array, taps: int, delay: int, products: Array, matrix: Array
) -> None:
    """The lower triangle of A."""
    channels = len(observed)
    lead = taps + delay
    frames = observed.shape[1] - lead
    for row in range(len(matrix)):
        for column in range(row + 1):
            store(matrix, (row, column, 0), 0.0)
            store(matrix, (row, column, 1), 0.0)
    for first in range(0, frames, CHUNK_FRAMES):
        count = min(CHUNK_FRAMES, frames - first)
        for a in range(channels):
            for b in range(channels):
                for lag in range(0 if b <= a else 1, lead):
                    sums = _lag_products(
                        observed, a, b, lead + first, lag, count, weights[first:], products
                    )
                    if lag >= delay:
                        row, column = taps * channels + a, (lead - 1 - lag) * channels + b
                        _add_to(matrix, row, column, sums)
                    for tap in range(0, taps - lag, TOGETHER):
                        row = (taps - 1 - tap) * channels + a
                        column = (taps - 1 - tap - lag) * channels + b
                        entries = min(TOGETHER, taps - lag - tap)
                        start = first + delay + tap
                        _add_sums(
                            products, weights, start, count, row, column, entries, channels, matrix
                        )


@inner
def _add_to(matrix: Array, row: int, column: int, value: tuple[Lanes, Lanes]) -> None:
    store(matrix, (row, column, 0), load(matrix, (row, column, 0)) + value[0])
    store(matrix, (row, column, 1), load(matrix, (row, column, 1)) + value[1])


@inner
def _lag_products(
    observed: Array, a: int, b: int, now: int, lag: int, count: int, weights: Array,
    products: Array,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Store a's frames times the conjugates of b's earlier ones, and give their weighted sum."""
    real_sum = imag_sum = spread(0.0)
    for s in range(count):
        real, imag = load(observed, (a, now + s, 0)), load(observed, (a, now + s, 1))
        old_real = load(observed, (b, now + s - lag, 0))
        old_imag = load(observed, (b, now + s - lag, 1))
        real, imag = real * old_real + imag * old_imag, imag * old_real - real * old_imag
        store(products, (s, 0), real)
        store(products, (s, 1), imag)
        real_sum += real * load(weights, (s,))
        imag_sum += imag * load(weights, (s,))
    return real_sum, imag_sum


@inner
def _add_sums(
    products: Array, weights: Array, start: int, count: int, row: int, column: int, entries: int,
    stride: int, matrix: Array,
) -> None:  # fmt: skip
    """Add to some entries up a diagonal, each with the weights of one frame later."""
    if entries <= TOGETHER // 2 and count % 2 == 0:
        _add_two_sums(products, weights, start, count, row, column, entries, stride, matrix)
        return
    real_0 = imag_0 = real_1 = imag_1 = real_2 = imag_2 = real_3 = imag_3 = spread(0.0)
    for s in range(count):
        real, imag = load(products, (s, 0)), load(products, (s, 1))
        weight = load(weights, (start + s,))
        real_0 += weight * real
        imag_0 += weight * imag
        weight = load(weights, (start + s + 1,))
        real_1 += weight * real
        imag_1 += weight * imag
        if TOGETHER > 2:
            weight = load(weights, (start + s + 2,))
            real_2 += weight * real
            imag_2 += weight * imag
            weight = load(weights, (start + s + 3,))
            real_3 += weight * real
            imag_3 += weight * imag
    sums = (real_0, imag_0), (real_1, imag_1), (real_2, imag_2), (real_3, imag_3)
    for entry in range(entries):
        _add_to(matrix, row - entry * stride, column - entry * stride, sums[entry])


@inner
def _add_two_sums(
    products: Array, weights: Array, start: int, count: int, row: int, column: int, entries: int,
    stride: int, matrix: Array,
) -> None:  # fmt: skip
    """The same in half the time, with sums of their own for the first entry's odd frames."""
    real_0 = imag_0 = real_1 = imag_1 = odd_real = odd_imag = spread(0.0)
    for s in range(0, count, 2):
        real, imag = load(products, (s, 0)), load(products, (s, 1))
        next_real, next_imag = load(products, (s + 1, 0)), load(products, (s + 1, 1))
        weight, next_weight = load(weights, (start + s,)), load(weights, (start + s + 1,))
        real_0 += weight * real
        imag_0 += weight * imag
        odd_real += next_weight * next_real
        odd_imag += next_weight * next_imag
        if entries > 1:
            weight = load(weights, (start + s + 2,))
            real_1 += next_weight * real + weight * next_real
            imag_1 += next_weight * imag + weight * next_imag
    _add_to(matrix, row, column, (real_0 + odd_real, imag_0 + odd_imag))
    if entries > 1:
        _add_to(matrix, row - stride, column - stride, (real_1, imag_1))


@inner
def solve(matrix: Array, unknowns: int) -> None:
    """By Cholesky's method. The last rows become each channel's filter, and the diagonal inverse.

    A term that the earlier ones already explain, as in a doubled or a dead channel, is left out.
    """
    for j in range(unknowns):
        diagonal = load(matrix, (j, j, 0))
        inverse = spread(0.0)
        for i in range(j, len(matrix)):
            real, imag = load(matrix, (i, j, 0)), load(matrix, (i, j, 1))
            for k in range(j):
                a, b = load(matrix, (i, k, 0)), load(matrix, (i, k, 1))
                c, d = load(matrix, (j, k, 0)), load(matrix, (j, k, 1))
                real -= a * c + b * d
                imag -= b * c - a * d
            if i == j:
                loaded = 1 / sqrt(real + LOADING * diagonal)
                inverse = where_less(TINY, real + 0.5 * LOADING * diagonal, loaded, 0.0)
                store(matrix, (j, j, 0), inverse)
            else:
                store(matrix, (i, j, 0), real * inverse)
                store(matrix, (i, j, 1), imag * inverse)
    for i in range(unknowns, len(matrix)):
        for j in range(unknowns - 1, -1, -1):
            real, imag = load(matrix, (i, j, 0)), load(matrix, (i, j, 1))
            for k in range(j + 1, unknowns):
                a, b = load(matrix, (i, k, 0)), load(matrix, (i, k, 1))
                c, d = load(matrix, (k, j, 0)), load(matrix, (k, j, 1))
                real -= a * c - b * d
                imag -= a * d + b * c
            store(matrix, (i, j, 0), real * load(matrix, (j, j, 0)))
            store(matrix, (i, j, 1), imag * load(matrix, (j, j, 0)))


@inner
def _subtract_prediction(observed: Array, matrix: Array, taps: int, result: Array) -> None:
    channels, frames = result.shape[:2]
    lead = observed.shape[1] - frames
    for first in range(0, frames, FRAMES_TOGETHER):
        t = min(first, frames - FRAMES_TOGETHER)
        for channel in range(channels):
            row = taps * channels + channel
            sum_0 = sum_1 = sum_2 = spread(0.0), spread(0.0)
            for source in range(channels):
                for tap in range(taps):
                    column = tap * channels + source
                    factor = load(matrix, (row, column, 0)), load(matrix, (row, column, 1))
                    sum_0 = plus_product(sum_0, factor, observed, source, t + tap + 1)
                    sum_1 = plus_product(sum_1, factor, observed, source, t + tap + 2)
                    sum_2 = plus_product(sum_2, factor, observed, source, t + tap + 3)
            for step, (real, imag) in enumerate((sum_0, sum_1, sum_2)):
                now = lead + t + step
                store(result, (channel, t + step, 0), load(observed, (channel, now, 0)) - real)
                store(result, (channel, t + step, 1), load(observed, (channel, now, 1)) - imag)


@inner
def plus_product(
    summed: tuple[Lanes, Lanes], factor: tuple[Lanes, Lanes], spectra: Array, channel: int, t: int
) -> tuple[Lanes, Lanes]:
    """`summed + factor * spectra[channel, t]`."""
    real, imag = load(spectra, (channel, t, 0)), load(spectra, (channel, t, 1))
    return (
        summed[0] + factor[0] * real - factor[1] * imag,
        summed[1] + factor[0] * imag + factor[1] * real,
    )
