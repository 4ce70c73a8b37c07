"""Mean deflated prices against today's curve: the test that paths pass, and the adjustment that makes it exact."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..protocol import Array, DiscountCurve
from .dynamics import Dates, prices_on
from .estimates import Estimate, Tally
from .paths import Scenarios, Shift

if TYPE_CHECKING:
    import pandas as pd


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
