"""Claims that turn on one linear function of an affine state, priced from the transform by Fourier series.

Within a distance L of zero, sign(y) and |y| are a square and a triangle wave of period 2L. The transform prices each
of their harmonics, so nothing is lost but the improbable states further away than L.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..lattices.lattice import State, Unsuitable
from ..lattices.reach import affine_reach
from ..protocol import Array, Model

_MOST_TERMS = 3072
_TOLERANCE = 1e-10
_MOST_DOUBT = 1e-5
_LARGEST_LOG = 30.0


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
        span, terms, sizes, total = self._span(level), np.empty(0), np.empty(0), np.inf
        tolerance = _TOLERANCE * np.abs(amounts).sum()
        batch = 24
        while batch and len(terms) < _MOST_TERMS:
            odd: Array = 2 * np.arange(len(terms), len(terms) + batch, dtype=float) + 1
            frequencies = np.pi / span * odd[:, None]
            try:
                logs = self.model.transform(
                    self.expiry, loadings - 1j * frequencies[..., None] * self.direction, **self.state
                )
            except ValueError:
                if self.model.time == "continuous":
                    raise
                logs = np.array(np.inf)
            # Where a discrete shock can turn its own variance negative, the transform decays and then explodes.
            if not logs.real.max() < (sizes[0] + 1 if len(sizes) else _LARGEST_LOG):
                batch //= 2
                continue
            prices = np.exp(logs - 1j * frequencies * level) @ amounts
            terms, sizes = np.append(terms, term(prices, odd, span)), np.append(sizes, logs.real.max(axis=1))
            if np.abs(terms[-4:]).max() < tolerance / 100 and batch > 2:
                return float(terms.sum())
            # A law with an edge or an atom has a transform that decays slowly or never. Fading the terms out restores
            # fast convergence, unless the level falls on that very point.
            before, total = total, float(terms @ np.exp(-36 * (np.arange(len(terms)) / len(terms)) ** 8))
            if abs(total - before) < tolerance and 2 * batch >= len(terms):
                return total
            batch = len(terms) if batch >= 24 and 2 * batch >= len(terms) else batch
        if batch:
            return total
        # The best that such a model offers is to stop where its transform is least.
        least = int(np.argmin(sizes)) if len(sizes) else 0
        if least < 4 or np.abs(terms[least - 3 : least + 1]).max() > _MOST_DOUBT * np.abs(amounts).sum():
            raise Unsuitable(f"a variance in {self.model.name} is too likely to turn negative for its transform")
        return float(terms[: least + 1].sum())
