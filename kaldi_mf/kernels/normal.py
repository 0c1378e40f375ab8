"""exp, log and the truncated normal distribution on lanes, as inlined polynomials."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from kaldi_mf.kernels.compiling import inner
from kaldi_mf.kernels.lanes import (
    Lanes,
    as_bits,
    bits_of,
    floor,
    spread,
    sqrt,
    where_less,
)

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
LN2 = math.log(2)
# A float32 with exponent e and no mantissa has the bit pattern (e + BIAS) * MANTISSA.
MANTISSA = 2.0**23
BIAS = 127.0
TAIL_SCALE = 4.0


def _fit(function: Callable[[float], float], degree: int, *span: float) -> tuple[float, ...]:
    """Coefficients, highest first, of a near-best polynomial on the span. The degree is odd."""
    series = Chebyshev.interpolate(np.vectorize(function), degree, domain=list(span))
    return tuple(map(float, series.convert(kind=Polynomial).coef[::-1]))


def _tail_gap(a: float) -> float:
    """How far the mean of a standard normal's tail beyond a >= 0 lies past a."""
    if a < 20:
        return math.exp(-a * a / 2 - LOG_ROOT_TWO_PI) / (math.erfc(a / math.sqrt(2)) / 2) - a
    return 1 / (a + 2 / (a + 3 / (a + 4 / (a + 5 / a))))


EXP2 = _fit(lambda f: 2**f, 5, 0, 1)
LOG1P = _fit(lambda f: math.log1p(f) / f, 7, -0.3, 0.43)
# In t = 1 / (a + 4), the gap divided by t is smooth from a = 0 all the way to infinity.
GAP = _fit(lambda t: _tail_gap(1 / t - TAIL_SCALE) / t, 9, 0, 1 / TAIL_SCALE)


@inner
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater in each lane."""
    return where_less(b, a, a, b)


@inner
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The lesser in each lane."""
    return where_less(a, b, a, b)


@inner
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule on the odd and the even terms apart, which halves the wait for each step."""
    odd = spread(coefficients[0])
    even = spread(coefficients[1])
    square = x * x
    for i in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[i]
        even = even * square + coefficients[i + 1]
    return odd * x + even


@inner
def exp(x: Lanes) -> Lanes:
    """e^x for x <= 80. It stops at 2^-50, so that no product of two becomes a slow denormal."""
    power = maximum(x * (1 / LN2), -50.0)
    whole = floor(power)
    return _polynomial(EXP2, power - whole) * as_bits((whole + BIAS) * MANTISSA)


@inner
def log(x: Lanes) -> Lanes:
    """The natural logarithm, for floats x > 0 that are not denormal."""
    # The 0.58 picks the power of two that leaves a factor between 0.7 and 1.43.
    whole = floor(bits_of(x) * (1 / MANTISSA) - (BIAS - 0.58))
    rest = x * as_bits((BIAS - whole) * MANTISSA) - 1.0
    return whole * LN2 + rest * _polynomial(LOG1P, rest)


@inner
def tail_of(z: Lanes) -> tuple[Lanes, Lanes]:
    """How far the mean of a standard normal's tail beyond |z| lies past that, and its density at z.

    The gap is worked out directly, so nothing cancels however far out z is.
    """
    t = 1.0 / (maximum(z, 0.0 - z) + TAIL_SCALE)
    return t * _polynomial(GAP, t), exp(-0.5 * z * z - LOG_ROOT_TWO_PI)


@inner
def below_tail(z: Lanes, gap: Lanes, density: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`below` from `tail_of`. The log probability is the log of the first plus the second."""
    tail_mean = maximum(z, 0.0 - z) + gap
    inverse = 1.0 / tail_mean
    mass = 1.0 - density * inverse
    drop = where_less(z, 0.0, tail_mean, density / mass)
    return (
        where_less(z, 0.0, inverse, mass),
        where_less(z, 0.0, -0.5 * z * z - LOG_ROOT_TWO_PI, 0.0),
        drop,
        maximum(1.0 - drop * where_less(z, 0.0, gap, z + drop), 0.0),
    )


@inner
def below(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A standard normal that is below z: the log probability, minus the mean, and the variance."""
    gap, density = tail_of(z)
    factor, log_rest, drop, variance = below_tail(z, gap, density)
    return log(factor) + log_rest, drop, variance


@inner
def soft_cell(
    observed: float, p: np.float32, mean: Lanes, variance: Lanes, bounded: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Log likelihood, mean and variance of a cell that is reliable with probability p.

    A reliable cell is the observed value; a missing one lies below it, if `bounded`. The two log
    likelihoods are weighed by p, which unlike their sum does not depend on the features' unit.
    """
    if p == 1:
        error = observed - mean
        score = -0.5 * (error * error / variance + log(variance)) - LOG_ROOT_TWO_PI
        return score, spread(observed), spread(0.0)
    # First as a missing cell, whose mean and variance are `hidden` and `hidden_variance`.
    score = spread(0.0)
    hidden = mean
    hidden_variance = variance
    if bounded:
        deviation = sqrt(variance)
        score, drop, shrink = below((observed - mean) / deviation)
        hidden = mean - deviation * drop
        hidden_variance = variance * shrink
    if p == 0:
        return score, hidden, hidden_variance
    error = observed - mean
    gap = observed - hidden
    density = -0.5 * (error * error / variance + log(variance)) - LOG_ROOT_TWO_PI
    blended_variance = (1 - p) * (hidden_variance + p * gap * gap)
    return score + p * (density - score), hidden + p * gap, blended_variance
