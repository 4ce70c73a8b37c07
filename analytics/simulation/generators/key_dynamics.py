"""Lognormal key rates from epoch to epoch, with the three ways of setting their drift (Tilley, section 5.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...curves import prices_on
from ...protocol import Array, DiscountCurve
from ..dynamics import Dates, Dynamics
from ..sampling import Design
from .key_curves import KeyCurves

HERMITE_NODES = {0: 1, 1: 9, 2: 5, 3: 4}
"""Nodes along each axis, by the number of factors. A step's shocks are small, so that a few are enough."""


@dataclass(frozen=True)
class KeyProcess:
    """`log r[t+1] = drift + persistence * log r[t] + loadings @ normals`. The first key is one step long."""

    curves: KeyCurves
    curve: float | DiscountCurve
    start: Array
    persistence: Array
    loadings: Array

    def driftless(self, rates: Array, normals: Array) -> Array:
        return np.exp(self.persistence[:, None] * np.log(rates) + self.loadings @ normals)

    def one_step_price(self, rates: Array) -> Array:
        price: Array = self.curves.prices(rates, np.array(self.curves.keys[:1]))[0]
        return price


class KeyDynamics(Dynamics):
    """Paths with `drifts` by step and key, or with none given, a drift solved afresh in every state."""

    def __init__(self, process: KeyProcess, times: Array, drifts: Array | None, record: dict[str, object]) -> None:
        self.process, self.times, self.drifts, self.record = process, times, drifts, record
        self.initial = {
            f"y{key:.4g}": float(rate) for key, rate in zip(process.curves.keys, process.start, strict=True)
        }
        self.size, self.normals = times.size - 1, process.loadings.shape[1]

    def run(self, design: Design, blocks: range, *, deflator: bool = True) -> tuple[Array, Array | None]:
        return self._follow(self, design, blocks, deflator)

    def advance(self, index: int, rates: Array, normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        if self.drifts is None:
            following = _local_medians(self.process, rates) * np.exp(self.process.loadings @ normals)
        else:
            following = self.process.driftless(rates, normals) * np.exp(self.drifts[index, :, None])
        return following, self.process.one_step_price(rates)

    def today(self, maturities: Array) -> Array:
        return prices_on(self.process.curve, maturities)

    def short_rate(self, states: Array) -> Array:
        return -np.log(self.process.one_step_price(states)) / self.process.curves.keys[0]

    def discount(self, states: Array, dates: Dates, maturities: Array) -> Array:
        return np.stack([self.process.curves.prices(states[:, date], maturities) for date in dates])

    def count_pathologies(self, states: Array) -> tuple[int, int, int]:
        counts = np.zeros(3, dtype=int)
        for date in range(1, self.times.size):
            forwards, prices = self.process.curves.flaws(states[:, date])
            counts += [forwards.sum(), prices.sum(), (forwards | prices).sum()]
        return int(counts[0]), int(counts[1]), int(counts[2])


def subjective_drifts(process: KeyProcess, times: Array, levels: Array, views: Mapping[float, Array]) -> Array:
    """The real world's drifts: expected rates run straight through the `views`, and then revert to `levels`."""
    drifts = np.tile((1 - process.persistence) * np.log(levels), (times.size - 1, 1))
    dates = sorted(views)
    corners = np.array([process.start, *(views[date] for date in dates)]).T
    mean, variance = np.log(process.start), np.zeros_like(process.start)
    for index, time in enumerate(times[1:]):
        if time > max(dates, default=0) + 1e-9:
            break
        variance = process.persistence**2 * variance + np.square(process.loadings).sum(axis=1)
        following = np.log([np.interp(time, [0, *dates], rates) for rates in corners]) - variance / 2
        drifts[index], mean = following - process.persistence * mean, following
    return drifts


def matching_drifts(process: KeyProcess, times: Array, design: Design) -> Array:
    """The drifts with which the paths of `design` reprice, at each date, the zero of each key maturity.

    Every path is needed at once, but only at the current date, so memory does not grow with the number of steps.
    """
    steps, width = times.size - 1, process.loadings.shape[1]
    targets = prices_on(process.curve, times[:, None] + process.curves.keys)
    rates, weights = np.repeat(process.start[:, None], design.paths, axis=1), np.full(design.paths, 1 / design.paths)
    drifts = np.empty((steps, len(rates)))
    for index, draws in enumerate(zip(*(design.draws(block, steps, width) for block in design.blocks), strict=True)):
        weights = weights * process.one_step_price(rates)
        trial = (1 - process.persistence) * np.log(rates).mean(axis=1)
        rates = process.driftless(rates, np.hstack([normals for normals, _ in draws])) * np.exp(trial[:, None])
        scales = process.curves.rescale(rates[..., None], weights, targets[index + 1, :, None])
        drifts[index] = trial + np.log(scales[:, 0])
        misses = process.curves.prices(rates, np.array(process.curves.keys)) @ weights - targets[index + 1]
        for key in np.array(process.curves.keys)[~(np.abs(misses) < 1e-13)]:
            raise ValueError(
                f"no drift lets positive rates reprice the {key:g}-year zero at time {times[index + 1]:g}:"
                " the curve's forward rate is not positive there, or the volatility is too high"
            )
    return drifts


def _local_medians(process: KeyProcess, rates: Array) -> Array:
    """Next epoch's median key rates, at which each key's zero earns the one-step rate in expectation.

    A spot rate alone prices its zero, so its expectation is a single integral. A par yield's involves every factor.
    """
    curves, keys = process.curves, np.array(process.curves.keys)
    factors = 1 if curves.interval is None else process.loadings.shape[1]
    loadings = np.linalg.norm(process.loadings, axis=1, keepdims=True) if curves.interval is None else process.loadings
    points, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES[factors])
    nodes = np.array(list(product(range(points.size), repeat=factors)), dtype=int)
    shocks, masses = np.exp(loadings @ points[nodes].T), np.prod(weights[nodes] / weights.sum(), axis=1)
    targets = curves.prices(rates, keys + keys[0]) / process.one_step_price(rates)
    medians = np.empty_like(rates)
    rows = max(1, 2**14 // masses.size)  # so that nodes by paths stay in cache
    for start in range(0, rates.shape[1], rows):
        some = slice(start, start + rows)
        # A rate that has stopped near zero restarts from a basis point, whence Newton's method can reach any other.
        trial = np.maximum(rates[:, some], 1e-4)
        medians[:, some] = trial * curves.rescale(trial[:, None] * shocks[..., None], masses, targets[:, some])
    return medians
