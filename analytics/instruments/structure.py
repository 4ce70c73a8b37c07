"""A model's curve today, from its closed form, a lattice or simulated paths, whichever it has."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..lattices.lattice import Method, State, is_diffusion
from ..protocol import Array, Model, Values
from .bonds import zero_price
from .schedules import future_dates, plain, todays_state

_STEPS_A_YEAR = 24


@dataclass(frozen=True)
class TermStructure:
    """Zero prices, and spot and forward rates as a generated model defines them, shaped as the maturities were.

    `error` is the standard error of `discount` if that was simulated, and otherwise None.
    """

    discount: Values
    spot: Values
    forward: Values
    error: Values = None


def term_structure(
    model: Model,
    maturities: ArrayLike,
    *,
    method: Method | None = None,
    state: State | None = None,
    paths: int = 10_000,
    seed: int | None = 0,
) -> TermStructure:
    """The curve of any model. `paths` and `seed` serve one that is neither affine nor a one-factor diffusion."""
    start = todays_state(model, state)
    tau = future_dates(model, "maturities", maturities)
    if model.affine and method is None:
        return TermStructure(model.discount(tau, **start), model.spot(tau, **start), model.forward(tau, **start))
    # A forward rate is a difference of log prices: over the next period, or else centred on the maturity.
    reach = np.minimum(tau, 0.01)
    dates = np.array([tau, tau, tau + 1] if model.time == "discrete" else [tau, tau - reach, tau + reach])
    error = None
    if method is not None or is_diffusion(model):
        logs = _log(zero_price(model, dates, method=method, state=start))
    else:
        logs, errors = _simulated(model, start, dates, paths, seed)
        error = plain(errors[0])
    short = model.short_rate(**start)

    def rate(fall: Array, length: Array) -> Values:
        return plain(np.divide(fall, length, out=np.full(tau.shape, short), where=length > 0))

    return TermStructure(
        plain(np.exp(logs[0])), rate(-logs[0], tau), rate(logs[1] - logs[2], dates[2] - dates[1]), error
    )


def _simulated(model: Model, state: State, dates: Array, paths: int, seed: int | None) -> tuple[Array, Array]:
    """Log prices at `dates` and the prices' standard errors."""
    from ..simulation import scenarios

    horizon = float(dates.max(initial=1))
    steps = round(horizon) if model.time == "discrete" else math.ceil(_STEPS_A_YEAR * horizon)
    simulated = scenarios(model, paths, horizon, steps, seed, sampling="antithetic", state=state)
    prices, errors = simulated.mean(simulated.deflator)
    return CubicSpline(simulated.times, _log(prices))(dates), np.interp(dates, simulated.times, errors)


def _log(prices: Array) -> Array:
    return np.log(np.maximum(prices, np.finfo(float).tiny))
