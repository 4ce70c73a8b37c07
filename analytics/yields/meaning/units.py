"""What the size of bare numbers shows about their units.

Rates above 1 are not decimals, and rates far below zero are not either. The hard case is a small positive number:
0.03 is 3% as a decimal, and short rates have stood at 0.03% for years.
"""

import numpy as np
import pandas as pd

from ...protocol import Array
from ..options import CHOICES, remedy
from .conventions import Finding

_JUDGED = "judged by the size of the numbers"
_HISTORY = 12
"""The fewest changes that show how much a rate moves."""


def judge_units(quotes: pd.DataFrame, source: str, custom: Finding | None = None) -> Finding:
    """The units of a panel of bare numbers, where only one choice makes them look like interest rates.

    `custom` is what their publisher uses. It stands unless somebody has plainly divided percentages by 100.
    """
    known, years = _known(quotes), quotes.columns.to_numpy()
    low, high = known.min(), known.max()
    if custom:
        finer = custom.family and custom.family.places and _places(known) > custom.family.places
        telling = finer or (years[0] <= 2 and years[-1] >= 7) or _volatility(quotes)
        divided = custom.value == "percent" and telling and _behave_as_decimals(quotes)
        return Finding("decimal", _JUDGED) if divided else custom
    prices = quotes.shape[1] > 1 and low > 0 and (quotes.diff(axis=1).iloc[:, 1:] < 0).all(axis=None)
    if max(high, -low) <= 1:
        if _behave_as_decimals(quotes):
            return Finding("decimal", _JUDGED)
        if _too_wild_for_decimals(quotes):
            return Finding("percent", _JUDGED)
        doubt = "percent or decimals"
    elif np.median(np.abs(known)) > 30 or high > 200 or low < -10:
        if np.median(known) > 200 and high < 2000 and quotes.shape[1] > 1 and not prices:
            return Finding("bp", _JUDGED)
        doubt = "percent or basis points"
    elif where := _rescaled(quotes):
        doubt = f"in one unit throughout, since they change about a hundredfold {where}"
    else:
        return Finding("percent", _JUDGED)
    raise ValueError(
        f"{source}: nothing shows whether rates from {low:g} to {high:g} are {doubt}; "
        f"name the units in the header, or {remedy('units', CHOICES['units'])}"
        + (f"; if they are prices, {remedy('rate_type', ['discount'])}" if prices else "")
    )


def filled_with_zeros(rates: pd.DataFrame) -> pd.DatetimeIndex:
    """The dates on which every rate is exactly 0 between dates above 1%, as a spreadsheet shows a holiday."""
    level = rates.abs().max(axis=1)
    others = level.where(level > 0)
    around = pd.concat([others.ffill(), others.bfill()], axis=1)
    # One rate alone may really fall to zero, so it must also come back.
    lone = around.min(axis=1, skipna=False) if len(rates) > _HISTORY else 0
    return pd.DatetimeIndex(
        rates.index[(level == 0) & (around.min(axis=1).where(rates.count(axis=1) > 1, lone) > 0.01)]
    )


def _behave_as_decimals(quotes: pd.DataFrame) -> bool:
    """Whether small numbers behave as decimal rates do, and not as percentages near zero.

    Taken for decimals, those lie far below zero, slope or move by many points, or are quoted too coarsely. One
    maturity has no slope to go by, so it must show how it moves, or have more digits than anybody publishes.
    """
    known = _known(quotes)
    volatility = _volatility(quotes)
    longest = float(quotes.columns[-1])
    places, slope = _places(known), (quotes.max(axis=1) - quotes.min(axis=1)).max()
    if known.min() < -0.02 or known.max() > 0.25 or slope > 0.065 or volatility > 0.08:
        return False
    # Short rates have stood nearly still at 0.1% to 0.25% for years, which is likelier than at 10% to 25%,
    # though nowhere from 1950 to 1994.
    years = pd.DatetimeIndex(quotes.index).year
    ordinary = bool(known.max() < 0.085 or 1950 <= years[0] <= years[-1] <= 1994)
    if quotes.shape[1] > 1:  # few digits are the mark of a made-up example, which is small
        example = known.size <= 12 and longest > 1 if places <= 2 else True
        return places > 3 or longest >= 5 or (example and (ordinary or quotes.index.hasnans))
    if volatility and places > 3:
        return places > 6 or volatility < (0.08 if places > 5 else 0.035)
    steady = ordinary and known.min() >= 0.005 and 0 < _volatility(quotes, 1) < 0.035
    return places > 6 or (steady and places > (3 if longest <= 1 else 2))


def _too_wild_for_decimals(quotes: pd.DataFrame) -> bool:
    """Whether small numbers, taken for decimals, would fall, rise with maturity or move as no market has."""
    known = _known(quotes)
    rise = (quotes - quotes.cummin(axis=1)).max(axis=1).median()
    return bool(known.min() < -0.1 or rise > (0.1 if _places(known) <= 3 else 0.3) or _volatility(quotes) > 0.3)


def _volatility(quotes: pd.DataFrame, fewest: int = _HISTORY) -> float:
    """A year's standard deviation, from the mean size of changes; 0 if they are too few to tell."""
    if len(quotes) <= fewest:
        return 0.0
    years = quotes.index.to_series().diff().dt.days / 365
    moves = _known(quotes.diff().abs().div(np.sqrt(years), axis=0))
    return float(np.sqrt(np.pi / 2) * moves.mean()) if moves.size >= fewest else 0.0


def _places(numbers: Array) -> int:
    """The decimal places that they are rounded to, up to 7."""
    return next((n for n in range(7) if np.allclose(numbers, numbers.round(n), rtol=0, atol=1e-12)), 7)


def _known(table: pd.DataFrame) -> Array:
    values = table.to_numpy()
    return np.asarray(values[~np.isnan(values)])


def _rescaled(quotes: pd.DataFrame) -> str | None:
    """Where all rates are about a hundred times larger or smaller than a date earlier, or a maturity shorter."""
    decades = quotes.where(quotes > 0).transform(np.log10)

    def hundredfold(steps: pd.DataFrame) -> pd.Series:
        return (steps.abs().min() > 1.8) & (steps.abs().max() < 2.2)

    between_dates = decades.diff()
    if (jumps := hundredfold(between_dates[between_dates.abs().max(axis=1) > 1.8].T)).any():
        return f"on {str(jumps.idxmax())[:10]}"
    # Within the first year, a curve that starts near zero really can rise that steeply.
    if (jumps := hundredfold(decades.loc[:, decades.columns.to_numpy() >= 1].T.diff().T)).any():
        return f"at {jumps.idxmax():g} years"
    return None
