"""Whole curves from a few key rates, and the scale of each key rate at which its bond has a given mean price.

Rates between keys are linear in maturity, and flat beyond the first and last. Par yields are bootstrapped as
`Curve.from_par_yields` has them: coupon dates count back from maturity, and a short first period earns its share.
Key rates are arrays with the keys along their first axis.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...curves import prices_on
from ...protocol import Array, DiscountCurve, Values

SMALLEST_SCALE = 1e-8
"""Where no positive rate prices a bond, the rate stops at this multiple of its trial value."""


def coupon_dates(maturity: float, interval: float) -> Array:
    count = max(1, int(np.ceil(maturity / interval - 1e-9)))
    if count > 100_000:
        raise ValueError(f"a par bond of maturity {maturity:g} has more coupons than the limit of 100,000")
    return maturity - interval * np.arange(count, dtype=float)[::-1]


@dataclass(frozen=True)
class KeyCurves:
    keys: tuple[float, ...]
    interval: float | None
    """Years between the coupons of par yields; None for continuously compounded spot rates."""

    def quote(self, curve: float | DiscountCurve) -> Array:
        """A curve's key rates."""
        if self.interval is None:
            return -np.log(prices_on(curve, np.array(self.keys))) / self.keys
        rates = []
        for key in self.keys:
            dates = coupon_dates(key, self.interval)
            prices = prices_on(curve, dates)
            rates.append((1 - prices[-1]) / (prices @ np.diff(dates, prepend=0)))
        return np.array(rates)

    def prices(self, rates: Array, maturities: Array) -> Array:
        """Prices of zeros, with maturities along the first axis. From par yields they may be negative."""
        if self.interval is None:
            return np.array([np.exp(-maturity * self._rate(rates, maturity)) for maturity in maturities])
        known: dict[float, Values] = {}
        # The longest bond's coupon dates are the maturities of many of the others.
        for maturity in np.sort(maturities)[::-1]:
            if np.round(maturity, 11) not in known:
                dates = coupon_dates(maturity, self.interval)
                known.update(
                    zip(np.round(dates, 11), (price for price, _ in self._bootstrap(rates, dates)), strict=True)
                )
        return np.array([known[maturity] for maturity in np.round(maturities, 11)])

    def flaws(self, rates: Array) -> tuple[Values, Values]:
        """Which curves have a negative forward rate, and which a price that is not positive."""
        dates = np.append(self.keys, coupon_dates(self.keys[-1], self.interval or 0.5))
        prices = self.prices(rates, np.unique(dates.round(11)))
        return np.any((prices[1:] > prices[:-1]) & (prices[:-1] > 0), axis=0), np.any(prices <= 0, axis=0)

    def rescale(self, rates: Array, weights: Array, targets: Array) -> Array:
        """Multiply each key's `rates` so that the weighted sum of its zero's prices is that key's target.

        `rates` is `(keys, nodes, cases)`, and changes in place; `weights` run over the nodes; `targets` and the
        factors returned are `(keys, cases)`. A zero depends on no longer key, so keys are solved from the shortest.
        """
        scales = np.ones_like(targets)
        for index, (scale, target) in enumerate(zip(scales, targets, strict=True)):
            price = _Segment(self, rates, index)
            for _ in range(100):
                value, slope = price(scale)
                # Newton's step, kept within a factor of four so that the rate stays positive.
                trial = np.clip(
                    scale - (weights @ value - target) / np.minimum(weights @ slope, -1e-300), scale / 4, 4 * scale
                )
                trial = np.clip(trial, SMALLEST_SCALE, 1 / SMALLEST_SCALE)
                settled = np.all(np.abs(trial - scale) <= 1e-9 * scale)
                scale[:] = trial
                if settled:  # convergence is quadratic, so the step just taken has reached rounding error
                    break
            rates[index] *= scale
        return scales

    def _rate(self, rates: Array, maturity: float) -> Values:
        position = float(np.interp(maturity, self.keys, np.arange(len(self.keys))))
        lower, share = int(position), position % 1
        return rates[lower] + share * (rates[lower + 1] - rates[lower]) if share else rates[lower]

    def _bootstrap(self, rates: Array, dates: Array) -> Iterator[tuple[Values, Values]]:
        """At each coupon date, the price of the zero and of the annuity that ends there."""
        annuity = 0.0
        for date, accrual in zip(dates, np.diff(dates, prepend=0), strict=True):
            coupon = self._rate(rates, date)
            price = (1 - coupon * annuity) / (1 + coupon * accrual)
            annuity = annuity + accrual * price
            yield price, annuity


class _Segment:
    """One key's zero as a function of a factor on that key's rate, with the work for the shorter keys done once."""

    def __init__(self, curves: KeyCurves, rates: Array, index: int) -> None:
        self.key, self.rate, self.par = curves.keys[index], rates[index], curves.interval is not None
        if curves.interval is not None:
            dates = coupon_dates(self.key, curves.interval)
            previous = curves.keys[index - 1] if index else 0.0
            settled = dates <= previous + 1e-9
            self.annuity: Values = 0.0
            for _, annuity in curves._bootstrap(rates, dates[settled]):
                self.annuity = annuity
            self.lower = rates[index - 1] if index else 0.0
            shares = (dates - previous) / (self.key - previous) if index else np.ones_like(dates)
            self.periods = list(zip(shares[~settled], np.diff(dates, prepend=0)[~settled], strict=True))

    def __call__(self, scale: Array) -> tuple[Array, Array]:
        """The price and its derivative."""
        if not self.par:
            price = np.exp(-self.key * scale * self.rate)
            return price, -self.key * self.rate * price
        annuity, annuity_slope, rise = self.annuity, 0.0, scale * self.rate - self.lower
        for share, accrual in self.periods:
            coupon = self.lower + share * rise
            growth = 1 + coupon * accrual
            price = (1 - coupon * annuity) / growth
            annuity = annuity + accrual * price
            slope = -(share * self.rate * annuity + coupon * annuity_slope) / growth
            annuity_slope = annuity_slope + accrual * slope
        return price, slope
