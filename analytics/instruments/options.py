"""Options on bonds, with any style of exercise, and bonds that carry an option."""

import numpy as np
from numpy.typing import ArrayLike

from ..lattices.induction import Right
from ..lattices.lattice import State
from ..protocol import Array, Model, Values
from .bonds import Bond, bond_price, flows_after, zero_price
from .methods import Method, right_prices
from .schedules import future_date, numbers, one_each, plain, schedule, side, snapped, todays_state


def bond_option(
    model: Model,
    bond: Bond,
    expiry: float,
    strike: ArrayLike,
    kind: str = "call",
    exercise: ArrayLike | str | None = None,
    *,
    method: Method | None = None,
    state: State | None = None,
) -> Values:
    """The right to buy (`"call"`) or sell (`"put"`) the bond at the clean price `strike`, which may be an array.

    The bond is delivered without a coupon that falls due on the day. `exercise` is None for `expiry` alone, a list
    of earlier dates as well, or `"american"` for any time from today.
    """
    sign, start = side(kind, "call", "put"), todays_state(model, state)
    last = _exercise_dates(model, bond, "expiry", future_date(model, "expiry", expiry))
    american = is_american(exercise)
    dates = np.append(0.0, last) if american else last
    if exercise is not None and not american:
        dates = snapped(_exercise_dates(model, bond, "exercise", exercise), last)
        if dates[-1] > last[0]:
            raise ValueError(f"exercise date {dates[-1]:g} is after the expiry, {last[0]:g}")
    dates = np.union1d(dates, last)
    strikes = numbers("strike", strike)
    rights = [right_to(model, bond, dates, np.full(len(dates), each), sign, american) for each in strikes.flat]
    return plain(right_prices(model, start, rights, method).reshape(strikes.shape))


def callable_bond(
    model: Model,
    bond: Bond,
    dates: ArrayLike,
    price: ArrayLike = 1.0,
    kind: str = "call",
    *,
    american: bool = False,
    method: Method | None = None,
    state: State | None = None,
) -> float:
    """The full price of a bond that its issuer may redeem (`"call"`), or its holder hand back (`"put"`), on `dates`.

    `price` is the clean redemption price, or one for each date. If `american`, the right is open at any time from
    the first date to the last, at the price of the latest date reached.
    """
    sign, start = side(kind, "call", "put"), todays_state(model, state)
    listed = _exercise_dates(model, bond, "dates", dates)
    prices = one_each("price", price, len(listed), "dates")
    option = float(right_prices(model, start, [right_to(model, bond, listed, prices, sign, american)], method)[0])
    straight = bond_price(model, bond, method=None if model.affine else method, state=start)
    return straight - sign * option


def forward_price(model: Model, bond: Bond, expiry: float, *, state: State | None = None) -> float:
    """The clean price for delivery at `expiry`: the strike at which a European call and put cost the same."""
    date = _exercise_dates(model, bond, "expiry", future_date(model, "expiry", expiry))
    payments, flows = flows_after(model, bond, date[0])
    zeros = zero_price(model, np.append(date, payments), state=state)
    return float(flows @ zeros[1:] / zeros[0] - bond.settlement(date, 0)[0])


def is_american(exercise: object) -> bool:
    if isinstance(exercise, str) and exercise != "american":
        raise ValueError(f"exercise must be None, a list of dates or 'american', not {exercise!r}")
    return isinstance(exercise, str)


def right_to(model: Model, bond: Bond, dates: Array, strikes: Array, sign: float, american: bool = False) -> Right:
    """The right to buy or sell the bond, from checked terms: a clean strike for each ascending date."""

    def cost(when: Array) -> Array:
        return bond.settlement(when, strikes[np.searchsorted(dates, when, side="right") - 1])

    return Right(*flows_after(model, bond, dates[0]), np.unique(dates), cost, sign, american and dates[-1] > dates[0])


def _exercise_dates(model: Model, bond: Bond, name: str, given: ArrayLike) -> Array:
    flows_after(model, bond, 0)
    dates = snapped(schedule(model, name, given, 1), bond.dates)
    if dates[-1] > bond.maturity:
        raise ValueError(f"{name} {dates[-1]:g} is after the bond's maturity, {bond.maturity:g}")
    return dates
