"""The states that a model allows, and what to report where the yields call for others."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from ...protocol import Array, Model, Values, basis_of, basis_values, regime_combinations, regimes_of
from .kalman import Pass, apply
from .scores import pseudo_inverse

_BEYOND_CHANCE = 4.5
"""The standard deviations by which a run of dates must lie outside a bound, for noise not to be the cause."""


def named(model: Model, states: Array) -> dict[str, Values]:
    """The keywords for states along a last axis."""
    return dict(zip(model.states, np.moveaxis(states, -1, 0), strict=True))


def basis_at(model: Model, states: Array) -> Array:
    """The functions of the state in which yields are linear, along the last axis."""
    return np.moveaxis(basis_values(model, np.moveaxis(states, -1, 0)), 0, -1)


def bounds_of(model: Model) -> Array:
    """The lows, then the highs."""
    return np.array([model.state_bounds[name] for name in model.states], dtype=float).reshape(-1, 2).T


def allows(model: Model, states: Array) -> bool:
    """Whether all these states lie in the model's domain, which need not be a box."""
    try:
        model.short_rate(**named(model, states))
    except ValueError:
        return False
    return True


def probes(model: Model) -> Array:
    """Allowed states around today's, in every regime, enough to determine any function that is linear in the basis."""
    today, regimes = np.array([model.initial[name] for name in model.states], dtype=float), regimes_of(model)
    size = len(basis_of(model))
    shocks = np.random.default_rng(0).uniform(-1, 1, (8 * size + 16, len(today)))
    scattered = (today + shocks * np.maximum(np.abs(today), 0.01 * model.period)).clip(*bounds_of(model))
    if regimes:
        combinations = np.array([list(regime.values()) for regime in regime_combinations(model)])
        columns = [model.states.index(name) for name in regimes]
        scattered[:, columns] = combinations[np.arange(len(scattered)) % len(combinations)]
    return np.array([state for state in scattered if allows(model, state)])


def nearest_allowed(model: Model, states: Array, covariances: Array) -> Array:
    """Each estimate of the state, or if the model does not allow it, the likeliest state within the bounds.

    One that still breaks a condition on several states is drawn towards today's state until it keeps it.
    """
    low, high = bounds_of(model)
    moved = states.copy()
    for date in np.flatnonzero(((states < low) | (states > high)).any(axis=1)):
        sizes = np.sqrt(np.diag(covariances[date]).clip(1e-30))
        strengths, axes = np.linalg.eigh(covariances[date] / np.outer(sizes, sizes))
        whitening = axes.T / np.sqrt(strengths.clip(1e-10))[:, None]
        limits = (low - states[date]) / sizes, (high - states[date]) / sizes
        best = lsq_linear(whitening, np.zeros(len(low)), limits, method="bvls")
        moved[date] = np.select([best.active_mask < 0, best.active_mask > 0], [low, high], moved[date] + sizes * best.x)
    moved = moved.clip(low, high)
    if not allows(model, moved):
        today = np.array([model.initial[name] for name in model.states])
        return np.array([state if allows(model, state) else _last_allowed(model, today, state) for state in moved])
    return moved


def _last_allowed(model: Model, inside: Array, outside: Array) -> Array:
    for _ in range(30):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allows(model, middle) else (inside, middle)
    return inside


def out_of_reach(model: Model, filtered: Pass, allowed: Array) -> NDArray[np.bool_]:
    """The dates whose yields call for a state that the model does not allow, if there are more than noise explains.

    A filter that starts each step inside the bounds never strays far outside, whatever the yields say. So the test is
    on the state that each date's yields give by themselves. If the model is right, its distance beyond a bound is at
    most its error, which is independent from date to date.
    """
    H = filtered.system.H
    w = filtered.precision
    low, high = bounds_of(model)
    outside = np.zeros(len(w), dtype=bool)
    if np.isfinite([low, high]).any():
        inverse = pseudo_inverse(filtered.J)
        alone = filtered.states + apply(inverse, (w * filtered.errors) @ H)
        errors = np.sqrt(np.diagonal(inverse, axis1=1, axis2=2).clip(1e-300))
        revealed = np.count_nonzero(w, axis=1) >= len(low)
        for beyond in np.hstack([(low - alone) / errors, (alone - high) / errors]).T:
            outside[revealed] |= beyond_chance(beyond[revealed])
    shifted = np.sum(w * ((allowed - filtered.states) @ H.T) ** 2, axis=1) > 9 + np.count_nonzero(w, axis=1)
    return outside | shifted if shifted.mean() > 0.05 else outside


def beyond_chance(distances: Array) -> NDArray[np.bool_]:
    """Which dates lie beyond a limit, if some run of 1, 2, 4, ... of them lies further than noise explains.

    `distances` are in standard deviations of that noise.
    """
    sums = np.append(0, np.cumsum(distances.clip(-1e6, 1e6)))
    lengths = 2 ** np.arange(len(distances).bit_length())
    return (distances > 0) & any(np.max(sums[n:] - sums[:-n]) > _BEYOND_CHANCE * np.sqrt(n) for n in lengths)
