"""Backward induction: zero prices, and the right to buy or sell cash flows on one of several dates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..protocol import Array, Model
from .cosine import Cosine
from .grid import Grid
from .lattice import Lattice, State, Unsuitable, dynamics, is_diffusion, pieces
from .reach import diffusion_reach, state_moments
from .tree import Tree

_Method = Tree | Grid | Cosine | None

# In deviations. Past this, the state's law is no wider than a few cells of nodes that must span all of its course.
_MOST_DRIFT = 40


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

    def exchange(self, date: float) -> tuple[Array, Array]:
        """The dates and amounts of what the holder receives by exercise on `date`, the first of them its cost."""
        due, day = self.payments > date, np.array([date])
        return np.append(day, self.payments[due]), self.sign * np.append(-self.cost(day), self.flows[due])

    def events(self) -> Array:
        """`dates`, and in an American right the payments among them, at which the value of the flows jumps."""
        if not self.american:
            return self.dates
        return np.union1d(self.dates, self.payments[(self.payments > self.dates[0]) & (self.payments < self.dates[-1])])

    def chances(self, model: Model, steps: int) -> Array:
        """The dates of exercise, where every period, or else about `steps` more dates, stand for any time."""
        events = self.events()
        if not self.american:
            return events
        step = 1 if model.time == "discrete" else (events[-1] - events[0]) / steps
        inner = (np.linspace(start, end, pieces(end - start, step) + 1) for start, end in pairwise(events))
        return np.unique(np.concatenate([*inner]))


def _lattices(
    model: Model, state: State, dates: Array, method: _Method, american: bool = False
) -> list[tuple[float, Lattice]]:
    if method is None:
        method = Grid() if is_diffusion(model) else Cosine()
    return method.lattices(model, state, dates, american)


def zero_prices(model: Model, state: State, maturities: Array, method: _Method) -> Array:
    """Prices of zeros with ascending, positive `maturities`."""
    lattices = _lattices(model, state, maturities, method)
    if model.curve is not None:
        return np.asarray(model.discount(maturities, **state))
    return np.asarray(sum(weight * _unfitted_zeros(lattice, maturities) for weight, lattice in lattices))


def right_price(model: Model, state: State, right: Right, method: _Method) -> float:
    """Today's price of a right whose last date is after today."""
    dates = right.events()
    later = dates[dates > 0]
    # An affine model prices the flows at the nodes itself, and its lattice can stop at the last exercise.
    span = later if model.affine else np.union1d(later, right.payments[right.payments > later[0]])
    if method is None and (is_diffusion(model) or (model.affine and model.states)):
        travel, deviation = _motion(model, state, float(span[-1]))
        if deviation == 0:
            return _best_date(model, state, right)
        if travel > _MOST_DRIFT * deviation:
            raise Unsuitable(f"the state of {model.name} drifts too far for its volatility to smooth a payoff")
    lattices = _lattices(model, state, span, method, right.american)
    return max(sum(weight * _induct(model, state, right, dates, lattice) for weight, lattice in lattices), 0.0)


def expiry_price(model: Model, state: State, expiry: float, tenors: Array, payoff: Callable[[Array], Array]) -> float:
    """Today's price of `max(payoff(zeros), 0)` at `expiry`.

    `zeros` are the prices then of zeros with the positive `tenors`, shaped `(tenors, nodes)`.
    """
    price, dates = 0.0, np.unique(expiry + np.append(0, tenors))
    for weight, lattice in _lattices(model, state, dates, None):
        ones, fits = np.ones(len(lattice.nodes)), _fits(model, state, lattice, dates)
        shifts = np.interp(expiry + tenors, dates, fits) / fits[0]
        zeros = shifts[:, None] * [lattice.roll(ones, tenor) for tenor in tenors]
        price += weight * fits[0] * lattice.today(lattice.roll(lattice.larger(0 * ones, payoff(zeros)), expiry))
    return max(price, 0.0)


def _motion(model: Model, state: State, horizon: float) -> tuple[float, float]:
    """Roughly how far the state travels by `horizon`, and its deviation about that course."""
    start = np.array([state[name] for name in model.states])
    if model.affine:
        mean, covariance = state_moments(model, state, horizon)
        return float(np.linalg.norm(mean - start)), float(np.sqrt(max(np.trace(covariance), 0)))
    reach = diffusion_reach(model, start[0], horizon)
    return float(np.ptp(reach)), float(np.sqrt(horizon * dynamics(model, reach)[1].max()))


def _best_date(model: Model, state: State, right: Right) -> float:
    """Without volatility nothing smooths a payoff's kink for a lattice, but the best date is known today."""
    dates = right.chances(model, 2000)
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
    known = dates if model.affine else np.union1d(dates, right.payments)
    fits = _fits(model, state, lattice, known)
    shifts = fits[np.searchsorted(known, dates)]
    shifts = shifts / np.append(1, shifts[:-1])
    if model.affine:
        underlying = _priced_flows(model, right, dates, lattice)
    else:
        underlying = _rolled_flows(right, dates, lattice, known, fits)
    costs = right.cost(dates)
    notional = float(np.abs(right.flows).sum() + np.abs(costs).max()) or 1.0
    values = np.zeros(len(lattice.nodes))
    for length, shift, cost, flows in zip(lengths[::-1], shifts[::-1], costs[::-1], underlying, strict=True):
        exercised = right.sign * (flows - cost) / notional
        if length == 0:
            return notional * max(lattice.today(values), lattice.today(exercised))
        values = shift * lattice.roll(lattice.larger(values, exercised), length)
    return notional * lattice.today(values)


def _fits(model: Model, state: State, lattice: Lattice, dates: Array) -> Array:
    """For each of the ascending `dates`, the certain factor with which the lattice itself reprices the curve."""
    if model.curve is None:
        return np.ones(len(dates))
    return np.asarray(model.discount(dates, **state) / _unfitted_zeros(lattice, dates))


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


def _rolled_flows(right: Right, dates: Array, lattice: Lattice, events: Array, fits: Array) -> Iterator[Array]:
    """The same values, by induction over `events`, which hold the dates and the payments and have those `fits`."""
    paid = dict(zip(right.payments, right.flows, strict=True))
    values, later = np.zeros(len(lattice.nodes)), events[-1]
    for date, fit, exercisable in zip(events[::-1], fits[::-1], np.isin(events, dates)[::-1], strict=True):
        values = lattice.roll(values, later - date) if later > date else values
        if exercisable:
            yield values / fit
        values, later = values + fit * paid.get(date, 0.0), date
