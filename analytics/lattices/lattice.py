"""What backward induction asks of a numerical method, and the pieces that the methods share.

A method's `lattices(model, state, dates, american)` span the ascending, positive `dates`, the first of which is the
first on which something is decided or paid. Each comes with the weight that extrapolates their prices.
"""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from ..protocol import Array, Model

State = Mapping[str, Any]


class Unsuitable(ValueError):
    """A formula or lattice cannot give this price in this model, though simulation can."""


class Lattice(Protocol):
    """Fixed nodes in the state, and a risk-neutral rule, the same at every date, that discounts values on them."""

    @property
    def nodes(self) -> Array:
        """Shaped `(nodes, states)`."""

    def roll(self, values: Array, length: float) -> Array:
        """What `values` are worth `length` earlier, before the shift that fits a curve."""

    def today(self, values: Array) -> float:
        """The value at today's state."""

    def larger(self, held: Array, exercised: Array) -> Array:
        """The value at the nodes of the choice between the two."""

    def divide(self, length: float) -> Array:
        """Offsets in `[0, length)` of the dates that stand for exercise at any time."""


def is_diffusion(model: Model) -> bool:
    return model.time == "continuous" and len(model.states) == 1 and not model.has_jumps


def require_diffusion(model: Model, method: str) -> None:
    if not is_diffusion(model):
        raise Unsuitable(f"the {method} takes one-factor diffusions, and {model.name} is not one")


def require_count(name: str, count: object, least: int, most: int) -> None:
    if not isinstance(count, Integral) or not least <= int(count) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")


def pieces(length: float, step: float) -> int:
    """How many steps of at most `step` cover `length`, whatever the rounding of their ratio."""
    return max(1, math.ceil(length / step - 1e-9))


def dynamics(model: Model, x: Array) -> tuple[Array, Array, Array]:
    """Risk-neutral drift, variance rate and short rate of a one-factor diffusion at the states `x`."""
    state = {model.states[0]: x}
    drift = model.drift(measure="risk-neutral", **state)[..., 0]
    variance = np.square(model.volatility(**state)).sum(axis=(-2, -1))
    drift, variance, rate, _ = np.broadcast_arrays(drift, variance, model.short_rate(**state), x)
    return drift, variance, rate


def smooth_maximum(held: Array, exercised: Array) -> Array:
    """The larger of the two, adjusted beside each crossing along the first axis so that sums match integrals.

    A sum over nodes misses the integral of a kink by a term that swings with the kink's place in its cell, the
    second Bernoulli polynomial of Euler and Maclaurin. Returning it to the cell's ends leaves an error that is
    smooth in the spacing, which extrapolation can remove.
    """
    gain = exercised - held
    values = np.maximum(held, exercised)
    crossed = np.nonzero((gain[:-1] > 0) != (gain[1:] > 0))
    before, after = gain[:-1][crossed], gain[1:][crossed]
    place = before / (before - after)
    missed = np.abs(before - after) * (place * (place - 1) + 1 / 6) / 2
    # The next term of the series moves the correction's centre.
    tilt = np.abs(before - after) * place * (place - 1) * (place - 0.5) / 3
    values[:-1][crossed] += missed * (1 - place) + tilt
    values[1:][crossed] += missed * place - tilt
    return values
