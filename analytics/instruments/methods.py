"""Which method prices what. Unless one is given: a formula, or else a lattice, or else simulation."""

from collections.abc import Callable, Sequence

import numpy as np

from ..lattices import Cosine, Grid, Tree, refinement
from ..lattices.lattice import Unsuitable
from ..lattices.refinement import Checked, LatticeMethod
from ..lattices.right import Right
from ..lattices.states import State
from ..protocol import Array, Model, is_linear
from . import monte_carlo
from .european.book import Book
from .european.legs import Leg
from .monte_carlo import MonteCarlo
from .valuation import Valuation

Method = Tree | Grid | Cosine | MonteCarlo


def zero_prices(model: Model, state: State, maturities: Array, method: Method | None) -> Valuation:
    """Prices of zeros with checked `maturities` of any shape."""
    if method is None and (model.affine or model.curve is not None):
        return Valuation.exact(np.asarray(model.discount(maturities, **state)))
    distinct, places = np.unique(np.append(0, maturities), return_inverse=True)
    places = places[1:].reshape(maturities.shape)
    if len(distinct) == 1:
        return Valuation.exact(np.ones(maturities.shape))
    found = _on_lattice(method, lambda lattice: refinement.zero_prices(model, state, distinct[1:], lattice))
    if found is not None:
        return Valuation.exact(np.append(1, found[0])[places], found[1])
    return monte_carlo.zero_prices(simulation(method), model, state, distinct).mapped(lambda prices: prices[places])


def right_prices(model: Model, state: State, rights: Sequence[Right], method: Method | None) -> Valuation:
    """Today's price of each right. European ones share a book, and those that must be simulated share their paths."""
    prices, bounds = np.full(len(rights), np.nan), np.zeros(len(rights))
    european = [index for index, right in enumerate(rights) if len(right.dates) == 1]
    if european and model.affine and method is None:
        legs = [last_leg(rights[index]) for index in european]
        prices[european], bounds[european] = Book(model, state, legs).prices(model)
    for index in np.flatnonzero(np.isnan(prices)).tolist():
        if method is None and model.time == "discrete" and is_linear(model) and index in european:
            continue  # The transform has failed, and a lattice would rest on it too.
        if (found := _right_on_lattice(model, state, rights[index], method)) is not None:
            (prices[index],), bounds[index] = found
    left = np.flatnonzero(np.isnan(prices)).tolist()
    if not left:
        return Valuation(prices, bounds, np.empty((len(rights), 0)))
    simulated = monte_carlo.right_prices(simulation(method), model, state, [rights[index] for index in left])
    noise = np.zeros((len(rights), simulated.noise.shape[1]))
    prices[left], bounds[left], noise[left] = simulated.prices, 0, simulated.noise
    return Valuation(prices, bounds, noise)


def expiry_price(
    model: Model, state: State, expiry: float, tenors: Array, payoffs: Sequence[Callable[[Array], Array]]
) -> Valuation:
    """Today's price of each `max(payoff(zeros), 0)` at `expiry`, where `zeros` has a row for each of `tenors`."""
    try:
        found = [refinement.expiry_price(model, state, expiry, tenors, payoff) for payoff in payoffs]
    except Unsuitable:
        return monte_carlo.expiry_prices(MonteCarlo(), model, state, expiry, tenors, payoffs)
    return Valuation.exact(np.array([price for (price,), _ in found]))


def last_leg(right: Right) -> Leg:
    """The right as it is on its last date."""
    return Leg(float(right.decisions(right.dates)[-1]), *right.exchange(right.dates[-1]))


def simulation(method: Method | None) -> MonteCarlo:
    return method if isinstance(method, MonteCarlo) else MonteCarlo()


def _right_on_lattice(model: Model, state: State, right: Right, method: Method | None) -> Checked | None:
    if right.decisions(right.dates)[-1] > 0:
        return _on_lattice(method, lambda lattice: refinement.right_price(model, state, right, lattice))
    _, dates, flows = last_leg(right)
    zeros = zero_prices(model, state, dates, method)
    return None if zeros.simulated and not model.affine else (np.maximum([flows @ zeros.prices], 0), 0.0)


def _on_lattice(method: Method | None, solve: Callable[[LatticeMethod], Checked]) -> Checked | None:
    """What `solve` gives on the method, or None if simulation was asked for or no lattice suits."""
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
