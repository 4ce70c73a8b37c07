"""Many European options in a Gaussian model at once, with their derived derivatives.

A swaption, a caplet and an option on a zero are each the right to some flows of present values `v`, the first of
which is the strike. Let `z` be the standard normal along which their sum moves most, and `s` the exposures of their
logs to it. The right to take them on one side of the `z*` at which they are worth nothing costs `Σ v N(±(z* + s))`.

That is the option's price where there is one factor, or one flow beside the strike. Otherwise it is short of it by
a trace, since the true boundary bends, and serves for derivatives alone. Those need no derivative of `z*`, which is
optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..protocol import Array, Model
from . import tangents
from .tangents import Piece
from .unknowns import Point

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Leg:
    """The right on `dates[0]` to buy (`side` 1) or sell (-1) the `flows`, of which the first is minus the strike."""

    dates: Array
    flows: Array
    side: int


class Book:
    """Instruments that are each a list of legs, laid end to end. Results are NaN where the formula does not apply."""

    def __init__(self, model: Model, state: Point, instruments: Sequence[Sequence[Leg]]) -> None:
        legs = [leg for instrument in instruments for leg in instrument]
        self._state, self._sizes = state, np.array([len(leg.dates) for leg in legs])
        self._first_flows, self._first_legs = _starts(self._sizes), _starts([len(some) for some in instruments])
        self._leg = np.repeat(np.arange(len(legs)), self._sizes)
        self._dates, self._flows = (np.concatenate([getattr(leg, part) for leg in legs]) for part in ("dates", "flows"))
        self._sides = np.array([leg.side for leg in legs])[self._leg]
        expiries = self._dates[self._first_flows]
        self._expiries, self._expiry = np.unique(expiries, return_inverse=True)
        self._terms, self._term = np.unique(self._dates - expiries[self._leg], return_inverse=True)
        # On a curve, and from the default state, no parameter moves the price of a zero.
        self._held = self._flows * model.discount(self._dates) if model.curve is not None and not state else None

    def prices(self, model: Model) -> Array:
        values = self._values(model)
        reach = self._reach(values, self._exposures(model, values))
        exact = (self._sizes[self._leg] == 2) | (len(model.states) == 1)
        return self._totals(np.where(exact, self._sides * values * ndtr(self._sides * reach), np.nan))

    def slopes(self, model: Model, names: Sequence[str]) -> Array:
        """Derivatives of the prices (rows) by the named parameters."""
        values = self._values(model, lifted=True)
        exposures, plain = self._exposures(model, values, lifted=True), np.atleast_2d(values)[0].real
        reach = self._reach(plain, exposures[0].real)
        deltas, vegas = self._sides * ndtr(self._sides * reach), plain * np.exp(-(reach**2) / 2) / np.sqrt(2 * np.pi)
        return self._totals(tangents.slopes(deltas * values + vegas * exposures, model, names))

    def _values(self, model: Model, lifted: bool = False) -> Piece:
        if self._held is not None:
            return np.asarray(self._held)
        return self._flows * tangents.discount(model, self._dates, self._state, lifted)

    def _exposures(self, model: Model, values: Piece, lifted: bool = False) -> Piece:
        B = tangents.coefficients(model, self._terms, lifted)[1][..., self._term, :]
        V = tangents.transitions(model, self._expiries, lifted, "risk-neutral")[2][..., self._expiry, :, :]
        direction = np.add.reduceat(values[..., None] * B, self._first_flows, axis=-2)
        moves = np.einsum("...ij,...j->...i", V, direction)
        variance = np.sum(moves * direction, axis=-1, keepdims=True)
        moves = moves / np.sqrt(np.where(variance.real > 0, variance, 1))
        return np.asarray(np.sum(B * moves[..., self._leg, :], axis=-1))

    def _reach(self, values: Array, exposures: Array) -> Array:
        """`z* + s` for each flow. The log of receipts over payments is convex or concave in `z`, which suits Newton."""

        def by_leg(terms: Piece) -> Array:
            return np.add.reduceat(terms, self._first_flows)

        # There is one crossing if exposures rise with maturity, or if all that follow the strike are alike in sign.
        later = np.diff(self._leg, prepend=-1) == 0
        falls, contrary = np.diff(exposures, prepend=0) < 0, (exposures < 0) | (values < 0)
        single = (by_leg(1.0 * (later & falls)) == 0) | (by_leg(1.0 * (later & contrary)) == 0)
        certain = (by_leg(np.abs(exposures)) < 1e-100) | (by_leg(1.0 * (values > 0)) == 0)
        z = np.zeros(len(self._sizes))
        with np.errstate(all="ignore"):
            for _ in range(30):
                terms = values * np.exp(-exposures * (z[self._leg] + exposures / 2))
                up, down = terms.clip(0), (-terms).clip(0)
                receipts, payments = by_leg(up), by_leg(down)
                miss = np.log(receipts / payments)
                z += miss / (by_leg(up * exposures) / receipts - by_leg(down * exposures) / payments)
                if (solved := certain | (np.abs(miss) < 1e-12)).all():
                    break
        z = np.where(certain, np.copysign(40, by_leg(values)), np.where(single & solved, z, np.nan))
        return np.asarray(z[self._leg] + exposures)

    def _totals(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self._first_flows[self._first_legs])


def _starts(sizes: Sequence[int] | Indices) -> Indices:
    return np.asarray(np.cumsum(sizes) - sizes)
