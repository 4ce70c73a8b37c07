"""Observed yields, which are in years and annual rates, set against a model's own unit of time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..protocol import Array, Model, knots_of
from ..yields import zero_yields
from ..yields.cells.maturities import maturity_label, years_of
from ..yields.sampling import sampling_interval

FEWEST_DATES = 5


@dataclass(frozen=True)
class Calendar:
    """Successive dates are `lengths[gaps]` apart, in the model's unit. `lengths[usual]` is the commonest gap."""

    lengths: Array
    gaps: NDArray[np.intp]
    usual: int


def zero_panel(yields: pd.DataFrame) -> pd.DataFrame:
    """Continuously compounded zero yields, sorted, without empty rows and columns."""
    try:
        panel = yields.set_axis([years_of(label) for label in yields.columns], axis=1).astype(float)
    except (AttributeError, TypeError):
        raise ValueError("yields must be a DataFrame of dates by maturities, as `read_yields` returns it") from None
    panel.attrs = yields.attrs
    panel = zero_yields(panel.sort_index().sort_index(axis=1).dropna(how="all").dropna(how="all", axis=1))
    require_decimals(panel.to_numpy())
    return panel


def require_decimals(rates: Array) -> None:
    sizes = np.abs(rates[~np.isnan(rates)])
    if not sizes.size:
        raise ValueError("there are no yields to fit")
    if np.isinf(sizes).any():
        raise ValueError("the yields must be finite, with NaN for a gap")
    if np.median(sizes) > 1:
        raise ValueError(f"a typical yield is {np.median(sizes):.3g}; yields must be decimals, such as 0.05 for 5%")


def require_affine(model: Model, method: str) -> None:
    if not model.affine:
        raise ValueError(
            f"{model.name} is not affine, and the {method} method needs yields that are linear in the state; "
            "use the short-rate, curve or quotes method"
        )


def require_own_curve(model: Model, method: str) -> None:
    if model.needs_curve or model.curve is not None:
        raise ValueError(
            f"{model.name} {'takes' if model.needs_curve else 'fitted to a curve takes'} the level of yields as given, "
            f"so the {method} method has nothing to explain; use the volatility or quotes method"
        )


def require_homogeneous(model: Model, method: str) -> None:
    if knots_of(model):
        raise ValueError(
            f"{model.name} changes on dates that count from today, and the {method} method needs a model that is the "
            "same on every date of the history; use the curve or quotes method, or a model without steps or dated jumps"
        )


def maturities_of(panel: pd.DataFrame) -> list[float]:
    return [float(years) for years in panel.columns]


def series_of(label: object) -> tuple[float, float | None]:
    """The maturity of a yield, or the two of a spread written `5Y-1M`."""
    if isinstance(label, str) and (spread := re.fullmatch(r"(.*?\d.*?)[-−–]\s*(\d.*)", label)):
        return years_of(spread[1].strip()), years_of(spread[2].strip())
    return years_of(label), None


def in_units(model: Model, years: ArrayLike) -> Array:
    """Maturities in the model's unit of time."""
    units = np.asarray(years, dtype=float) / model.period
    if model.time != "discrete":
        return units
    whole = units.round()
    for stray in units[np.abs(units - whole) > 0.02 * whole]:
        raise ValueError(
            f"{model.name} counts in periods of {maturity_label(model.period)}, and "
            f"{maturity_label(stray * model.period)} is not a whole number of them; leave it out"
        )
    return whole


def calendar(model: Model, dates: "pd.Index[float] | pd.DatetimeIndex", interval: float | None = None) -> Calendar:
    """The gaps between dates, or between times in years. With `interval`, rows are that many years apart."""
    if len(dates) < FEWEST_DATES:
        raise ValueError(f"a fit to a history needs at least {FEWEST_DATES} dates, and there are {len(dates)}")
    if interval is not None and not 0 < interval < np.inf:
        raise ValueError(f"interval must be a positive number of years, not {interval}")
    units = (_years_apart(dates) if interval is None else np.full(len(dates) - 1, interval)) / model.period
    if model.time == "discrete":
        typical = float(np.median(units))
        if abs(typical - max(round(typical), 1)) > 0.1:
            raise ValueError(
                f"{model.name} steps by {maturity_label(model.period)}, but the dates are "
                f"{typical * model.period:.3g} years apart; resample them (--frequency), or use a continuous model"
            )
        units = units.round().clip(1)
    lengths, gaps, counts = np.unique(units.round(10), return_inverse=True, return_counts=True)
    return Calendar(lengths, gaps, int(counts.argmax()))


def _years_apart(dates: "pd.Index[float] | pd.DatetimeIndex") -> Array:
    """Months are twelfths of a year whatever their length, and daily data run on trading time."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex):
        if not pd.api.types.is_float_dtype(dates) or not np.all((apart := np.diff(dates)) > 0):
            raise ValueError("the index must hold dates, or rising times in years as floats; or else give `interval`")
        return np.asarray(apart, dtype=float)
    step = sampling_interval(pd.DataFrame(index=dates, columns=[0]))
    days = dates.tz_localize(None).to_numpy()
    if step == 1 / 252:
        days = days.astype("datetime64[D]")
        return np.asarray(np.busday_count(days[:-1], days[1:]).clip(1) * step)
    steps = np.diff(days) / np.timedelta64(1, "D") / 365.25 / step
    return np.asarray(step * np.where((np.abs(steps - steps.round()) < 0.2) & (steps > 0.5), steps.round(), steps))
