"""Tilley's one-factor generator (section 4.2): a lognormal one-period rate whose paths reprice the curve exactly."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..protocol import Array, DiscountCurve, Measure
from .dynamics import Dates, Dynamics, describe_curve, prices_on
from .key_curves import KeyCurves
from .key_dynamics import KeyDynamics, KeyProcess, matching_drifts
from .sampling import Design


@dataclass(frozen=True)
class LognormalShortRate:
    """`log r[t+1] = log r[t] + drift*dt + sigma*sqrt(dt)*eps[t+1]`, where a step discounts by `1/(1 + r*dt)`.

    Times are in years, and the state `r` is an annual rate with simple interest. `drift` is the real world's. Under
    the risk-neutral measure it is replaced, epoch by epoch, by the one with which the paths reprice `curve`.
    """

    curve: float | DiscountCurve
    sigma: float
    drift: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.sigma < np.inf:
            raise ValueError(f"sigma must be finite and not negative, not {self.sigma}")
        if not np.isfinite(self.drift):
            raise ValueError(f"drift must be finite, not {self.drift}")

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def dynamics(self, times: Array, measure: Measure, design: Design) -> Dynamics:
        """The generator on a grid of dates, as `scenarios` needs it."""
        step = float(times[1])
        needed = np.append(times, times[-1] + step) if measure == "risk-neutral" else times[:2]
        for time in needed[:-1][np.diff(prices_on(self.curve, needed)) >= 0]:
            raise ValueError(f"a lognormal rate is positive, but the curve's forward rate at time {time:g} is not")
        curves = KeyCurves((step,), step)
        loading = np.full((1, 1), self.sigma * np.sqrt(step))
        process = KeyProcess(curves, self.curve, curves.quote(self.curve), np.ones(1), loading)
        record: dict[str, object] = {
            "model": "lognormal_short_rate",
            "parameters": {"sigma": float(self.sigma), "drift": float(self.drift)},
            "curve": describe_curve(self.curve, times),
        }
        if measure == "risk-neutral":
            solved = matching_drifts(process, times, design)
            return _OneFactor(process, times, solved, record, matched=True)
        return _OneFactor(process, times, np.full((times.size - 1, 1), self.drift * step), record, matched=False)


class _OneFactor(KeyDynamics):
    """With one factor, the drifts already chosen fix every future curve, as far as one step past the horizon."""

    def __init__(
        self, process: KeyProcess, times: Array, drifts: Array, record: dict[str, object], *, matched: bool
    ) -> None:
        super().__init__(process, times, drifts, record)
        self.initial, self.matched, self._drifts = {"r": float(process.start[0])}, matched, drifts[:, 0]
        self._tables: dict[int, Array] = {}
        # Logs of rates, less the drift so far, on a grid that reaches seven deviations at the horizon.
        self._grid = np.linspace(-1, 1, 281) * max(7 * process.loadings[0, 0] * np.sqrt(self.size), 1e-3)
        self._centres = np.log(process.start[0]) + np.append(0, np.cumsum(self._drifts))

    def count_pathologies(self, states: Array) -> tuple[int, int, int]:
        return 0, 0, 0

    def discount(self, states: Array, dates: Dates, maturities: Array) -> Array:
        """Bonds are priced by backward induction, and log-linearly between whole steps."""
        from scipy.interpolate import CubicSpline

        lengths = np.round(maturities / self.times[1], 9)
        longest = int(np.ceil(lengths.max()))
        if dates.max() + longest > self.times.size:
            raise ValueError(
                f"the {maturities.max():g}-year yield at time {self.times[dates.max()]:g} depends on drifts beyond the"
                " horizon: simulate further, or ask for earlier dates"
            )
        prices = np.empty((dates.size, maturities.size, states.shape[-1]))
        lower, share = np.floor(lengths).astype(int), lengths % 1
        for row, date in enumerate(dates):
            below = np.array([self._exponents(date + length)[date] for length in lower])
            above = np.array([self._exponents(date + length)[date] for length in lower + (share > 0)])
            spline = CubicSpline(self._grid, below + share[:, None] * (above - below), axis=1)
            prices[row] = np.exp(-spline(np.log(states[0, date]) - self._centres[date]))
        return prices

    def _exponents(self, maturity: int) -> Array:
        """`-log P` of the zero that matures at that epoch, by earlier epoch and node."""
        from scipy.interpolate import CubicSpline
        from scipy.special import logsumexp

        if maturity not in self._tables:
            points, weights = np.polynomial.hermite_e.hermegauss(7)
            reached = np.clip(self._grid[:, None] + self.process.loadings[0, 0] * points, self._grid[0], self._grid[-1])
            table = np.zeros((maturity + 1, self._grid.size))
            for epoch in reversed(range(maturity)):
                later = CubicSpline(self._grid, table[epoch + 1])(reached)
                table[epoch] = np.log1p(self.times[1] * np.exp(self._centres[epoch] + self._grid))
                table[epoch] -= logsumexp(-later, axis=1, b=weights / weights.sum())
            self._tables[maturity] = table
        return self._tables[maturity]
