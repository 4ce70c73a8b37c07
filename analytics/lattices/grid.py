"""Finite differences for the term-structure equation of a one-factor diffusion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg.lapack import zgttrf, zgttrs

from ..protocol import Array, Model
from .lattice import Lattice, State, dynamics, pieces, require_count, require_diffusion, smooth_maximum
from .reach import diffusion_reach

# The (1, 2) Padé approximant of exp(z) is the real part of RESIDUE / (z - POLE). It has third order and damps a
# payoff's kink where Crank-Nicolson would let it ring, for the price of one complex tridiagonal solve.
_POLE = 2 + 2**0.5 * 1j
_RESIDUE = 2 - 5 * 2**0.5 * 1j
_FEWEST_STEPS = 16


@dataclass(frozen=True)
class Grid:
    """Finite differences for a one-factor diffusion: `nodes` intervals in the state and about `steps` in time.

    The equation is solved again on a grid twice as fine, and the two prices are extrapolated.
    """

    nodes: int = 200
    steps: int = 100

    def __post_init__(self) -> None:
        require_count("nodes", self.nodes, 4, 20_000)
        require_count("steps", self.steps, 1, 20_000)

    def lattices(self, model: Model, state: State, dates: Array, american: bool) -> list[tuple[float, Lattice]]:
        require_diffusion(model, "grid")
        start = state[model.states[0]]
        x = _nodes(model, start, dates, 2 * self.nodes)
        step = float(dates[-1]) / self.steps
        # Exercise on each step errs in proportion to the step, so it must shrink as the square of the spacing does.
        finer = 4 if american else 2
        return [
            (-1 / 3, _Differences(model, x[::2], start, step, 1, american)),
            (4 / 3, _Differences(model, x, start, step, finer, american)),
        ]


class _Differences:
    def __init__(self, model: Model, x: Array, start: float, step: float, finer: int, american: bool) -> None:
        self.nodes = x[:, None]
        self._step, self._finer, self._american = step, finer, american
        self._bands = _generator(x, *dynamics(model, x))
        self._factored: tuple[float, Any] = (0.0, None)
        first = int(np.clip(np.searchsorted(x, start) - 2, 0, len(x) - 4))
        self._nearest = slice(first, first + 4)
        near = x[self._nearest]
        self._cubic = np.array([np.prod([(start - b) / (a - b) for b in near if b != a]) for a in near])

    def roll(self, values: Array, length: float) -> Array:
        if self._american:
            count = pieces(length, self._step / self._finer)
        else:
            count = self._finer * max(pieces(length, self._step), _FEWEST_STEPS)
        step = length / count
        if abs(step - self._factored[0]) > 1e-12 * step:
            below, centre, above = (band * (step / _RESIDUE) for band in self._bands)
            self._factored = step, zgttrf(below, centre - _POLE / _RESIDUE, above)[:5]
        for _ in range(count):
            values = zgttrs(*self._factored[1], values)[0].real
        return values

    def today(self, values: Array) -> float:
        return float(self._cubic @ values[self._nearest])

    def larger(self, held: Array, exercised: Array) -> Array:
        return smooth_maximum(held, exercised)

    def divide(self, length: float) -> Array:
        count = self._finer * max(pieces(length, self._step), _FEWEST_STEPS)
        return np.linspace(0, length, count, endpoint=False)


def _nodes(model: Model, start: float, dates: Array, intervals: int) -> Array:
    """Nodes whose spacing follows the volatility, and narrows near `start` the more the sooner the first date."""
    reach = diffusion_reach(model, start, float(dates[-1]))
    # Without volatility the state may never go to one side, or anywhere, but differences need room on both.
    room = 0.05 * min(reach[-1] - reach[0], abs(start) + 0.1) + 1e-6
    low, high = model.state_bounds[model.states[0]]
    margins = [start - min(room, (start - low) / 2), start + min(room, (high - start) / 2)]
    x = np.unique([min(reach[0], margins[0]), *reach, max(reach[-1], margins[1])])
    volatility = np.sqrt(dynamics(model, np.append((x[1:] + x[:-1]) / 2, start))[1])
    y = np.append(0, np.cumsum(np.diff(x) / (volatility[:-1] + 0.01 * volatility[-1] + 1e-12)))
    width = y[-1] * max(np.sqrt(dates[0] / dates[-1]), 0.01) / 5
    # The second term keeps neighbouring cells alike where volatility grows so fast that y has an end.
    stretch = np.arcsinh((y - np.interp(start, x, y)) / width) + np.arcsinh((x - start) / (abs(start) + 0.1)) / 4
    stretched, kept = np.unique(stretch, return_index=True)
    nodes = PchipInterpolator(stretched, x[kept])(np.linspace(stretched[0], stretched[-1], intervals + 1))
    return np.asarray(np.clip(nodes, x[0], x[-1]))


def _generator(x: Array, drift: Array, variance: Array, rate: Array) -> tuple[Array, Array, Array]:
    """The three bands of drift ∂ + variance ∂²/2 - rate.

    At either end only an inward drift acts. That is the equation itself at a bound where volatility vanishes, and
    does no harm at an end that the state all but never meets.
    """
    spacing = np.diff(x)
    back, ahead = spacing[:-1], spacing[1:]
    below = np.append(
        (variance[1:-1] - drift[1:-1] * ahead) / (back * (back + ahead)), max(-drift[-1], 0) / spacing[-1]
    )
    above = np.append(max(drift[0], 0) / spacing[0], (variance[1:-1] + drift[1:-1] * back) / (ahead * (back + ahead)))
    return below, -rate - np.append(0, below) - np.append(above, 0), above
