"""A model's caps and swaptions as the market quotes them. Volatilities are per root of the model's unit of time."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..lattices.lattice import State
from ..protocol import Array, Model, Values
from .bonds import zero_price
from .quotes import flat_volatility, implied_volatility, shifted_rates
from .schedules import MOST_DATES, SAME_DATE, future_date, number, numbers, plain, schedule
from .swaps import annuity, caplets, swap_rate, swaption

if TYPE_CHECKING:
    import pandas as pd


def swaption_volatility(
    model: Model,
    times: ArrayLike,
    strike: ArrayLike | None = None,
    *,
    quote: str = "black",
    shift: float = 0.0,
    state: State | None = None,
) -> Values:
    """The `"black"` or `"normal"` volatility of a European swaption; at the money unless `strike` is given."""
    dates = schedule(model, "times", times)
    if dates[0] == 0:
        raise ValueError("times start today, and an option that expires today has no implied volatility")
    forward, level = swap_rate(model, dates, state=state), annuity(model, dates, state=state)
    strikes = numbers("strike", forward if strike is None else strike)
    shifted_rates(forward, strikes, quote, shift)
    volatilities = []
    for each in strikes.flat:
        # The option out of the money is all time value, and so loses no digits.
        leg, kind = ("payer", "call") if each >= forward else ("receiver", "put")
        price = swaption(model, dates, each, leg, state=state)
        volatilities.append(
            implied_volatility(price, forward, each, dates[0], kind, quote=quote, annuity=level, shift=shift)
        )
    return plain(np.reshape(volatilities, strikes.shape))


def cap_volatility(
    model: Model,
    times: ArrayLike,
    strike: ArrayLike | None = None,
    *,
    quote: str = "black",
    shift: float = 0.0,
    state: State | None = None,
) -> Values:
    """The one volatility that, given to every caplet, prices the cap. The default strike is the swap rate."""
    dates = np.unique(schedule(model, "times", times))
    strikes = numbers("strike", swap_rate(model, times, state=state) if strike is None else strike)
    dates = dates[dates > 0]
    if len(dates) < 2:
        raise ValueError("times hold no period that is fixed after today, so the cap has no implied volatility")
    zeros = zero_price(model, dates, state=state)
    annuities = np.diff(dates) * zeros[1:]
    forwards = -np.diff(zeros) / annuities
    volatilities = []
    for each in strikes.flat:
        rates = shifted_rates(forwards, each, quote, shift)
        worth = np.minimum(*(caplets(model, dates, each, kind, state=state) for kind in ("cap", "floor"))).sum()
        volatilities.append(flat_volatility(worth, annuities, *rates, dates[:-1], quote))
    return plain(np.reshape(volatilities, strikes.shape))


def volatility_matrix(
    model: Model,
    expiries: ArrayLike,
    tenors: ArrayLike,
    *,
    interval: float | None = None,
    strike: float | None = None,
    quote: str = "black",
    shift: float = 0.0,
    state: State | None = None,
) -> "pd.DataFrame":
    """Swaption volatilities with `expiries` down and the swaps' `tenors` across, at the money by default.

    The swaps pay every `interval`, by default a year. A tenor that it does not divide has a short first period.
    """
    import pandas as pd

    starts, lengths = schedule(model, "expiries", expiries, 1), schedule(model, "tenors", tenors, 1)
    if lengths[0] == 0 or starts[0] == 0:
        raise ValueError(f"{'expiries' if lengths[0] else 'tenors'} must be positive, not 0")
    step = future_date(model, "interval", max(round(1 / model.period), 1) if interval is None else interval)
    struck = None if strike is None else number("strike", strike)
    table = [
        [
            swaption_volatility(
                model, _regular(start, start + length, step), struck, quote=quote, shift=shift, state=state
            )
            for length in lengths
        ]
        for start in starts
    ]
    return pd.DataFrame(table, index=pd.Index(starts, name="expiry"), columns=pd.Index(lengths, name="tenor"))


def _regular(start: float, end: float, interval: float) -> Array:
    """Dates every `interval` back from `end`, after `start`, which comes first."""
    if interval <= 0 or (end - start) / interval >= MOST_DATES:
        raise ValueError(f"interval must be positive and give fewer than {MOST_DATES:,} dates, not {interval:g}")
    count = int(np.ceil((end - start) / interval - SAME_DATE))
    return np.append(start, end - interval * np.arange(count)[::-1])
