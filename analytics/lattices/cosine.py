"""Backward induction for any affine model of one or two factors, through its transform.

Values on a box of nodes are a cosine series, and the transform prices each cosine exactly, whatever the law of the
shocks and the length of the step. This is Fang and Oosterlee's method with coefficients from a discrete transform.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

from ..protocol import Array, Model
from .lattice import Lattice, State, Unsuitable, pieces, require_count, smooth_maximum
from .reach import affine_reach, state_moments

Complex = NDArray[np.complex128]

_MOST_NODES = {1: 2048, 2: 192}
_DECAY = 30.0
# Rounding in the largest value reaches every node, and values are in units of the notional.
_LARGEST_VALUE = 1e9


@dataclass(frozen=True)
class Cosine:
    """A cosine series for an affine model of one or two factors, in discrete or continuous time, with jumps or not.

    `nodes` counts the nodes along the first axis. American exercise in continuous time is extrapolated from `steps`
    dates and twice as many. The defaults are 512 and 256 for one factor, and 128 and 32 for two. A state that
    crowds against its bound, or a discrete shock that is not normal, changes the number of nodes.
    """

    nodes: int | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        if self.nodes is not None:
            require_count("nodes", self.nodes, 16, _MOST_NODES[1])
        if self.steps is not None:
            require_count("steps", self.steps, 1, 2000)

    def lattices(self, model: Model, state: State, dates: Array, american: bool) -> list[tuple[float, Lattice]]:
        factors = len(model.states)
        if not model.affine or factors not in _MOST_NODES:
            raise Unsuitable(f"the cosine method does not suit {model.name}, {_description(model)}")
        horizon = float(dates[-1])
        # A shock whose size depends on the state can carry a discrete model out of its domain, and the transform
        # over several periods is then that of no law. Over one it always is.
        by_period = model.time == "discrete" and bool(model.transition(horizon, measure="risk-neutral")[3].any())
        if by_period and factors > 1:
            raise Unsuitable(f"the cosine method does not suit {model.name}, whose two shocks vary with the state")
        if self.nodes is not None:
            require_count(f"nodes for {factors} factors", self.nodes, 16, _MOST_NODES[factors])
        box = _box(model, state, dates, self.nodes)
        if model.time == "discrete":
            return [(1.0, _Series(model, state, box, by_period, 1.0, 1))]
        step = horizon / (self.steps or (256, 32)[factors - 1])
        weights = {1: -1.0, 2: 2.0} if american else {1: 1.0}
        return [(weight, _Series(model, state, box, False, step, finer)) for finer, weight in weights.items()]


def _description(model: Model) -> str:
    if not model.affine:
        return "which is not affine"
    return f"which has {len(model.states)} factors" if model.states else "which has no finite state"


@dataclass(frozen=True)
class _Axis:
    """The unit interval in `count` cells. A function on it is the real part of `Σ coefficients · exp(rates · p)`.

    Cosines are flat at 0, which matters only if the state lives there, at a bound. A `bounded` axis therefore has one
    more term, a decaying exponential that takes up the slope.
    """

    count: int
    bounded: bool

    @property
    def centres(self) -> Array:
        return (np.arange(self.count, dtype=float) + 0.5) / self.count

    @property
    def rates(self) -> Complex:
        return np.append(1j * np.pi * np.arange(self.count), [-_DECAY] * self.bounded)

    def coefficients(self, values: Array) -> Array:
        """Along the last axis."""
        extra = values[..., :0]
        if self.bounded:
            slope, decay = np.array([-2, 3, -1]), np.exp(-_DECAY * self.centres)
            extra = (values[..., :3] @ slope / (decay[:3] @ slope))[..., None]
            values = values - extra * decay
        series = dct(values) / self.count
        series[..., 0] /= 2
        return np.concatenate([series, extra], axis=-1)


@dataclass(frozen=True)
class _Box:
    """The states `corner + edges @ point`, for points of the unit interval or square."""

    corner: Array
    edges: Array
    axes: tuple[_Axis, ...]


def _box(model: Model, state: State, dates: Array, nodes: int | None) -> _Box:
    factors = len(model.states)
    bounds = np.array([model.state_bounds[name] for name in model.states])
    horizons = np.unique([*dates[:: pieces(len(dates), 3)], dates[-1]])
    moments = [state_moments(model, state, float(horizon)) for horizon in horizons]
    free = bool(np.isinf(bounds).all())
    # A state that is bounded above is turned round, so that a bound is always at the start of its axis.
    rows = _rotation(model, moments[-1][1]) if free else np.diag(np.where(np.isinf(bounds[:, 1]), 1.0, -1.0))
    floor, ceiling = np.where(np.isinf(bounds[:, 1:]), bounds, -bounds[:, ::-1]).T
    start = rows @ np.array([state[name] for name in model.states])

    low, high = start.copy(), start.copy()
    for horizon, (mean, covariance) in zip(horizons, moments, strict=True):
        for axis, row in enumerate(rows):
            deviation, ends = np.sqrt(max(row @ covariance @ row, 0)), (row @ mean, row @ mean)
            if deviation > 1e-9:
                ends = affine_reach(model, state, float(horizon), row, deviation)
            low[axis], high[axis] = min(low[axis], *ends), max(high[axis], *ends)
    room = 0.02 * (high - low) + 1e-6
    low, high = np.maximum(low - room, floor), np.minimum(high + room, ceiling)

    height = np.mean([rows @ mean for mean, _ in moments], axis=0) - floor
    crowding = np.max((high - low) / np.where(height > 0, height, np.inf))
    if nodes is None:
        least, for_crowding = (512, 16) if factors == 1 else (128 if free else 96, 4)
        if free and model.time == "discrete" and not model.gaussian:
            # The shocks may have atoms, and then nothing smooths a kink from one date to the next.
            least = _MOST_NODES[factors]
        nodes = int(np.clip(for_crowding * crowding, least, _MOST_NODES[factors]))
        if crowding > nodes / (2, 4)[factors - 1]:
            raise Unsuitable(f"the state of {model.name} is too skewed against its bound for a series")
    counts = np.array([nodes, nodes // 4 if free else nodes // 2])[:factors]
    if free:
        # Today's state becomes a node, where the series is exact however steep the values are at the edges.
        cell = (high - low) / counts
        move = (start - low) % cell - cell / 2
        low, high = low + move, high + move
    inverse = np.linalg.inv(rows)
    return _Box(inverse @ low, inverse * (high - low), tuple(map(_Axis, counts.tolist(), (low == floor).tolist())))


def _rotation(model: Model, covariance: Array) -> Array:
    """Rows that turn the state into a five-year yield and a second coordinate uncorrelated with it.

    Exercise turns mostly on the level of yields, so its kink lies across the first axis and the second needs few nodes.
    """
    level = model.coefficients(max(round(5 / model.period), 1))[1]
    if len(level) == 1 or not level.any():
        return np.eye(len(level))
    level = level / np.linalg.norm(level)
    moved = covariance @ level + (1e-6 * np.trace(covariance) + 1e-30) * level
    return np.array([level, np.array([-moved[1], moved[0]]) / np.linalg.norm(moved)])


class _Series:
    def __init__(self, model: Model, state: State, box: _Box, by_period: bool, step: float, finer: int) -> None:
        self._model, self._box, self._shape = model, box, tuple(axis.count for axis in box.axes)
        self._by_period, self._step, self._finer = by_period, step, finer
        self.nodes = box.corner + _product([axis.centres for axis in box.axes]) @ box.edges.T
        self._start = np.linalg.solve(box.edges, np.array([state[name] for name in model.states]) - box.corner)
        self._waves = lru_cache(maxsize=2)(self._price_waves)

    def roll(self, values: Array, length: float) -> Array:
        if np.abs(values).max() > _LARGEST_VALUE:
            raise Unsuitable(f"bond prices in {self._model.name} range too widely for a series")
        count = round(length) if self._by_period else 1
        terms, first, second = self._waves(float(f"{length / count:.12g}"))
        for _ in range(count):
            values = (first @ (second * self._coefficients(values)[terms][:, None])).real.ravel()
        return values

    def today(self, values: Array) -> float:
        series = self._coefficients(values)
        for place, axis in zip(self._start, self._box.axes, strict=True):
            series = np.exp(axis.rates * place).real @ series
        return float(series)

    def larger(self, held: Array, exercised: Array) -> Array:
        return smooth_maximum(held.reshape(self._shape), exercised.reshape(self._shape)).ravel()

    def divide(self, length: float) -> Array:
        return np.linspace(0, length, self._finer * pieces(length, self._step), endpoint=False)

    def _coefficients(self, values: Array) -> Array:
        series = values.reshape(self._shape)
        for axis in self._box.axes:
            series = axis.coefficients(series.T)
        return series

    def _price_waves(self, length: float) -> tuple[tuple[NDArray[np.intp], ...], Complex, Complex]:
        """The price at every node of every term paid `length` later, as a product of one matrix for each axis.

        An affine transform is linear in the state, so it factors over the axes and a step is one matrix product.
        """
        box, factors = self._box, len(self._shape)
        terms = _product([np.arange(len(axis.rates)) for axis in box.axes])
        rates = _product([axis.rates for axis in box.axes])
        if factors == 2:
            # The product of two real parts is the mean of two, one with its second factor conjugated.
            terms, rates = (
                np.tile(terms, (2, 1)),
                np.vstack([rates, np.column_stack([rates[:, 0], rates[:, 1].conj()])]),
            )
        exponents = rates @ np.linalg.inv(box.edges)
        probes = box.corner + np.vstack([np.zeros(factors), box.edges.T / 2])
        states: State = {name: probes[:, index, None] for index, name in enumerate(self._model.states)}
        logs = self._model.transform(length, -exponents, **states)
        alive = ~np.isneginf(logs.real).any(axis=0)
        terms, exponents, logs = terms[alive], exponents[alive], logs[:, alive]
        level, slopes = logs[0] - exponents @ box.corner - np.log(factors), 2 * (logs[1:] - logs[0])
        kept = level.real + np.maximum(slopes.real, 0).sum(axis=0) > level[0].real - 32
        level, slopes = level[kept], slopes[:, kept]
        first = np.exp(level + box.axes[0].centres[:, None] * slopes[0])
        second = np.exp(slopes[1, :, None] * box.axes[1].centres) if factors == 2 else np.ones((len(level), 1), complex)
        return tuple(terms[kept].T), first, second


def _product(lists: list[NDArray[Any]]) -> NDArray[Any]:
    """Every choice of one entry from each list, as rows."""
    return np.stack(np.meshgrid(*lists, indexing="ij"), axis=-1).reshape(-1, len(lists))
