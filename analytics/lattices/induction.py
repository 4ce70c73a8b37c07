"""Backward induction on fixed nodes: zero prices, and the right to buy or sell cash flows on one of several dates."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..protocol import Array, Model, basis_values, knots_of
from .lattice import Lattice
from .right import Right
from .states import State

_LOWEST_CEILING = 1e3
_BATCH_CELLS = 50_000


def zero_prices(lattice: Lattice, model: Model, maturities: Array) -> Array:
    """The lattice's own prices of zeros with ascending `maturities`."""
    starts, count = np.append(0, maturities[:-1]), len(lattice.nodes)
    if knots_of(model) and hasattr(lattice, "zero_prices"):
        return np.asarray(lattice.zero_prices(maturities))
    if knots_of(model):
        values = np.empty((count, 0))
        for start, end in zip(starts[::-1], maturities[::-1], strict=True):
            values = np.column_stack([np.ones(count), values])
            values = lattice.roll(values, start, end) if end > start else values
        return lattice.today(values)
    # Where the rule is the same at every date, the intervals may be taken in any order, and one claim serves for all.
    values, prices = np.ones((count, 1)), []
    for start, end in zip(starts, maturities, strict=True):
        values = lattice.roll(values, start, end) if end > start else values
        prices.append(lattice.today(values)[0])
    return np.array(prices)


def right_pricer(model: Model, state: State, right: Right) -> Callable[[Lattice, bool], Array]:
    """What gives, on any lattice, today's price of a right and, if asked, its error on a claim of known price.

    That claim is the notional, paid with the last flow and carried back beside the right. Only an affine model has one.
    """
    events = right.events()
    shared = cache(lambda: _Deliveries(model, state, right, events))  # not found until some lattice suits the model

    def price(lattice: Lattice, checking: bool) -> Array:
        if not right.american:
            return _induct(lattice, shared(), checking and model.affine)
        inner = [date + lattice.divide(length) for date, length in zip(events, np.diff(events), strict=False)]
        own = _Deliveries(model, state, right, np.concatenate([*inner, events[-1:]]))
        return _induct(lattice, own, checking and model.affine)

    return price


class _Deliveries:
    """A right on given `dates` of delivery, with what the model's closed forms say of it on any lattice."""

    def __init__(self, model: Model, state: State, right: Right, dates: Array) -> None:
        self.model, self.state, self.right, self.dates = model, state, right, dates
        self.times = right.decisions(dates)
        self.notional = right.notional
        self.ceilings = [np.inf] * len(dates)
        if model.affine:
            last = float(np.append(dates, right.payments).max())
            zeros = model.discount(np.append(self.times, last), **state)
            self.known_price = zeros[-1]
            self.known_exponents = _exponents(model, last, self.times[-1])
            variances = model.option_variance(self.times, last, measure="risk-neutral", **state)
            self.ceilings = _ceilings(zeros[-1] / zeros[:-1], variances).tolist()
        self._batch: tuple[int, Array, Array] | None = None

    def gains(self, basis: Array) -> Iterator[Array]:
        """What delivery on each date is worth at the nodes when it is decided, last date first."""
        dates = 1 + _BATCH_CELLS // (1 + len(self.right.payments))
        for end in range(len(self.dates), 0, -dates):
            if self._batch is None or self._batch[0] != end:
                some = self.dates[max(end - dates, 0) : end][::-1]
                payments, amounts = self.right.exchanges(some)
                self._batch = end, amounts, _exponents(self.model, payments, self.right.decisions(some)[:, None])
            _, amounts, exponents = self._batch
            size = 1 + _BATCH_CELLS // (amounts.shape[1] * basis.shape[1])
            for first in range(0, len(amounts), size):
                flows, rows = amounts[first : first + size], exponents[first : first + size]
                due = flows.any(axis=0)
                yield from (flows[:, None, due] @ _zeros(rows[:, due], basis))[:, 0]


def _induct(lattice: Lattice, terms: _Deliveries, checking: bool) -> Array:
    model, right, times = terms.model, terms.right, terms.times
    known = times if model.affine else np.unique(np.concatenate([times, terms.dates, right.payments]))
    fits = _fits(lattice, model, terms.state, known)
    shifts = fits[np.searchsorted(known, times)]
    shifts = shifts / np.append(1, shifts[:-1])

    values = np.zeros((len(lattice.nodes), 1 + checking), order="F")
    if model.affine:
        basis = np.vstack([np.ones(len(lattice.nodes)), basis_values(model, lattice.nodes.T)])
        gains = terms.gains(basis)
        if checking:
            values[:, 1] = _zeros(terms.known_exponents, basis)
    else:
        gains = _rolled_gains(lattice, right, terms.dates, known, fits)
    ends = times.tolist()
    steps = list(zip([0.0, *ends[:-1]], ends, shifts.tolist(), terms.ceilings, strict=True))
    at_once = -np.inf
    for (start, end, shift, ceiling), gain in zip(reversed(steps), gains, strict=True):
        exercised = gain / terms.notional
        if end == 0:
            at_once = lattice.today(exercised[:, None])[0]
            break
        values[:, 0] = lattice.larger(values[:, 0], exercised)
        # Values past the ceiling fade out, since a kink would ring.
        if ceiling < np.inf and np.abs(values).max() > ceiling / 100:
            values = values * np.exp(-(np.minimum(np.abs(values) / ceiling, 10) ** 4))
        values = lattice.roll(values, start, end)
        if shift != 1:
            values = shift * values
    today = lattice.today(values)
    miss = today[1] - terms.known_price if checking else 0
    return terms.notional * np.array([max(today[0], at_once), miss])


def expiry_price(
    lattice: Lattice, model: Model, state: State, expiry: float, tenors: Array, payoff: Callable[[Array], Array]
) -> float:
    """Today's price of `max(payoff(zeros), 0)` at `expiry`, where `zeros` has a row for each of the `tenors`."""
    dates = np.unique(expiry + np.append(0, tenors))
    ones, fits = np.ones((len(lattice.nodes), 1)), _fits(lattice, model, state, dates)
    shifts = np.interp(expiry + tenors, dates, fits) / fits[0]
    zeros = shifts[:, None] * [lattice.roll(ones, expiry, expiry + tenor)[:, 0] for tenor in tenors]
    values = lattice.larger(0 * ones[:, 0], payoff(zeros))
    return float(fits[0] * lattice.today(lattice.roll(values[:, None], 0, expiry))[0])


def _fits(lattice: Lattice, model: Model, state: State, dates: Array) -> Array:
    """For each of the ascending `dates`, the certain factor with which the lattice itself reprices the curve."""
    if model.curve is None or lattice.fitted:
        return np.ones(len(dates))
    return np.asarray(model.discount(dates, **state) / zero_prices(lattice, model, dates))


def _ceilings(forwards: Array, variances: Array) -> Array:
    """Prices that the last zero is most unlikely to pass on each date, given its forward prices and log variances.

    The nodes must span the state's range on the last of the dates. On an early one, a long bond can be worth 1e20 at
    nodes that are still out of reach, and the errors of such values would swamp all the others.
    """
    highest = np.log(np.maximum(forwards, 1)) + variances / 2 + 6 * np.sqrt(variances)
    return np.asarray(np.maximum(np.exp(np.minimum(highest, 300)), _LOWEST_CEILING))


def _exponents(model: Model, maturities: Array | float, times: Array) -> Array:
    """What 1 and each entry of the basis (last axis) add to the log prices of zeros at `times`."""
    level, loadings = model.coefficients(maturities - times, t=times)
    return -np.concatenate([np.expand_dims(level, -1), loadings], axis=-1)


def _zeros(exponents: Array, basis: Array) -> Array:
    logs = exponents.reshape(-1, len(basis)) @ basis
    np.exp(np.minimum(logs, 300, out=logs), out=logs)
    return logs.reshape(*exponents.shape[:-1], basis.shape[1])


def _rolled_gains(lattice: Lattice, right: Right, dates: Array, events: Array, fits: Array) -> Iterator[Array]:
    """`_Deliveries.gains` with no closed form: by induction over `events`, all dates that matter, with their `fits`."""
    paid = dict(zip(right.payments.tolist(), right.flows.tolist(), strict=True))
    fit_on = dict(zip(events.tolist(), fits.tolist(), strict=True))
    costs = dict(zip(dates.tolist(), right.cost(dates).tolist(), strict=True))
    decisions = dict(zip(costs, right.decisions(dates).tolist(), strict=True))
    values = np.zeros((len(lattice.nodes), 1))
    later = float(events[-1])
    first = float(dates[0])
    for date, fit in reversed(fit_on.items()):
        if later > date:
            values = lattice.roll(values, date, later)
        if date in costs:
            decision = decisions[date]
            gain = values - fit * costs[date]
            if decision < date:
                gain = lattice.roll(gain, decision, date)
            yield gain[:, 0] * (right.sign / fit_on[decision])
            if date == first:
                return
        if date in paid:
            values = values + fit * paid[date]
        later = date
