"""The parts of a yield, each as an intercept and loadings on the model's basis, in annual decimals."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ...protocol import Array, Model, is_gaussian
from .. import tangents
from .states import basis_at, named, probes

_FEWEST_STEPS, _MOST_STEPS = 16, 4096
_TOLERANCE = 1e-6
"""In continuous time, grids are refined until a risk-neutral yield changes by less than this."""


class Loadings(NamedTuple):
    """Rates by maturity (first axis), which are `intercept + slopes @ basis`."""

    intercept: Array
    slopes: Array

    def at(self, basis: Array) -> Array:
        return self.intercept + basis @ self.slopes.T

    def less(self, other: "Loadings") -> "Loadings":
        return Loadings(self.intercept - other.intercept, self.slopes - other.slopes)


def model_yields(model: Model, tau: Array) -> Loadings:
    return Loadings(*(piece / model.period for piece in tangents.loadings(model, tau)))


def expected_rates(model: Model, tau: Array) -> Loadings:
    """The mean of the short rate until each maturity, under the real-world measure."""
    tau = np.maximum(tau, tangents.shortest(model))
    years = tau * model.period
    if model.time == "discrete":  # `transition` would find covariances too, which cost far more
        c, M, _, _ = model.transition(1, integral=True)
        step, rates = np.block([[1, 0 * M[0]], [c[:-1, None], M[:-1]]]), [np.append(c[-1], M[-1])]
        while len(rates) < tau.max():
            rates.append(rates[-1] @ step)
        means = np.cumsum(rates, axis=0)[tau.astype(int) - 1] / years[:, None]
        return Loadings(means[:, 0], means[:, 1:])
    c, M, _, _ = model.transition(tau, integral=True)
    return Loadings(c[:, -1] / years, M[:, -1] / years[:, None])


def term_premia(model: Model, tau: Array) -> Loadings:
    return model_yields(model, tau).less(expected_rates(model, tau))


def risk_neutral_yields(model: Model, tau: Array) -> Loadings:
    """The yields that the real-world dynamics would give if risk had no price: expected rates less convexity."""
    tau = np.maximum(tau, tangents.shortest(model))
    if is_gaussian(model):
        variances = model.transition(tau, integral=True)[2][:, -1, -1]
        convexity = np.column_stack([variances / 2, np.zeros((len(tau), len(model.states)))])
    elif model.time == "discrete":
        convexity = _convexity(model, 1, int(tau.max()))[tau.astype(int)]
    else:
        convexity = _continuous_convexity(model, tau)
    convexity = convexity / (tau * model.period)[:, None]
    return expected_rates(model, tau).less(Loadings(convexity[:, 0], convexity[:, 1:]))


def _continuous_convexity(model: Model, tau: Array) -> Array:
    """`_convexity` in the limit of short steps. The trapezoid rule errs by its step squared, which two grids remove."""
    basis, longest = basis_at(model, probes(model)), float(tau.max())
    convexity = np.zeros((len(tau), 1 + basis.shape[1]))
    if longest <= tangents.INSTANT:
        return convexity
    if (short := tau < longest / 8).any():  # these get a grid of their own
        convexity[short] = _continuous_convexity(model, tau[short])

    count, coarse = _FEWEST_STEPS, _convexity(model, longest / _FEWEST_STEPS, _FEWEST_STEPS)
    while count < _MOST_STEPS:
        fine = _convexity(model, longest / (2 * count), 2 * count)
        found = CubicSpline(np.linspace(0, longest, count + 1), (4 * fine[::2] - coarse) / 3)(tau[~short])
        change = (found - convexity[~short]) / tau[~short, None]
        convexity[~short] = found
        if np.abs(Loadings(change[:, 0], change[:, 1:]).at(basis)).max() < _TOLERANCE:
            return convexity
        count, coarse = 2 * count, fine
    raise ValueError(
        f"the risk-neutral yields of {model.name} did not settle in {count:,} steps; use shorter maturities"
    )


def _convexity(model: Model, step: float, count: int) -> Array:
    """`log E[exp(-S)] + E[S]` after 0 to `count` steps, for the accumulated short rate S, as loadings on (1, basis).

    Both expectations are carried backwards one step at a time. The first is the exponential of a linear function of
    the basis, which is read off the model's cumulant generating function at a few states.
    """
    states = probes(model)
    design = np.column_stack([np.ones(len(states)), basis_at(model, states)])
    sizes = np.abs(design).max(axis=0)
    linear_fit = np.linalg.pinv(design / sizes, 1e-10) / sizes[:, None]
    rate = step * linear_fit @ model.short_rate(**named(model, states))
    at_end = 0 * rate if model.time == "discrete" else rate / 2
    c, M, _, _ = model.transition(step)

    log_price, mean = np.zeros((2, count + 1, len(rate)))
    for n in range(count):
        exponent, total = log_price[n] - at_end, mean[n] + at_end
        logs = exponent[0] + np.real(model.cgf(step, exponent[1:], **named(model, states)))
        log_price[n + 1] = linear_fit @ logs - (rate - at_end)
        mean[n + 1] = np.append(total[0] + total[1:] @ c, total[1:] @ M) + (rate - at_end)
    return np.asarray(log_price + mean)
