"""Backward induction: zero prices, and the right to buy or sell cash flows on one of several dates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..protocol import Array, Model
from .cosine import Cosine
from .grid import Grid
from .lattice import Lattice, Method, State, dynamics, is_diffusion
from .reach import diffusion_reach, state_moments
from .tree import Tree


@dataclass(frozen=True)
class Right:
    """The right to buy (`sign` 1) or sell (`sign` -1), once, the `flows` whose `payments` dates are still to come.

    It is open on the ascending `dates`, or at any time from the first to the last of them if it is `american`.
    `cost` gives the cash that the buyer pays on each of an array of dates.
    """

    payments: Array
    flows: Array
    dates: Array
    cost: Callable[[Array], Array]
    sign: float
    american: bool = False


def _lattices(
    model: Model, state: State, dates: Array, method: Method | None, american: bool = False
) -> list[tuple[float, Lattice]]:
    if method is None:
        method = Grid() if is_diffusion(model) else Cosine()
    if not isinstance(method, Tree | Grid | Cosine):
        raise ValueError(f"method must be Tree(), Grid(), Cosine() or None, not {method!r:.60}")
    return method.lattices(model, state, dates, american)


def zero_prices(model: Model, state: State, maturities: Array, method: Method | None) -> Array:
    """Prices of zeros with ascending, positive `maturities`."""
    lattices = _lattices(model, state, maturities, method)
    if model.curve is not None:
        return np.asarray(model.discount(maturities, **state))
    return np.asarray(sum(weight * _unfitted_zeros(lattice, maturities) for weight, lattice in lattices))


def right_price(model: Model, state: State, right: Right, method: Method | None) -> float:
    """Today's price of a right whose last date is after today."""
    dates = right.dates[right.dates > 0]
    if right.american:
        # The value of the flows jumps as each is paid, so the payments are among the dates.
        dates = np.union1d(dates, right.payments[(right.payments > right.dates[0]) & (right.payments < dates[-1])])
    # An affine model prices the flows at the nodes itself, and its lattice can stop at the last exercise.
    span = dates if model.affine else np.union1d(dates, right.payments[right.payments > dates[0]])
    if method is None and _is_certain(model, state, float(span[-1])):
        return _best_date(model, state, right, np.union1d(dates, right.dates))
    lattices = _lattices(model, state, span, method, right.american)
    dates = np.union1d(dates, right.dates)
    return max(sum(weight * _induct(model, state, right, dates, lattice) for weight, lattice in lattices), 0.0)


def expiry_price(model: Model, state: State, expiry: float, tenors: Array, payoff: Callable[[Array], Array]) -> float:
    """Today's price of `max(payoff(zeros), 0)` at `expiry`, in a model without a curve.

    `zeros` are the prices then of zeros with the positive `tenors`, shaped `(tenors, nodes)`.
    """
    price = 0.0
    for weight, lattice in _lattices(model, state, np.array([expiry, expiry + tenors.max()]), None):
        ones = np.ones(len(lattice.nodes))
        values = lattice.larger(0 * ones, payoff(np.array([lattice.roll(ones, tenor) for tenor in tenors])))
        price += weight * lattice.today(lattice.roll(values, expiry))
    return max(price, 0.0)


def _is_certain(model: Model, state: State, horizon: float) -> bool:
    if model.affine:
        return bool(model.states) and not state_moments(model, state, horizon)[1].any()
    return is_diffusion(model) and not dynamics(model, diffusion_reach(model, state[model.states[0]], horizon))[1].any()


def _best_date(model: Model, state: State, right: Right, dates: Array) -> float:
    """Without volatility nothing smooths a payoff's kink for a lattice, but the best date is known today."""
    if right.american:
        count = round(dates[-1] - dates[0]) if model.time == "discrete" else 2000
        dates = np.union1d(dates, np.linspace(dates[0], dates[-1], count + 1))
    needed = np.union1d(np.append(0, dates), right.payments)
    zeros = (
        model.discount(needed, **state) if model.affine else np.append(1, zero_prices(model, state, needed[1:], None))
    )
    still_due = np.append(np.cumsum((right.flows * np.interp(right.payments, needed, zeros))[::-1])[::-1], 0)
    flows = still_due[np.searchsorted(right.payments, dates, side="right")]
    return float(np.max(right.sign * (flows - right.cost(dates) * np.interp(dates, needed, zeros)), initial=0))


def _induct(model: Model, state: State, right: Right, dates: Array, lattice: Lattice) -> float:
    if right.american:
        inner = [date + lattice.divide(length) for date, length in zip(dates, np.diff(dates), strict=False)]
        dates = np.concatenate([*inner, dates[-1:]])
    lengths = np.diff(dates, prepend=0)
    shifts = np.ones(len(dates))
    if model.curve is not None:
        # A deterministic factor for each interval makes the lattice itself reprice the curve.
        fits = model.discount(dates, **state) / _unfitted_zeros(lattice, dates)
        shifts = fits / np.append(1, fits[:-1])
    underlying = (_priced_flows if model.affine else _rolled_flows)(model, right, dates, lattice)
    costs = right.cost(dates)
    notional = float(np.abs(right.flows).sum() + np.abs(costs).max()) or 1.0
    values = np.zeros(len(lattice.nodes))
    for length, shift, cost, flows in zip(lengths[::-1], shifts[::-1], costs[::-1], underlying, strict=True):
        exercised = right.sign * (flows - cost) / notional
        if length == 0:
            return notional * max(lattice.today(values), lattice.today(exercised))
        values = shift * lattice.roll(lattice.larger(values, exercised), length)
    return notional * lattice.today(values)


def _unfitted_zeros(lattice: Lattice, maturities: Array) -> Array:
    """One pass prices them all: the rule is the same at every date, so the intervals may be taken in any order."""
    values, prices = np.ones(len(lattice.nodes)), []
    for length in np.diff(maturities, prepend=0):
        values = lattice.roll(values, length) if length else values
        prices.append(lattice.today(values))
    return np.array(prices)


def _priced_flows(model: Model, right: Right, dates: Array, lattice: Lattice) -> Iterator[Array]:
    """The value at the nodes of the flows after each date, last date first, from the model's closed form."""
    batch = 1 + 50_000 // (1 + len(right.payments))
    for end in range(len(dates), 0, -batch):
        some = dates[max(end - batch, 0) : end][::-1, None]
        tenors = np.maximum(right.payments - some, 0)
        for tenor, level, loadings in zip(tenors, *model.coefficients(tenors, t=some), strict=True):
            due = tenor > 0
            yield right.flows[due] @ np.exp(-level[due, None] - loadings[due] @ lattice.nodes.T)


def _rolled_flows(model: Model, right: Right, dates: Array, lattice: Lattice) -> Iterator[Array]:
    """The same values, by induction."""
    events = np.union1d(dates, right.payments[right.payments > dates[0]])[::-1]
    paid = dict(zip(right.payments, right.flows, strict=True))
    values, later = np.zeros(len(lattice.nodes)), events[0]
    for date, exercisable in zip(events, np.isin(events, dates), strict=True):
        values = lattice.roll(values, later - date) if later > date else values
        if exercisable:
            yield values
        values, later = values + paid.get(date, 0.0), date
