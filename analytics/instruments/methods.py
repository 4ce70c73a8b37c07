"""Which method prices what. Unless one is given: a formula, or else a lattice, or else simulation."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..lattices import Cosine, Grid, Tree, induction
from ..lattices.induction import Right
from ..lattices.lattice import State, Unsuitable
from ..protocol import Array, Model
from . import monte_carlo
from .european import european
from .monte_carlo import MonteCarlo

Method = Tree | Grid | Cosine | MonteCarlo
_Result = TypeVar("_Result")


def zero_prices(model: Model, state: State, maturities: Array, method: Method | None) -> tuple[Array, Array | None]:
    """Prices of zeros with checked `maturities` of any shape, and their standard errors if they were simulated."""
    if method is None and (model.affine or model.curve is not None):
        return np.asarray(model.discount(maturities, **state)), None
    distinct, places = np.unique(np.append(0, maturities), return_inverse=True)
    places = places[1:].reshape(maturities.shape)
    if len(distinct) == 1:
        return np.ones(maturities.shape), None
    prices = _unless_simulated(method, lambda lattice: induction.zero_prices(model, state, distinct[1:], lattice))
    if prices is not None:
        return np.append(1, prices)[places], None
    prices, errors = monte_carlo.zero_prices(_simulation(method), model, state, distinct[1:])
    return np.append(1, prices)[places], np.append(0, errors)[places]


def right_prices(model: Model, state: State, rights: Sequence[Right], method: Method | None) -> Array:
    """Today's price of each right. Those that must be simulated share their paths."""

    def solved(right: Right) -> float | None:
        expiry = float(right.dates[-1])
        if expiry == 0:
            dates, flows = right.exchange(expiry)
            zeros, errors = zero_prices(model, state, dates, method)
            return max(float(flows @ zeros), 0.0) if errors is None or model.affine else None
        if len(right.dates) == 1 and model.affine and method is None:
            return _unless_simulated(None, lambda _: european(model, state, expiry, *right.exchange(expiry)))
        return _unless_simulated(method, lambda lattice: induction.right_price(model, state, right, lattice))

    prices = [solved(right) for right in rights]
    left = [right for right, price in zip(rights, prices, strict=True) if price is None]
    simulated = iter(monte_carlo.right_prices(_simulation(method), model, state, left) if left else ())
    return np.array([next(simulated) if price is None else price for price in prices])


def expiry_price(model: Model, state: State, expiry: float, tenors: Array, payoff: Callable[[Array], Array]) -> float:
    """Today's price of `max(payoff(zeros), 0)` at `expiry`, where `zeros` has a row of prices for each of `tenors`."""
    price = _unless_simulated(None, lambda _: induction.expiry_price(model, state, expiry, tenors, payoff))
    return monte_carlo.expiry_price(MonteCarlo(), model, state, expiry, tenors, payoff) if price is None else price


def _unless_simulated(method: Method | None, solve: Callable[[Tree | Grid | Cosine | None], _Result]) -> _Result | None:
    """What `solve` gives on the method, or None if simulation was asked for or nothing else suits."""
    if isinstance(method, MonteCarlo):
        return None
    if not isinstance(method, Tree | Grid | Cosine | None):
        raise ValueError(f"method must be Tree(), Grid(), Cosine(), MonteCarlo() or None, not {method!r:.60}")
    try:
        return solve(method)
    except Unsuitable as error:
        if method is None:
            return None
        raise ValueError(f"{error}; leave the method out, or simulate with MonteCarlo") from None


def _simulation(method: Method | None) -> MonteCarlo:
    return method if isinstance(method, MonteCarlo) else MonteCarlo()
