"""European options on cash flows in affine models: Jamshidian's decomposition, quadrature or the transform."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..lattices.lattice import State, Unsuitable
from ..lattices.reach import covariance_root, state_moments
from ..protocol import Array, Model, Values
from .crossings import Rows, crossings, positive_part
from .inversion import Projection

_MOST_POINTS = 20_000
_MOST_LOSS = 1e-5


@dataclass(frozen=True)
class _Portfolio:
    """Non-zero `flows` worth `values` today. At `expiry` their zeros cost `exp(-level - loadings @ state)`."""

    model: Model
    state: State
    expiry: float
    dates: Array
    flows: Array
    values: Array
    level: Array
    loadings: Array


def european(model: Model, state: State, expiry: float, dates: Array, flows: Array) -> float:
    """Today's price of the right to take all the `flows` at `expiry`. A strike is a negative flow on that date."""
    values = flows * model.discount(dates, **state)
    dates, flows, values = (column[values != 0] for column in (dates, flows, values))
    if expiry == 0 or len(set(np.sign(flows))) < 2:
        return max(float(values.sum()), 0.0)
    if len(flows) == 2 and dates[0] == expiry:
        kind = "call" if flows[1] > 0 else "put"
        return float(abs(flows[1]) * zero_options(model, state, expiry, dates[1], -flows[0] / flows[1], kind))
    if not model.states:
        return _lognormal_option(values, stateless_exposures(model, expiry, dates))
    if model.gaussian and model.time == "continuous" and len(model.states) == 1:
        # Every zero moves with the one factor, and the same way, so its variance is all that is needed of it.
        deviations = np.sqrt(model.option_variance(expiry, dates, measure="risk-neutral", **state))
        return float(_along(values[None], deviations)[0])
    portfolio = _Portfolio(model, state, expiry, dates, flows, values, *model.coefficients(dates - expiry, t=expiry))
    if len(model.states) == 1:
        return _jamshidian(portfolio)
    return _quadrature(portfolio) if model.gaussian else _half_space(portfolio)


def zero_options(
    model: Model, state: State, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike, kind: str
) -> Values:
    """`zero_option` on checked terms whose bonds have prices, so that a refusal can only be the inversion's."""
    try:
        return model.zero_option(expiry, maturity, strike, kind, **state)
    except ValueError as error:
        raise Unsuitable(str(error)) from None


def _jamshidian(held: _Portfolio) -> float:
    """Where the flows are worth nothing, each zero's price is a strike, and the tail is a sum of zero options."""
    model, slopes = held.model, held.loadings[:, 0]
    moving = slopes != 0
    if not moving.any():
        return max(float(held.values.sum()), 0.0)
    # The line is centred where the most sensitive zero is at its forward price, and ends where that price has moved
    # by a factor of exp(300). It ignores a bound on the state: options struck beyond the bound are simply worthless.
    most = np.argmax(np.abs(slopes))
    forward = held.values[most] / held.flows[most] / model.discount(held.expiry, **held.state)
    slopes = slopes / abs(slopes[most])
    centre = -held.level + slopes * slopes[most] * (np.log(forward) + held.level[most])

    def beyond(rows: Rows, roots: Array) -> Array:
        tails = np.zeros(len(roots))
        for index, root in enumerate(roots):
            strikes = np.exp(centre - slopes * root)
            rising = (slopes > 0) == (root < 0)
            for kind, sign, chosen in (("call", 1, moving & rising), ("put", -1, moving & ~rising)):
                if chosen.any():
                    options = zero_options(model, held.state, held.expiry, held.dates[chosen], strikes[chosen], kind)
                    tails[index] += sign * held.flows[chosen] @ options
        return tails

    logs = np.log(np.abs(held.flows)) + centre
    return float(positive_part(np.sign(held.flows), logs[None], slopes, 300.0, held.values.sum(), beyond)[0])


def _quadrature(held: _Portfolio) -> float:
    covariance = state_moments(held.model, held.state, held.expiry)[1]
    return _lognormal_option(held.values, held.loadings @ covariance_root(covariance))


def stateless_exposures(model: Model, expiry: float, dates: Array, start: float = 0.0) -> Array:
    """Loadings on independent normals of the log prices at `expiry` of zeros due on `dates`, where no state gives them.

    The normals are the news from `start` on. What the log ratio of two zeros gathers in variance by `expiry` is all
    that it will gather before the first matures, less what it gathers afterwards. Covariances follow from the
    variances of the ratios.
    """

    def variance(time: float, near: Array | float, far: Array) -> Array:
        then: State = {"t": time}
        return np.asarray(model.option_variance(near - time, far - time, **then))

    ratios, (rows, columns) = np.zeros((len(dates), len(dates))), np.triu_indices(len(dates), 1)
    near, far = np.sort([dates[rows], dates[columns]], axis=0)
    ratios[rows, columns] = ratios[columns, rows] = variance(start, near, far) - variance(expiry, near, far)
    own = variance(start, expiry, dates)
    root = covariance_root((np.add.outer(own, own) - ratios) / 2)
    sizes = np.linalg.norm(root, axis=0)
    return np.asarray(root[:, sizes >= 1e-6 * sizes.max()])


def _lognormal_option(values: Array, exposures: Array) -> float:
    """E max(Σ values · exp(-exposures @ z - |exposures|²/2), 0) for independent standard normals z.

    Under the expiry's forward measure a Gaussian state is normal and each zero's mean is its forward price, which
    gives this form. The integral is exact along the direction in which the sum moves most. What remains is smooth
    and small, and each other direction gets Gauss-Hermite points until more of them change nothing.
    """
    gradient = values @ exposures
    if not gradient.any():
        gradient = exposures[np.argmax(np.abs(exposures).sum(axis=1))]
    if not gradient.any():
        return max(float(values.sum()), 0.0)
    direction = gradient / np.linalg.norm(gradient)
    slopes = exposures @ direction
    left, sizes, _ = np.linalg.svd(exposures - np.outer(slopes, direction), full_matrices=False)
    rest = (left * sizes)[:, sizes > 1e-9]

    def integral(orders: list[int]) -> float:
        rules = [_hermite(order) for order in orders]
        weights = np.ravel(np.prod(np.meshgrid(*(rule[1] for rule in rules), indexing="ij"), axis=0))
        points = np.reshape(np.meshgrid(*(rule[0] for rule in rules), indexing="ij"), (len(rules), len(weights)))
        moves = -(rest @ points).T
        # Scaled by the rule's own mean, every zero is at its forward price with any number of points.
        moves -= np.log(weights @ np.exp(moves))
        return float(weights @ _along(values * np.exp(moves), slopes))

    # Minor directions start with one point, so that a model with many of them stays within the budget.
    orders = [3 if axis < 3 else 1 for axis in range(rest.shape[1])]
    price = integral(orders)
    for axis in range(len(orders)):
        while orders[axis] < 192 and 2 * np.prod(orders) <= _MOST_POINTS:
            finer = [*orders[:axis], 2 * orders[axis], *orders[axis + 1 :]]
            before, price = price, integral(finer)
            if abs(price - before) <= 1e-14 * np.abs(values).sum():
                break
            orders = finer
    return price


def _along(means: Array, slopes: Array) -> Array:
    """E max(Σ means · exp(-slopes · z - slopes²/2), 0) for a standard normal z, and each row of `means`.

    The entries of a column share their sign. This is Jamshidian's decomposition with Black's formula for each term.
    """

    def beyond(rows: Rows, roots: Array) -> Array:
        outward = np.where(roots < 0, -1.0, 1.0)[:, None]
        return np.asarray((means[rows] * ndtr(-outward * (roots[:, None] + slopes))).sum(axis=1))

    logs, reach = np.log(np.maximum(np.abs(means), 1e-300)) - slopes**2 / 2, 12 + float(np.abs(slopes).max())
    return positive_part(np.sign(means.sum(axis=0)), logs, slopes, reach, means.sum(axis=1), beyond)


def _half_space(held: _Portfolio) -> float:
    """Exercise on one side of the plane that touches the true boundary at its likeliest point.

    This is Singleton and Umantsev's approximation. The transform prices that rule exactly, and the loss from the
    boundary's curvature is of second order, for the flows are worth nothing on the boundary itself.
    """
    mean, covariance = state_moments(held.model, held.state, held.expiry)
    root = covariance_root(covariance)
    exposures, signs = held.loadings @ root, np.sign(held.flows)
    logs = np.log(np.abs(held.flows)) - held.level - held.loadings @ mean
    point = np.zeros(len(mean))
    for _ in range(4):
        exponents = logs - exposures @ point
        gradient = (signs * np.exp(exponents - exponents.max())) @ held.loadings
        deviation = np.linalg.norm(gradient @ root)
        if deviation < 1e-14:
            return max(float(held.values.sum()), 0.0)
        direction = gradient / deviation
        slopes = exposures @ (direction @ root)
        points = crossings(signs, logs[None], slopes, 10.0)[0]
        point = direction @ root * (min(points[np.abs(points) < 10], key=abs, default=0.0))
    # A normal state of the same covariance shows about how much the curvature is worth.
    loss = _lognormal_option(held.values, exposures) - _along(held.values[None], slopes)[0]
    if loss > _MOST_LOSS * np.abs(held.values).sum():
        raise Unsuitable(f"these flows so offset each other that a flat exercise boundary would miss {loss:.0e}")
    projection = Projection.of(held.model, held.state, held.expiry, direction)
    centre = direction @ mean

    def beyond(rows: Rows, roots: Array) -> Array:
        amounts = held.flows * np.exp(-held.level)
        return np.array([projection.tail(amounts, held.loadings, centre + z, z >= 0) for z in roots])

    reach = max(projection.high - centre, centre - projection.low)
    return float(positive_part(signs, logs[None], slopes, reach, held.values.sum(), beyond)[0])


@cache
def _hermite(order: int) -> tuple[Array, Array]:
    points, weights = hermegauss(order)
    return points, weights / weights.sum()
