"""Swaps, caps and swaptions on a notional of 1. Rates are simple, per unit of the model's time."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..lattices.induction import Right
from ..lattices.lattice import State, Unsuitable
from ..protocol import Array, Model, Values
from .bonds import coupon_bond, zero_price
from .european import zero_options
from .methods import Method, right_prices
from .options import is_american, right_to
from .schedules import numbers, plain, schedule, side, snapped, todays_state


def annuity(model: Model, times: ArrayLike, *, state: State | None = None) -> float:
    """The price of a rate of 1 that accrues from `times[0]` and is paid at `times[1:]`."""
    dates = schedule(model, "times", times)
    return float(np.diff(dates) @ zero_price(model, dates[1:], state=state))


def swap_rate(model: Model, times: ArrayLike, *, state: State | None = None) -> float:
    """The fixed rate at which the swap that starts at `times[0]` and pays at `times[1:]` is worth nothing."""
    dates = schedule(model, "times", times)
    if dates[-1] == dates[0]:
        raise ValueError(f"times span no time, from {dates[0]:g} to {dates[-1]:g}, so they have no swap rate")
    zeros = zero_price(model, dates, state=state)
    return float((zeros[0] - zeros[-1]) / (np.diff(dates) @ zeros[1:]))


def caplets(
    model: Model,
    times: ArrayLike,
    strike: ArrayLike,
    kind: str = "cap",
    *,
    method: Method | None = None,
    state: State | None = None,
) -> Array:
    """The price of each period of a cap or `"floor"`, along a last axis after those of `strike`.

    A period's rate is fixed at its start and paid at its end.
    """
    sign, start = -side(kind, "cap", "floor"), todays_state(model, state)
    dates = schedule(model, "times", times)
    strikes = numbers("strike", strike)
    if model.affine and method is None:
        with suppress(Unsuitable):
            return _affine_caplets(model, start, dates, strikes, sign)
    periods = np.column_stack([dates[:-1], dates[1:]])
    rights = [_swap_right(model, period, each, period[:1], sign) for each in strikes.flat for period in periods]
    return right_prices(model, start, rights, method).reshape(*strikes.shape, len(periods))


def cap(
    model: Model,
    times: ArrayLike,
    strike: ArrayLike,
    kind: str = "cap",
    *,
    method: Method | None = None,
    state: State | None = None,
) -> Values:
    """The price of caplets, or with `kind="floor"` floorlets, on the simple rates between successive `times`."""
    return plain(caplets(model, times, strike, kind, method=method, state=state).sum(axis=-1))


def swaption(
    model: Model,
    times: ArrayLike,
    strike: ArrayLike,
    kind: str = "payer",
    exercise: ArrayLike | str | None = None,
    *,
    method: Method | None = None,
    state: State | None = None,
) -> Values:
    """The right to pay (`"payer"`) or receive (`"receiver"`) `strike` on the swap from `times[0]`, paid at `times[1:]`.

    `exercise` is None for `times[0]` alone, or lists dates among `times` on which the rest of the swap may be
    entered. `"american"` allows any time from `times[0]`, with the broken period's interest settled on the day.
    """
    sign, start = -side(kind, "payer", "receiver"), todays_state(model, state)
    dates = schedule(model, "times", times)
    american = is_american(exercise)
    chosen = dates[[0, -1]] if american else dates[:1]
    if exercise is not None and not american:
        chosen = snapped(schedule(model, "exercise", exercise, 1), dates)
        for date in chosen[~np.isin(chosen, dates)][:1]:
            raise ValueError(f"exercise date {date:.10g} is not among the swap's times")
        # Nothing is left to enter on the last date.
        chosen = chosen[(chosen < dates[-1]) | (chosen == chosen[0])]
    strikes = numbers("strike", strike)
    rights = [_swap_right(model, dates, each, chosen, sign, american) for each in strikes.flat]
    return plain(right_prices(model, start, rights, method).reshape(strikes.shape))


def _affine_caplets(model: Model, state: State, times: Array, strikes: Array, sign: float) -> Array:
    """A caplet is the right to sell, for 1 on the fixing date, what 1 grows to at the strike."""
    grown = 1 + strikes[..., None] * np.diff(times)
    zeros = model.discount(times, **state)
    certain = np.maximum(sign * (grown * zeros[1:] - zeros[:-1]), 0)
    option = "call" if sign > 0 else "put"
    options = zero_options(model, state, times[:-1], times[1:], 1 / np.where(grown > 0, grown, 1), option)
    return np.asarray(np.where(grown > 0, grown * options, certain))


def _swap_right(model: Model, times: Array, strike: float, dates: Array, sign: float, american: bool = False) -> Right:
    """A floating leg is worth par, so a swap is a bond that pays the strike, bought or sold for 1."""
    return right_to(model, coupon_bond(times, strike), dates, np.ones(len(dates)), sign, american)
