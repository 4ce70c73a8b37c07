"""Options on the spread between two yields."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from ..lattices.lattice import State, Unsuitable
from ..lattices.reach import covariance_root, state_moments
from ..protocol import Array, Model, Values
from .bonds import zero_price
from .european import stateless_exposures
from .inversion import Projection
from .methods import expiry_price
from .quotes import quoted_price
from .schedules import future_date, numbers, plain, side, todays_state


def spread_option(
    model: Model,
    expiry: float,
    first: float,
    second: float,
    strike: ArrayLike = 0.0,
    kind: str = "call",
    *,
    state: State | None = None,
) -> Values:
    """A call pays `max(y(first) - y(second) - strike, 0)` at `expiry`, and a put the opposite difference.

    `y(tenor)` is the continuously compounded yield, at `expiry`, of the zero that has `tenor` left to run.
    """
    sign, start = side(kind, "call", "put"), todays_state(model, state)
    expiry = future_date(model, "expiry", expiry)
    tenors = np.array([future_date(model, "first", first), future_date(model, "second", second)])
    if not tenors.all():
        raise ValueError(f"the tenors first and second must be positive, not {tenors[0]:g} and {tenors[1]:g}")
    weights = sign * np.array([1, -1]) / tenors
    levels = sign * numbers("strike", strike)
    if expiry == 0:
        return plain(np.maximum(-weights @ np.log(zero_price(model, tenors, state=start)) - levels, 0))
    if model.affine:
        with suppress(Unsuitable):
            return plain(_affine(model, start, expiry, tenors, weights, levels))

    def price(level: float) -> float:
        def payoff(zeros: Array) -> Array:
            return np.asarray(-weights @ np.log(np.maximum(zeros, 1e-300)) - level)

        return expiry_price(model, start, expiry, tenors, payoff)

    return plain(np.reshape([price(level) for level in levels.flat], levels.shape))


def _affine(model: Model, state: State, expiry: float, tenors: Array, weights: Array, levels: Array) -> ArrayLike:
    """The spread is linear in the state, however many factors there are."""
    if not model.states:
        exposures, discount = stateless_exposures(model, expiry, expiry + tenors), model.discount(expiry)
        logs = np.log(model.discount(expiry + tenors) / discount) - np.square(exposures).sum(axis=1) / 2
        deviation = float(np.linalg.norm(weights @ exposures))
        return np.asarray(quoted_price(deviation, -weights @ logs, levels, 1.0, quote="normal", annuity=discount))
    intercepts, loadings = model.coefficients(tenors, t=expiry)
    direction, levels = weights @ loadings, levels - weights @ intercepts
    mean, covariance = state_moments(model, state, expiry)
    deviation = float(np.linalg.norm(direction @ covariance_root(covariance)))
    discount = model.discount(expiry, **state)
    if deviation < 1e-14:
        return np.asarray(discount * np.maximum(direction @ mean - levels, 0))
    if model.gaussian:
        # The imaginary part of a normal law's log transform is its mean, here under the expiry's forward measure.
        forward = np.imag(model.transform(expiry, -1j * direction, **state))
        return np.asarray(quoted_price(deviation, forward, levels, 1.0, quote="normal", annuity=discount))
    projection = Projection.of(model, state, expiry, direction / deviation)
    return deviation * np.reshape([projection.excess(level / deviation) for level in levels.flat], levels.shape)
