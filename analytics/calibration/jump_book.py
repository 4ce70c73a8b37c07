"""Many European options in a model of one state with jumps, from one cosine series for each expiry.

Let `y` run from 0 to 1 over a range that holds the state at an expiry, in the direction in which bonds fall. The
price of a payment at `y` is a series in `cos(kπy)` whose weights are values of the transform.
Each flow is an exponential in `y`, and has a closed integral against every term. So a swaption costs no more than
one option on a zero, and all the expiries share a solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..protocol import Array, Model
from .book import Book, Indices
from .unknowns import at, differences

_TERMS = (48, 96, 192, 384, 768)
_REACH = 8.0
"""Standard deviations either side of the mean, at first."""
_SMALL_WEIGHT, _SMALL_LOSS = 1e-8, 1e-11


@dataclass(frozen=True)
class _Grid:
    """The ranges of the state at some expiries, from `start` to `start + width`, which may be the lower."""

    expiries: Indices
    start: Array
    width: Array
    terms: int


class JumpBook(Book):
    """Results are NaN where the series does not settle, as when the state's law has an atom or an edge."""

    def prices(self, model: Model) -> Array:
        return self._on(model, self._grids(model))

    def slopes(self, model: Model, names: Sequence[str]) -> Array:
        grids = [(grid, None) for grid, _ in self._grids(model)]  # held still, so that the prices are smooth
        return differences(lambda point: self._on(at(model, point), grids), model.parameters, names)

    def _grids(self, model: Model) -> list[tuple[_Grid, Array | None]]:
        """Grids with their weights. Each doubles the terms of the last, and its reach on a side that lost some mass."""
        (today,) = (model.initial | dict(self._state)).values()
        c, M, V0, V1 = (np.ravel(part) for part in model.transition(self._expiries, measure="risk-neutral"))
        direction = np.sign(model.coefficients(self._terms[-1])[1][0])
        mean, deviation = c + M * today, direction * np.sqrt(np.maximum(V0 + V1 * today, 0))
        reach, left = np.full((2, len(mean)), _REACH), np.flatnonzero(deviation)
        grids: list[tuple[_Grid, Array | None]] = []
        for terms in _TERMS:
            if not left.size:
                break
            start, width = (mean - reach[0] * deviation)[left], (reach.sum(axis=0) * deviation)[left]
            orders = np.arange(terms)
            waves = self._waves(model, _Grid(left, start, width, terms), np.append(orders, 0.5))
            weights = _weights(waves[:, :-1])
            short = ~(np.abs(waves[:, -terms // 8 : -1]).max(axis=1) < _SMALL_WEIGHT)
            # The series folds mass from outside the range back in, and then misprices half a wave.
            halves = weights / (2 * np.pi * (0.25 - orders**2))
            lost = np.abs([halves.sum(axis=1) - waves[:, -1].imag, halves @ (-1) ** orders - waves[:, -1].real])
            narrow = (lost > _SMALL_LOSS) & ~short
            reach[:, left] *= np.where(narrow, 2, 1)
            if (done := ~short & ~narrow.any(axis=0)).any():
                grids.append((_Grid(left[done], start[done], width[done], terms), weights[done]))
            left = left[~done]
        return grids

    def _waves(self, model: Model, grid: _Grid, orders: Array | Indices) -> Array:
        """The prices of `exp(iπky)` at each expiry (rows), for each order k."""
        frequencies = np.pi * orders / grid.width[:, None]
        expiries = self._expiries[grid.expiries, None]
        try:
            logs = model.transform(expiries, -1j * frequencies[..., None], **self._state)
        except ValueError:
            logs = np.full(frequencies.shape, np.nan)
        return np.asarray(np.exp(logs - 1j * frequencies * grid.start[:, None]))

    def _on(self, model: Model, grids: Sequence[tuple[_Grid, Array | None]]) -> Array:
        values, expiry = self._values(model), self._expiry[self._leg]
        A, B = model.coefficients(self._terms[self._term], t=self._expiries[expiry])
        start, width = np.zeros((2, len(self._expiries)))
        for grid, _ in grids:
            start[grid.expiries], width[grid.expiries] = grid.start, grid.width
        # Each flow is worth `amounts * exp(-slopes * y)`, and those of a leg cancel at y = `edge`.
        amounts, slopes = self._flows * np.exp(-A - B[:, 0] * start[expiry]), B[:, 0] * width[expiry]
        exposures = slopes / (2 * _REACH)
        middle = amounts * np.exp((exposures**2 - slopes) / 2)
        edge = np.clip(0.5 + (self._reach(middle, exposures) - exposures) / (2 * _REACH), 0, 1)

        # The flows are bounded beyond the edge, so that side is integrated, and the other follows by parity.
        owing = np.add.reduceat(values, self._first_flows)[self._leg] < 0
        beyond = np.where(self._expiries[expiry] == 0, values * owing, np.nan)
        for grid, known in grids:
            orders = np.arange(grid.terms)
            weights = _weights(self._waves(model, grid, orders)) if known is None else known
            here = np.isin(expiry, grid.expiries)
            rates, length = 1j * np.pi * orders - slopes[here, None], 1 - edge[here, None]
            integrals = np.where(rates == 0, length, np.expm1(rates * length) / np.where(rates == 0, 1, rates))
            integrals = (integrals * np.exp(rates * edge[here, None])).real
            beyond[here] = amounts[here] * np.sum(weights[np.searchsorted(grid.expiries, expiry[here])] * integrals, 1)
        return self._totals(np.where(self._sides > 0, values, 0) - beyond)


def _weights(waves: Array) -> Array:
    return np.asarray(waves.real * np.where(np.arange(waves.shape[1]), 2, 1))
