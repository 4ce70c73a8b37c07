"""Mean deflated prices against today's curve: the test that paths pass, and the adjustment that makes it exact."""

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..curves import prices_on
from ..protocol import Array, DiscountCurve
from .dynamics import Dates, Dynamics
from .estimates import Estimate, Tally
from .paths import Scenarios, Shift

if TYPE_CHECKING:
    import pandas as pd

FALSE_ALARMS = 1e-5
"""How often sound paths with normal means would fail the test, over all its dates and maturities together."""
NEGLIGIBLE_YIELD = 1e-6
"""A gap in a year's yield that no test reports, however small the standard error: a hundredth of a basis point."""
TESTED_DATES = 8


class MartingaleWarning(UserWarning):
    """Mean deflated prices miss today's curve by more than sampling error explains."""


def martingale_report(
    paths: Scenarios,
    maturities: ArrayLike = (),
    at: ArrayLike | None = None,
    *,
    curve: float | DiscountCurve | None = None,
) -> "pd.DataFrame":
    """Compare the mean of deflator times bond price with today's price of the same payment.

    There is a row for each `time` (by default every date after today) and `maturity`, of which 0, the deflator
    itself, is always the first. The columns are `simulated`, its standard `error`, the `curve`'s price, and `z`, their
    difference in standard errors. `curve` defaults to the model's; a model that is not affine has none, and gets NaN.
    """
    times = paths.times[1:] if at is None else paths.times[paths._dates(at).ravel()]
    tau = with_zero(maturities)
    ends = times[:, None] + tau
    expected = paths._today(ends) if curve is None else prices_on(curve, ends)
    return report(times, tau, tally_deflated(paths, times, tau).estimate(), expected)


def adjust(paths: Scenarios, curve: float | DiscountCurve | None = None) -> Scenarios:
    """The same paths with rates shifted, date by date, so that they reprice `curve` to rounding error.

    Mean deflators then equal the curve's discount factors, and so does the mean of deflator times bond price, for any
    date and maturity. States stay as they were. `curve` defaults to the model's own.
    """
    raw = replace(paths, _shift=None)
    today = paths._today if curve is None else partial(prices_on, curve)
    wanted = require_curve(today(paths.times))
    factors = wanted / raw._tally(raw.deflator).mean

    def bonds(dates: Dates, maturities: Array) -> Array:
        times = paths.times[dates]
        means = tally_deflated(raw, times, maturities).mean
        return require_curve(today(times[:, None] + maturities)) / (means * factors[dates, None])

    return replace(paths, _shift=Shift(factors, bonds, today, matched=True))


def check_deflators(paths: Scenarios) -> None:
    """Warn if the mean deflator, at a few dates up to the horizon, is not the price of a zero."""
    spacing = max(1, paths.times.size // TESTED_DATES)
    times = paths.times[:0:-spacing]
    maturities = np.zeros(1)
    check_tally(paths._dynamics, times, maturities, tally_deflated(paths, times, maturities))


def check_tally(dynamics: Dynamics, times: Array, maturities: Array, deflated: Tally) -> None:
    """Warn if mean deflated prices, shaped `(times, maturities)`, fail Student's test against today's."""
    from scipy.special import stdtrit

    ends = times[:, None] + maturities
    prices = dynamics.today(ends) if dynamics.reprices and deflated.groups > 1 else None
    if prices is None:
        return
    value, error = deflated.estimate()
    limit = -stdtrit(deflated.groups - 1, FALSE_ALARMS / (2 * ends.size))
    negligible = prices * (NEGLIGIBLE_YIELD * ends * dynamics.period + 1e-12)
    excess = np.abs(value - prices) - limit * error - negligible
    worst = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[worst] > 0:
        message = (
            f"the paths fail the martingale test: they price the zero that matures at {ends[worst]:g} at"
            f" {value[worst]:.6g} ± {error[worst]:.2g}, where the model gives {prices[worst]:.6g}. Either the steps"
            " are biased, as where the equations carry the state out of its domain, or the deflator is too skewed for"
            " this many paths. Try more steps and more paths, and value nothing on these"
        )
        warnings.warn(message, MartingaleWarning, stacklevel=4)


def require_curve(prices: Array | None) -> Array:
    if prices is None:
        raise ValueError("a model that is not affine has no curve of its own: give the curve to adjust its paths to")
    return prices


def with_zero(maturities: ArrayLike) -> Array:
    return np.unique(np.append(0.0, maturities))


def tally_deflated(paths: Scenarios, times: Array, maturities: Array) -> Tally:
    """Deflator times bond price, by `(times, maturities)`. A few dates at a time keep the work in cache."""
    parts = []
    later = maturities != 0
    for some in np.array_split(times, -(-times.size // max(1, 2**18 // (len(paths) * maturities.size)))):
        values = np.repeat(paths.deflator.T[paths._dates(some), None], maturities.size, axis=1)
        if later.any():
            values[:, later] *= np.moveaxis(paths.discount(maturities[later], some), 0, -1)
        parts.append(Tally.of(values, paths._design.group))
    mean, scatter, cross = (
        np.concatenate(rows) for rows in zip(*((p.mean, p.scatter, p.cross) for p in parts), strict=True)
    )
    return replace(parts[0], mean=mean, scatter=scatter, cross=cross)


def report(times: Array, maturities: Array, deflated: Estimate, expected: Array | None) -> "pd.DataFrame":
    import pandas as pd

    prices = np.full_like(deflated.value, np.nan) if expected is None else expected
    # Where every path agrees, the error that remains is that of rounding.
    z = (deflated.value - prices) / np.maximum(deflated.error, np.maximum(1e-12 * prices, np.finfo(float).tiny))
    columns = {
        "time": np.repeat(times, maturities.size),
        "maturity": np.tile(maturities, times.size),
        "simulated": deflated.value,
        "error": deflated.error,
        "curve": prices,
        "z": z,
    }
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
