"""Coefficients in maturity, combined with states as cheaply as their shapes allow."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .arrays import _BLOCK, Array, _at, _blocks, _blockwise, _State


def _surface(coefficients: Callable[[Array, Array], Array], tau: Array, t: Array, state: _State, price: bool) -> Array:
    """A + B·state, or exp(-A - B·state) if `price`. Coefficients are found before they are broadcast."""

    def combined(rows: Any, x: Any) -> Any:
        return np.exp(-_at(rows, x)) if price else _at(rows, x)

    if _unshared(tau, t, state):
        return _blockwise(lambda tau, t, *x: combined(coefficients(tau, t), x), tau, t, *state)
    rows, count = coefficients(tau, t), len(state)
    shape = np.broadcast_shapes(rows.shape[1:], *(x.shape for x in state))
    if math.prod(shape) <= _BLOCK:
        return np.asarray(combined(rows, state))
    states = np.broadcast_arrays(*state)
    leading = _leads(states[0].shape, rows.shape[1:])
    if min(states[0].size, rows[0].size) < 8 or not (leading or _leads(rows.shape[1:], states[0].shape)):
        return _blockwise(lambda *v: combined(v[count:], v[:count]), *state, *map(np.asarray, rows))

    # Every state meets every maturity, so the exponent is a matrix product.
    ones = np.stack([np.ones(states[0].size), *(x.ravel() for x in states)])
    signed = rows.reshape(count + 1, -1) * (-1 if price else 1)
    left, right = (ones.T, signed) if leading else (signed.T, ones)
    out = np.empty((len(left), right.shape[1]))
    height = max(1, 4 * _BLOCK // right.shape[1])
    for start in range(0, len(left), height):
        block = np.matmul(left[start : start + height], right, out=out[start : start + height])
        if price:
            np.exp(block, out=block)
    return out.reshape(shape)


def _unshared(tau: Array, t: Array, state: _State) -> bool:
    """Whether there are many maturities, and each serves too few states to be worth storing its coefficients."""
    dates = np.broadcast(tau, t).size
    return dates > _BLOCK and 16 * dates > np.broadcast(tau, t, *state).size


def _leads(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether all the long axes of `first` come before those of `second`, once both are aligned on the right."""
    span = max((len(second) - axis for axis, length in enumerate(second) if length > 1), default=0)
    return all(length == 1 for length in first[max(0, len(first) - span) :])


def _plain_limits(c: Any) -> Any:
    """Add to the textbook formula's constants the largest maturity and state at which it is safe.

    Its terms cancel, so its error in log P is the rounding of their sum of absolute values. That sum is held to 64
    for the part without the state and 64 for the part with it, which costs 3e-14 at most.
    """

    def size(terms: tuple[tuple[float, float], ...], tau: float) -> Any:
        return sum(abs(weight) * tau**power for weight, power in terms)

    stable = all(value >= 0 for value in c.signs)
    c.reach = next((tau for tau in (128.0, 64.0, 32.0, 16.0, 8.0) if stable and size(c.terms, tau) <= 64), -1.0)
    c.limit = 64 / max(16.0, size(c.state_terms, abs(c.reach)))
    return c


_NOT_PLAIN = SimpleNamespace(reach=-1.0, limit=-1.0)
_SCALARS = frozenset({float, int, np.float64})


def _plain_prices(price: Callable[..., Any], c: Any, tau: Array, t: Array, state: _State) -> Array | None:
    """Prices by the textbook formula, if there is a maturity for nearly each of them and all is within its limits."""
    if t.ndim or not _unshared(tau, t, state) or tau.max() > c.reach:
        return None
    if any(max(-x.min(), x.max()) > c.limit for x in state):
        return None
    out = np.empty(np.broadcast_shapes(tau.shape, *(x.shape for x in state)))
    for target, *pieces in _blocks(out, tau, *state):
        np.exp(price(c, *pieces, np.exp, np.log1p), out=target)
    return out
