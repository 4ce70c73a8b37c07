"""Random variates as functions of standard normals, so that they move smoothly with their parameters."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from .steps import _Draw


def _draw_exponential(normal: Array) -> Any:
    from scipy.special import log_ndtr

    return -log_ndtr(-normal)


def _draw_gamma(shape: Any, normal: Array, draw: _Draw) -> Any:
    """Gamma variates of scale 1: one try of Marsaglia and Tsang's method, and inversion where that is rejected.

    The shape is raised by 1 for the try, and a power of a uniform lowers it again.
    """
    from scipy.special import gammaincinv

    centre = shape + 2 / 3
    t = np.maximum(normal * (9 * centre) ** -0.5, 1e-15 - 1)
    growth = t * (3 + t * (3 + t))
    values = centre * (1 + growth)
    rejected = np.flatnonzero(draw.exponential() < centre * (growth - 3 * np.log1p(t)) - 0.5 * normal * normal)
    values[rejected] = gammaincinv(np.broadcast_to(shape + 1, t.shape)[rejected], draw.uniform()[rejected])
    return values * np.exp(draw.exponential() * (-1 / np.maximum(shape, 1e-300)))


def _least_count(cdf: Callable[[Array, Any], Any], guess: Array, normal: Array) -> Array:
    """The least whole number at which `cdf(numbers, paths)` reaches the normal's probability."""
    from scipy.special import ndtr

    level, count = np.clip(ndtr(normal), 1e-300, 1 - 1e-15), np.maximum(np.round(guess), 0)
    rising, falling = np.arange(count.size), np.flatnonzero(count)
    while rising.size:
        rising = rising[cdf(count[rising], rising) < level[rising]]
        count[rising] += 1
    while falling.size:
        falling = falling[cdf(count[falling] - 1, falling) >= level[falling]]
        count[falling] -= 1
        falling = falling[count[falling] > 0]
    return count


def _draw_poisson(mean: Any, normal: Array) -> Array:
    from scipy.special import pdtr

    mean = np.broadcast_to(np.maximum(mean, 0), normal.shape)
    if not np.all(mean < 1e12):
        raise ValueError("the mean of a Poisson shock has passed the limit of 1e12")
    guess = mean + np.sqrt(mean) * normal + (normal * normal - 1) / 6
    return _least_count(lambda count, some: pdtr(count, mean[some]), guess, normal)


def _draw_binomial(trials: Any, chance: Any, normal: Array) -> Array:
    from scipy.special import betainc

    n, p, _ = np.broadcast_arrays(trials, np.clip(chance, 0, 1), normal)

    def cdf(count: Array, some: Any) -> Array:
        return np.where(count < n[some], betainc(np.maximum(n[some] - count, 1), count + 1, 1 - p[some]), 1.0)

    return _least_count(cdf, np.minimum(n * p + np.sqrt(n * p * (1 - p)) * normal, n), normal)


def _draw_branches(count: Any, weights: Sequence[Any], normals: Sequence[Array]) -> list[Any]:
    """How many of `count` draws fall to each branch of a mixture."""
    if np.any(count != np.round(count)):
        raise ValueError("the number of draws in a sum, such as a binomial law's trials, is not a whole number")
    counts: list[Any] = []
    for index, normal in enumerate(normals):
        chance = weights[index] / np.maximum(sum(weights[index:]), 1e-300)
        counts.append(_draw_binomial(count - sum(counts), chance, normal))
    return [*counts, count - sum(counts)]


def _draw_one_of(weights: Sequence[Any], values: Sequence[Any], normal: Array) -> Any:
    """One of `values`, with chances in proportion to `weights`."""
    from scipy.special import ndtr

    level, picked = ndtr(normal) * sum(weights), np.broadcast_to(values[0], normal.shape)
    for weight, value, next_weight in zip(weights, values[1:], weights[1:], strict=False):
        level = level - weight
        picked = np.where((level >= 0) & (next_weight > 0), value, picked)
    return picked


@cache
def _censoring_table() -> tuple[Array, Array]:
    """The ratio of mean to deviation of max(shift + normal, 0), and the shifts that give it."""
    from scipy.special import ndtr

    shift = np.linspace(-6, 6.5, 2001)
    density, mass = np.exp(-shift * shift / 2) / math.sqrt(2 * math.pi), ndtr(shift)
    mean = density + shift * mass
    return mean / np.sqrt(mass + shift * mean - mean * mean), shift


def _censored(gap: Any, spread: Any, normal: Array) -> Array:
    """`normal`, changed where need be so that `gap + spread*normal` is not negative. Mean and variance stay 0 and 1."""
    from scipy.special import ndtr

    gap, spread, normal = (np.array(part) for part in np.broadcast_arrays(gap, spread, normal))
    near = np.flatnonzero((gap < 6 * np.abs(spread)) & (gap >= 0))
    ratio, sign = gap[near] / np.abs(spread[near]), np.sign(spread[near])
    shift = np.interp(ratio, *_censoring_table())
    mean = np.exp(-shift * shift / 2) / math.sqrt(2 * math.pi) + shift * ndtr(shift)
    normal[near] = sign * ratio * (np.maximum(shift + sign * normal[near], 0) / mean - 1)
    return normal
