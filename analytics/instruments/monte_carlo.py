"""Prices by simulation, for models that suit no formula and no lattice."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from ..lattices.induction import Right
from ..lattices.lattice import State, Unsuitable, require_count
from ..protocol import Array, Model
from ..simulation.estimates import Estimate, Tally
from ..simulation.regression import least_squares, polynomials, standardised
from ..simulation.sampling import fix_seed
from .european import european
from .sampled import Sampled, blocks, sample

_DEGREE = 3


@dataclass(frozen=True)
class MonteCarlo:
    """Scrambled Sobol `paths` of any model, with exercise decided by regression as Longstaff and Schwartz do.

    One `seed` always gives one price. In continuous time, `steps` equal intervals stand for American exercise.
    """

    paths: int = 2**15
    seed: int = 0
    steps: int = 100

    def __post_init__(self) -> None:
        require_count("paths", self.paths, 256, 10**7)
        require_count("steps", self.steps, 1, 2000)
        object.__setattr__(self, "seed", fix_seed(self.seed))


def zero_prices(method: MonteCarlo, model: Model, state: State, maturities: Array) -> Estimate:
    """Prices of zeros with ascending, positive `maturities`. On a curve they are known, and have no error."""
    if model.curve is not None:
        return Estimate(model.discount(maturities, **state), 0 * maturities)
    sampled = blocks(model, state, np.append(0, maturities), method.paths, method.seed)
    return reduce(add, (Tally.of(block.deflators[1:], block.group) for block in sampled)).estimate()


def right_prices(method: MonteCarlo, model: Model, state: State, rights: Sequence[Right]) -> list[float]:
    """Today's prices of several rights, on one set of paths."""
    chances = [right.chances(model, method.steps) for right in rights]
    payments = np.concatenate([right.payments for right in rights])
    paths = sample(model, state, np.concatenate(chances), payments, method.paths, method.seed)
    return [_price(model, state, paths, right, dates) for right, dates in zip(rights, chances, strict=True)]


def expiry_price(
    method: MonteCarlo, model: Model, state: State, expiry: float, tenors: Array, payoff: Callable[[Array], Array]
) -> float:
    """Today's price of `max(payoff(zeros), 0)` at `expiry`, with `zeros` shaped `(tenors, paths)`."""
    paths = sample(model, state, np.array([expiry]), expiry + tenors, method.paths, method.seed)
    zeros = [paths.worth(expiry, np.array([expiry + tenor]), np.ones(1)) for tenor in tenors]
    return float(np.mean(paths.deflator(expiry) * np.maximum(payoff(np.array(zeros)), 0)))


def _price(model: Model, state: State, paths: Sampled, right: Right, dates: Array) -> float:
    """Backward over the `dates`, with `values` deflated to today.

    Each wait is hedged. That changes no mean, and takes much of the noise out of both the price and the regression.
    """
    values = np.zeros(paths.deflators.shape[1])
    best, best_date = 0.0, float(dates[-1])
    for date, later in zip(dates[::-1].tolist(), [None, *dates[:0:-1].tolist()], strict=True):
        deflator, gain = paths.deflator(date), paths.worth(date, *right.exchange(date))
        paying = np.flatnonzero(gain > 0)
        best, best_date = max((best, best_date), (float(deflator[paying] @ gain[paying]) / len(values), date))
        if later is not None:
            basis = np.vstack([polynomials(paths.factors(date), _DEGREE), standardised(gain[None])])
            values = _hedged(values, paths.hedges(date, *right.exchange(later)), deflator * basis)
            waiting = values[paying] / np.maximum(deflator[paying], 1e-300)
            paying = paying[gain[paying] > least_squares(basis[:, paying], waiting) @ basis[:, paying]]
        values[paying] = deflator[paying] * gain[paying]
    if model.affine:
        values = _hedged(values, paths.hedges(0, *right.exchange(dates[0])), np.ones((1, len(values))))
        best = 0.0
        with suppress(Unsuitable):
            best = european(model, state, best_date, *right.exchange(best_date)) if len(dates) > 1 else best
    # Sampling error must not make a choice of dates worth less than the best one of them.
    return max(float(values.mean()), best)


def _hedged(values: Array, hedges: Array, known: Array) -> Array:
    """`values` less the mix of `hedges` that best explains what is left of them, given the `known` regressors."""
    return np.asarray(values - least_squares(np.vstack([hedges, known]), values)[: len(hedges)] @ hedges)
