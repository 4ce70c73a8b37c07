"""Claims that turn on one linear function of an affine state, priced from the transform by Fourier series.

Within a distance L of zero, sign(y) and |y| are a square and a triangle wave of period 2L. The transform prices each
of their harmonics, so nothing is lost but the improbable states further away than L.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..lattices.lattice import State
from ..lattices.reach import affine_reach
from ..protocol import Array, Model

_MOST_TERMS = 4096


@dataclass(frozen=True)
class Projection:
    """`Y = direction @ state` at `expiry`, which has a standard deviation of 1 and lies between `low` and `high`."""

    model: Model
    state: State
    expiry: float
    direction: Array
    low: float
    high: float

    @classmethod
    def of(cls, model: Model, state: State, expiry: float, direction: Array) -> Self:
        return cls(model, state, expiry, direction, *affine_reach(model, state, expiry, direction, 1.0))

    def tail(self, amounts: Array, loadings: Array, level: float, upper: bool) -> float:
        """The price of `Σ amounts · exp(-loadings @ state)`, paid if Y is above `level` (or below, if not `upper`)."""
        total = float(amounts @ np.exp(np.real(self.model.transform(self.expiry, loadings, **self.state))))
        if not self.low < level < self.high:
            return total if upper == (level <= self.low) else 0.0
        signed = self._series(amounts, loadings, level, lambda prices, odd, _: 4 / np.pi * prices.imag / odd)
        return (total + signed if upper else total - signed) / 2

    def excess(self, level: float) -> float:
        """The price of `max(Y - level, 0)`."""
        log = self.model.transform(self.expiry, -1e-5j * self.direction, **self.state)
        discount = float(np.exp(np.real(self.model.transform(self.expiry, 0 * self.direction, **self.state))))
        forward = discount * (float(np.imag(log)) / 1e-5 - level)
        if not self.low < level < self.high:
            return max(forward, 0.0)
        origin = np.zeros((1, len(self.direction)))
        waves = self._series(np.ones(1), origin, level, lambda prices, odd, span: span * prices.real / odd**2)
        size = discount * self._span(level) / 2 - 4 / np.pi**2 * waves
        return max((forward + size) / 2, forward, 0.0)

    def _span(self, level: float) -> float:
        return max(self.high - level, level - self.low)

    def _series(
        self, amounts: Array, loadings: Array, level: float, term: Callable[[Array, Array, float], Array]
    ) -> float:
        """Sum `term(price of the harmonic, its odd order, span)` until the sum settles."""
        span, terms, total = self._span(level), np.empty(0), np.inf
        tolerance = 1e-12 * np.abs(amounts).sum()
        while len(terms) < _MOST_TERMS:
            odd: Array = 2 * np.arange(len(terms), max(2 * len(terms), 16), dtype=float) + 1
            frequencies = np.pi / span * odd[:, None]
            logs = self.model.transform(
                self.expiry, loadings - 1j * frequencies[..., None] * self.direction, **self.state
            )
            prices = np.exp(logs - 1j * frequencies * level) @ amounts
            terms = np.append(terms, term(prices, odd, span))
            if np.abs(prices[-4:]).max() < tolerance:
                return float(terms.sum())
            # A law with an edge or an atom has a transform that decays slowly or never. Fading the terms out restores
            # fast convergence, unless the level falls on that very point.
            before, total = total, float(terms @ np.exp(-36 * (np.arange(len(terms)) / len(terms)) ** 8))
            if abs(total - before) < tolerance:
                break
        return total
