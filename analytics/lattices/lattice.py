"""What backward induction asks of a numerical method.

A method's `lattices(model, state, dates, american)` span the ascending, positive `dates`, the first of which is the
first on which something is decided or paid. Each comes with the weight that extrapolates their prices.
"""

import math
from numbers import Integral
from typing import Protocol

from ..protocol import Array, Model, is_diffusion


class Unsuitable(ValueError):
    """A formula or lattice cannot give this price in this model, though another method may."""


class Lattice(Protocol):
    """Fixed nodes in the state, and a risk-neutral rule that discounts values on them."""

    @property
    def fitted(self) -> bool:
        """Whether `roll` holds the shift that fits the model's curve."""

    @property
    def nodes(self) -> Array:
        """Shaped `(nodes, states)`."""

    def roll(self, values: Array, start: float, end: float) -> Array:
        """What `values` at `end`, shaped `(nodes, claims)`, are worth at `start`, up to a certain factor."""

    def today(self, values: Array) -> Array:
        """The value of each claim at today's state."""

    def larger(self, held: Array, exercised: Array) -> Array:
        """The value at the nodes of the choice between two claims."""

    def divide(self, length: float) -> Array:
        """Offsets in `[0, length)` of the dates that stand for exercise at any time."""


Weighted = list[tuple[float, Lattice]]


def require_diffusion(model: Model, method: str) -> None:
    if not is_diffusion(model):
        raise Unsuitable(f"the {method} takes one-factor diffusions, and {model.name} is not one")


def require_count(name: str, count: object, least: int, most: int) -> None:
    if not isinstance(count, Integral) or not least <= int(count) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")


def pieces(length: float, step: float) -> int:
    """How many steps of at most `step` cover `length`, whatever the rounding of their ratio."""
    return max(1, math.ceil(length / step - 1e-9))
