"""European options in an affine model, any number of them as one array.

A swaption, a caplet and an option on a bond are each a *leg*: the right, at an expiry, to take some dated flows, of
which the strike is a negative one. A Gaussian model prices legs by quadrature. Any other does so by Jamshidian's
decomposition where one number fixes the value of all the flows, and otherwise through its transform.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...lattices.states import State, basis_moments, covariance_root, is_diffusion, is_gaussian, is_linear
from ...protocol import Array, LawGradients, Model, Values, dated, has_law_gradients, knots_of, regimes_of
from . import lognormal
from .crossings import log_sizes, positive_region
from .series import Tails, tail_prices

Indices = NDArray[np.intp]
Found = tuple[Array, Array]
"""Prices, and estimates of their errors."""

_Gradients = Callable[[Array | None], Array]
"""`Book.gradients` for one block, from those of its flows' values today if any parameter moves them."""

MOST_ERROR = 1e-5
"""As a share of a leg's gross value. A price that is less sure than this is left to another method."""
_BLOCK_CELLS = 20_000
_UNIT = np.ones((1, 1))
_PROBES = np.array([[[1.0, 0]], [[0, 1]], [[1, 1]]])


class Leg(NamedTuple):
    """The right, at `expiry`, to take all the `flows` that fall on `dates`.

    Several legs of one length, such as the caplets of a cap, may be stacked along a first axis.
    """

    expiry: Values
    dates: Array
    flows: Array


@dataclass(frozen=True)
class _Block:
    """Legs as rows, padded with flows of 0 at their expiries."""

    expiries: Array
    dates: Array
    flows: Array
    aligned: bool = False
    """Whether all the zeros move the same way with one Gaussian factor, so that only their variances matter."""

    def rows(self, chosen: Indices | NDArray[np.bool_]) -> "_Block":
        return _Block(self.expiries[chosen], self.dates[chosen], self.flows[chosen])

    @cached_property
    def tenors(self) -> Array:
        return self.dates - self.expiries[:, None]

    @cached_property
    def distinct_tenors(self) -> tuple[Array, Indices]:
        tenors, places = np.unique(self.tenors, return_inverse=True)
        return tenors, places.reshape(self.dates.shape)

    @cached_property
    def distinct_expiries(self) -> tuple[Array, Indices]:
        expiries, places = np.unique(self.expiries, return_inverse=True)
        return expiries, places

    @cached_property
    def distinct_pairs(self) -> tuple[Array, Array, Indices]:
        pairs, places = np.unique(self.expiries[:, None] + 1j * self.dates, return_inverse=True)
        return pairs.real.copy(), pairs.imag.copy(), places.reshape(self.dates.shape)

    def distinct_terms(self, model: Model) -> tuple[Array, Array | float, Indices]:
        """The tenors whose loadings differ, the dates from which they count, and each flow's place among them."""
        if knots_of(model):
            starts, dates, places = self.distinct_pairs
            return dates - starts, starts, places
        tenors, places = self.distinct_tenors
        return tenors, 0.0, places


class Book:
    """Legs laid out to be priced again and again, in `model` or in one that differs from it in its parameters alone."""

    def __init__(self, model: Model, state: State, legs: Sequence[Leg]) -> None:
        self._state = state
        self._blocks = [(places, _aligned(model, block)) for places, block in _blocks(legs)]
        self._count = sum(len(places) for places, _ in self._blocks)
        # On a curve, and from the default state, no parameter moves the price of a zero.
        held = model.curve is not None and not state
        self._held = [block.flows * model.discount(block.dates) if held else None for _, block in self._blocks]
        self._latest: tuple[Model | None, list[_Gradients]] = None, []

    def prices(self, model: Model, *, tolerance: float = 1e-14, magnified: float = 1.0) -> Found:
        """Each leg's price and error, or NaN if no formula is sure of it.

        In a Gaussian model, `tolerance` is that of the quadrature, and `magnified` multiplies every volatility.
        """
        prices, errors, gradients = np.empty(self._count), np.empty(self._count), []
        for index, (places, block) in enumerate(self._blocks):
            values = self._values(model, index)
            if is_gaussian(model):
                price, error, gradient = _gaussian(model, self._state, block, values, tolerance, magnified)
            else:
                price, error, gradient = _skewed(model, self._state, block, values)
            sure = error <= MOST_ERROR * np.abs(values).sum(axis=1)
            prices[places] = np.where(sure, price, np.nan)
            errors[places] = error
            gradients.append(gradient)
        self._latest = model, gradients
        return prices, errors

    def gradients(self, model: Model) -> Array:
        """The derivatives of each leg's price (rows) by each parameter, or NaN where the module derives none.

        A boundary of exercise is optimal, so it may be held still. The chain rule then leads from a price to the
        module's own gradients: of the state's law in a Gaussian model, and of options on zeros in any other.
        """
        if self._latest[0] is not model:
            self.prices(model)
        result = np.full((self._count, len(model.domains)), np.nan)
        for (places, block), held, gradient in zip(self._blocks, self._held, self._latest[1], strict=True):
            with suppress(ValueError):  # the module has no such gradient, or none at these parameters
                of_values = None
                if held is None:
                    of_zeros = _by_parameter(model, model.discount_gradient(block.dates, **self._state))
                    of_values = block.flows[..., None] * of_zeros
                result[places] = gradient(of_values)
        return result

    def _values(self, model: Model, index: int) -> Array:
        """Today's values of a block's flows."""
        block, held = self._blocks[index][1], self._held[index]
        values: Array = block.flows * model.discount(block.dates, **self._state) if held is None else held
        return values


def _by_parameter(model: Model, gradient: Mapping[str, Array]) -> Array:
    return np.stack([gradient[name] for name in model.domains], axis=-1)


def _weighted(weights: Array, gradients: Array) -> Array:
    """For each leg, the sum of `gradients`, whose last axis is over parameters, with these `weights`."""
    legs = len(weights)
    return np.asarray(weights.reshape(legs, 1, -1) @ gradients.reshape(legs, -1, gradients.shape[-1]))[:, 0]


def _blocks(legs: Sequence[Leg]) -> Iterator[tuple[Indices, _Block]]:
    """The legs in order of length, in blocks that keep the padding small, each with its legs' places in the list."""
    if not legs:
        return
    lengths = np.repeat([leg.dates.shape[-1] for leg in legs], [leg.dates.size // leg.dates.shape[-1] for leg in legs])
    every_expiry, every_date, every_flow = (np.concatenate(parts, axis=None) for parts in zip(*legs, strict=True))
    firsts, order = np.cumsum(lengths) - lengths, np.argsort(lengths, kind="stable")
    while len(order):
        count = max(int(np.searchsorted(lengths[order] * np.arange(1, len(order) + 1), _BLOCK_CELLS)), 1)
        places, order = order[:count], order[count:]
        columns = np.arange(max(lengths[places[-1]], 2))
        filled, sources = columns < lengths[places, None], firsts[places, None] + columns
        expiries = every_expiry[places].astype(float)
        dates = np.where(filled, every_date.take(sources, mode="clip"), expiries[:, None])
        flows = np.where(filled, every_flow.take(sources, mode="clip"), 0.0)
        yield places, _Block(expiries, dates, flows)


def _aligned(model: Model, block: _Block) -> _Block:
    if not (is_gaussian(model) and model.time == "continuous" and len(model.states) == 1):
        return block
    if knots_of(model):  # the short rate's own loading on the state might step through 0
        loadings = model.coefficients(block.tenors, t=block.expiries[:, None])[1]
        return replace(block, aligned=bool(loadings.min() * loadings.max() >= 0))
    return replace(block, aligned=True)


def _gaussian(
    model: Model, state: State, block: _Block, values: Array, tolerance: float, magnified: float
) -> tuple[Array, Array, _Gradients]:
    loadings, covariances = _lognormal_law(model, state, block)
    exposures = loadings * np.sqrt(covariances) if loadings.shape[2] == 1 else loadings @ covariance_root(covariances)
    found = lognormal.integrate(values, magnified * exposures, tolerance)

    def gradients(of_values: Array | None) -> Array:
        of_loadings, of_covariances = _law_gradients(model, block, loadings)
        curvature = found.curvature(loadings)
        total = _weighted(curvature @ covariances, of_loadings)
        if of_covariances is not None:
            total += _weighted(loadings.swapaxes(1, 2) @ curvature / 2, of_covariances)
        if of_values is not None:
            total += _weighted(found.by_value(), of_values)
        return total

    return found.prices, found.errors, gradients


def _lognormal_law(model: Model, state: State, block: _Block) -> tuple[Array, Array]:
    """The loadings of each leg's log prices at its expiry on some normal factors, and those factors' covariance."""
    if not model.states:
        loadings = np.zeros((*block.dates.shape, block.dates.shape[1]))
        for row, expiry, dates in zip(loadings, block.expiries, block.dates, strict=True):
            if expiry > 0:
                exposures = lognormal.stateless_exposures(model, expiry, dates)
                row[:, : exposures.shape[1]] = exposures
        used = max(int(loadings.any(axis=(0, 1)).sum()), 1)
        return loadings[..., :used], np.eye(used)
    if block.aligned:
        expiries, dates, places = block.distinct_pairs
        variances = model.option_variance(expiries, dates, measure="risk-neutral", **state)
        return np.sqrt(variances)[places, None], _UNIT
    expiries, places = block.distinct_expiries
    covariances = _covariances(model, expiries)[places]
    tenors, starts, places = block.distinct_terms(model)
    return model.coefficients(tenors, t=starts)[1][places], covariances


def _law_gradients(model: Model, block: _Block, loadings: Array) -> tuple[Array, Array | None]:
    """Those of the `loadings` of `_lognormal_law`, and of its covariances unless they are constant."""
    if not has_law_gradients(model):
        raise ValueError(f"{model.name} derives no gradients of its law over many dates")
    if block.aligned:
        expiries, dates, places = block.distinct_pairs
        of_variances = model.option_variance_gradients(expiries, dates, measure="risk-neutral")[places]
        return of_variances / np.where(loadings > 0, 2 * loadings, np.inf), None
    expiries, places = block.distinct_expiries
    of_covariances = _covariance_gradients(model, expiries)[places]
    tenors, starts, places = block.distinct_terms(model)
    return model.coefficient_gradients(tenors, t=starts)[1][places], of_covariances


def _covariances(model: Model, horizons: Array) -> Array:
    """Those of a Gaussian state. Its cgf at iu has the real part -u'Vu/2."""
    if _has_quick_cgf(model):
        return _from_probes(-2 * model.cgf(horizons, 1j * _PROBES, measure="risk-neutral").real)
    return model.transition(horizons, measure="risk-neutral", **dated(model, 0))[2]


def _covariance_gradients(model: LawGradients, horizons: Array) -> Array:
    """The cgf at u and at -u sum to u'Vu."""
    if _has_quick_cgf(model):
        return _from_probes(model.cgf_gradients(horizons, [_PROBES, -_PROBES], measure="risk-neutral").sum(axis=0))
    return model.transition_gradients(horizons, measure="risk-neutral")[2]


def _has_quick_cgf(model: Model) -> bool:
    """Whether the cgf at a few `_PROBES` gives a covariance sooner than `transition` does."""
    return len(model.states) == 2 and model.time == "continuous" and not knots_of(model)


def _from_probes(variances: Array) -> Array:
    """For each horizon, the covariance matrix that gives the `_PROBES` these variances."""
    first, second, both = variances
    cross = (both - first - second) / 2
    return np.moveaxis(np.array([[first, cross], [cross, second]]), 2, 0)


def _skewed(model: Model, given: State, block: _Block, values: Array) -> tuple[Array, Array, _Gradients]:
    """Prices in a model that is not Gaussian. Each route takes the legs that suit it, of those still in doubt."""
    state, gross = {**model.initial, **given}, np.abs(values).sum(axis=1)
    starts, dates, places = block.distinct_pairs
    levels, loadings = (part[places] for part in model.coefficients(dates - starts, t=starts))
    moving = loadings.any(axis=2) & (values != 0)
    uncertain = (block.expiries > 0) & (values > 0).any(axis=1) & (values < 0).any(axis=1) & moving.any(axis=1)
    intrinsic = np.maximum(values.sum(axis=1), 0)
    prices, errors = intrinsic.copy(), np.where(uncertain, np.inf, 0)
    single = is_linear(model) and len(model.states) == 1
    along = uncertain & (single | (moving.sum(axis=1) == 1))

    def attempt(chosen: NDArray[np.bool_], route: Callable[[_Block, Array, Array, Array], Found]) -> None:
        if chosen.any():
            price, error = route(block.rows(chosen), values[chosen], levels[chosen], loadings[chosen])
            better = error < errors[chosen]
            rows = np.flatnonzero(chosen)[better]
            prices[rows], errors[rows] = price[better], error[better]

    portfolios = []

    def decomposed(some: _Block, worth: Array, level: Array, loading: Array) -> Found:
        portfolios.append(_decomposition(model, state, some, worth, level, loading))
        try:
            return portfolios[0].prices(model, state, worth), 1e-13 * np.abs(worth).sum(axis=1)
        except ValueError:  # The terms are sound, so it is the module's own inversion that has declined.
            return np.zeros(len(worth)), np.full(len(worth), np.inf)

    # With jumps or regimes each zero option is a costly inversion, so the series is tried first.
    attempt(along & ((single and model.has_jumps) or bool(regimes_of(model))), partial(_by_series, model, state))
    attempt(split := along & (errors > (1e-11 if single else 1e-8) * gross), decomposed)
    # A diffusion whose prices turn on its square may be exercised on both sides, and is better left to the grid.
    attempt(uncertain & ~along & (not is_diffusion(model)), partial(_by_series, model, state))

    def gradients(of_values: Array | None) -> Array:
        of_totals = np.zeros((len(values), len(model.domains))) if of_values is None else of_values.sum(axis=1)
        found = np.where(uncertain[:, None], np.nan, of_totals * (intrinsic > 0)[:, None])
        if portfolios:
            found[split] = portfolios[0].gradients(model, given, of_totals[split])
        return np.where((errors <= MOST_ERROR * gross)[:, None], found, np.nan)

    return np.maximum(prices, intrinsic), errors, gradients


@dataclass(frozen=True)
class _Portfolio:
    """Each leg as its `central` share of its own flows, and `amounts` of options on zeros that are owned by `legs`."""

    central: Array
    legs: Indices
    expiries: Array
    dates: Array
    strikes: Array
    amounts: Array
    calls: NDArray[np.bool_]

    def prices(self, model: Model, state: State, values: Array) -> Array:
        prices: Array = self.central * values.sum(axis=1)
        for chosen, terms in self._by_kind():
            options = model.zero_option(*terms, **state)
            prices += np.bincount(self.legs[chosen], self.amounts[chosen] * options, len(prices))
        return prices

    def gradients(self, model: Model, state: State, of_totals: Array) -> Array:
        """By each parameter, given those of what each leg's flows are worth in all."""
        gradients = self.central[:, None] * of_totals
        for chosen, terms in self._by_kind():
            of_options = _by_parameter(model, model.zero_option_gradient(*terms, **state))
            np.add.at(gradients, self.legs[chosen], self.amounts[chosen, None] * of_options)
        return gradients

    def _by_kind(self) -> Iterator[tuple[NDArray[np.bool_], tuple[Array, Array, Array, str]]]:
        """Which options are calls, with their terms; and then which are puts."""
        for kind, chosen in (("call", self.calls), ("put", ~self.calls)):
            if chosen.any():
                yield chosen, (self.expiries[chosen], self.dates[chosen], self.strikes[chosen], kind)


def _decomposition(
    model: Model, state: State, block: _Block, values: Array, levels: Array, loadings: Array
) -> _Portfolio:
    """Where the flows are worth nothing, each zero's price is a strike, and the tail is a sum of zero options."""
    sizes = np.square(loadings).sum(axis=2) * (values != 0)
    most = np.arange(len(values)), sizes.argmax(axis=1)
    moving = sizes[most] > 0
    slopes = (loadings @ loadings[most][..., None])[..., 0] / np.where(moving, sizes[most], 1)[:, None]
    # The line is centred where the most sensitive zero is at its forward price, and ends where that price has moved
    # by a factor of exp(300). It ignores a bound on the state: options struck beyond the bound are simply worthless.
    forwards = np.divide(values[most], block.flows[most], out=np.ones(len(values)), where=moving)
    forwards /= model.discount(block.expiries, **state)
    centres = slopes * (np.log(forwards) + levels[most])[:, None] - levels
    region = positive_region(np.sign(values), log_sizes(block.flows) + centres, slopes, 300.0)

    legs, roots, flows = np.nonzero((region.turns != 0)[..., None] & ((slopes != 0) & (values != 0))[:, None])
    points, steep = region.points[legs, roots], slopes[legs, flows]
    calls = (steep > 0) == (points < 0)
    amounts = region.turns[legs, roots] * block.flows[legs, flows] * np.where(calls, 1, -1)
    strikes = np.exp(centres[legs, flows] - steep * points)
    return _Portfolio(region.central, legs, block.expiries[legs], block.dates[legs, flows], strikes, amounts, calls)


def _by_series(model: Model, state: State, block: _Block, values: Array, levels: Array, loadings: Array) -> Found:
    """Exercise on one side of the plane that touches the true boundary at its likeliest point.

    With one factor that is exact. With more it is Singleton and Umantsev's approximation, whose loss is of second
    order in the boundary's curvature, for the flows are worth nothing on the boundary itself.
    """
    expiries, places = block.distinct_expiries
    means, covariances = (part[places] for part in basis_moments(model, state, expiries))
    roots, rows, along = covariance_root(covariances), np.arange(len(values)), loadings.shape[2] == 1
    exposures, signs = loadings @ roots, np.sign(values)
    logs = log_sizes(block.flows) - levels - (loadings @ means[..., None])[..., 0]
    point = np.zeros(means.shape)
    for _ in range(1 if along else 2):
        exponents = logs - (exposures @ point[..., None])[..., 0]
        gradients = (signs * np.exp(exponents - exponents.max(axis=1, keepdims=True)))[:, None] @ loadings
        gradients /= np.maximum(np.abs(gradients).max(axis=2, keepdims=True), 1e-300)
        deviations = np.linalg.norm(gradients @ roots, axis=2, keepdims=True)
        directions = gradients / np.where(deviations > 1e-14, deviations, np.inf)
        normals = directions @ roots
        slopes = np.sum(exposures * normals, axis=2)
        # The series prices the side on which bonds are cheap, where the flows are bounded.
        turned = np.where(slopes[rows, np.abs(slopes).argmax(axis=1)] < 0, -1.0, 1.0)[:, None]
        directions, normals, slopes = turned * directions[:, 0], turned * normals[:, 0], turned * slopes
        region = positive_region(signs, logs, slopes, 100.0)
        nearest = rows, np.where(region.turns != 0, np.abs(region.points), np.inf).argmin(axis=1)
        crossing, rise = region.points[nearest], (region.turns * region.outward)[nearest]
        point = normals * np.where(rise != 0, np.clip(crossing, -10, 10), 0)[:, None]

    gross, totals = np.abs(values).sum(axis=1), values.sum(axis=1)
    prices, errors = np.maximum(totals, 0), np.zeros(len(values))
    if not along:
        # A normal state of the same covariance shows about how much the curvature is worth.
        curved, flat = (lognormal.integrate(values, each, 1e-6).prices for each in (exposures, slopes[..., None]))
        errors = np.abs(curved - flat)
    errors[((region.turns != 0) & (np.abs(region.points) < 30)).sum(axis=1) > 1] = np.inf
    if (open_ := (rise != 0) & (errors <= MOST_ERROR * gross)).any():
        centres = np.sum(directions * means, axis=1)
        amounts = block.flows * np.exp(-levels)
        tails = Tails(block.expiries, directions, centres, centres + crossing, amounts, loadings, gross)
        beyond, doubts = tail_prices(model, state, tails.rows(open_), along)
        prices[open_] = np.where(rise[open_] > 0, beyond, totals[open_] - beyond)
        errors[open_] += doubts
    return prices, errors + 1e-13 * gross * directions.any(axis=1)
