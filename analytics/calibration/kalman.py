"""The Kalman filter, its scores and its information matrix.

    y[t]   = d + H x[t] + e,        e has independent entries with variances R; any of y may be missing
    x[t+1] = c + M x[t] + w,        w has covariance V0 + V1 x[t]

The observations of a date are collapsed to `J = H' R⁻¹ H`, so gaps cost nothing and every solve has the size of the
state. A Gaussian model's covariances come from composing the steps of the Riccati recursion in pairs, with no loop
over dates. Given the covariances, the means and all derivatives obey linear recurrences, which are banded triangular
systems. Time and memory are linear in the dates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv, dtbtrs

from ..protocol import Array

FLOOR = 0.2
"""A variance that depends on the state is at least this share of the filter's standard deviation for it.

With a variance of zero the filter would stop listening to the data, and the search would stall.
"""
_BLOCK = 500_000
"""Derivatives are taken in blocks of dates, whose largest array holds about this many numbers."""


class System(NamedTuple):
    """A state-space system. `c`, `M`, `V0` and `V1` have a leading axis over the distinct gaps between dates.

    Its derivatives are a second `System`, with an axis over parameters: after the gaps' axis, or else first.
    """

    d: Array
    H: Array
    R: Array
    c: Array
    M: Array
    V0: Array
    V1: Array
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Pass:
    """What the filter knows at each date (first axis), before and after it sees that date's observations."""

    system: System
    gaps: NDArray[np.intp]
    precision: Array
    """`1 / R`, and 0 where an observation is missing."""
    P: Array
    """The covariance of the state before the update."""
    N: Array
    """`I - K H`, for the gain `K`."""
    states: Array
    clipped: Array
    """The states moved inside their bounds, as the next step starts from them."""
    errors: Array
    """Observations less their fitted values after the update, and 0 where they are missing."""
    loglikelihoods: Array

    def impossible(self) -> NDArray[np.bool_]:
        """The dates whose state makes a variance negative, by more than three of the filter's standard deviations."""
        V0, V1 = (np.einsum("tii...->ti...", piece[self.gaps]) for piece in (self.system.V0, self.system.V1))
        spreads = np.sqrt(np.abs(np.sum(V1 @ self.N @ self.P * V1, axis=-1)))
        return np.asarray(np.any((V0 + _apply(V1, self.states) < -3 * spreads) & (spreads > 0), axis=1))


def run(system: System, y: Array, gaps: NDArray[np.intp], bounds: Array) -> Pass:
    """Filter `y` (dates, series). `gaps[t]` indexes the step that follows date `t`; `bounds` is (2, states).

    Each step starts from the filtered state, moved inside its bounds. Left outside, a square-root factor could stay
    negative for years, and a fit would use it as a Gaussian one whose variance is the floor.
    """
    d, H, R, c, M, V0, V1, mean, covariance = system
    seen = ~np.isnan(y)
    precision = seen / R
    excess = np.where(seen, y - d, 0)
    J = np.tensordot(precision, H[:, :, None] * H[:, None, :], 1)
    collapsed = (precision * excess) @ H
    in_turn = V1.any() or np.isfinite(bounds).any()
    if in_turn:
        P, predicted = _in_turn(system, gaps, J, collapsed, bounds)
    else:
        P = _riccati(covariance, M[gaps[:-1]], V0[gaps[:-1]], J[:-1])
    inflation = np.eye(len(mean)) + P @ J
    N = np.asarray(np.linalg.inv(inflation), dtype=float)
    if not in_turn:
        step = M[gaps] @ N
        predicted = _recur(mean[:, None], step[:-1], (c[gaps] + _apply(step @ P, collapsed))[:-1, :, None])[..., 0]
    pull = _apply(N.swapaxes(1, 2), (precision * (excess - predicted @ H.T)) @ H)
    update = _apply(P, pull)
    states = predicted + update
    sign, logdet = np.linalg.slogdet(inflation)
    if not (np.all(sign > 0) and np.all(np.diagonal(P, axis1=1, axis2=2) >= 0)):
        raise ValueError("the filter reaches a state whose variance is negative")
    errors = seen * (excess - states @ H.T)
    # Two sums of squares in place of the usual difference of large terms, which would cancel when R is small.
    squares = np.sum(precision * errors**2, axis=1) + np.sum(pull * update, axis=1)
    loglikelihoods = -(seen @ np.log(2 * np.pi * R) + logdet + squares) / 2
    return Pass(system, gaps, precision, P, N, states, states.clip(*bounds), errors, loglikelihoods)


def differentiate(filtered: Pass, slopes: System) -> tuple[Array, Array]:
    """The scores (dates, parameters) and the information matrix, from the derivatives of the system."""
    count, series, k = slopes.H.shape
    block = max(16, _BLOCK // (count * max(series, k) ** 2 + 2 * (k + k * k) ** 2))
    carried = np.hstack([slopes.mean, slopes.covariance.reshape(count, -1)])
    scores, information = [], np.zeros((count, count))
    for first in range(0, len(filtered.states), block):
        carried, score, share = _differentiate_block(filtered, slopes, slice(first, first + block), carried)
        scores.append(score)
        information += share
    return np.concatenate(scores), information


def _differentiate_block(filtered: Pass, slopes: System, dates: slice, carried: Array) -> tuple[Array, Array, Array]:
    """Axes are (dates, parameters, ...). `carried` holds the derivatives of the first prediction and its covariance."""
    H, dH, dR = filtered.system.H, slopes.H, slopes.R
    gaps, w, P, N = filtered.gaps[dates], filtered.precision[dates], filtered.P[dates], filtered.N[dates]
    f, clipped = filtered.states[dates], filtered.clipped[dates]
    M, V1 = filtered.system.M[gaps], filtered.system.V1[gaps]
    (n, k), count = f.shape, len(dH)

    Pf = N @ P
    K = Pf @ H.T * w[:, None, :]
    G = w[:, :, None] * (np.eye(len(H)) - H @ K)  # the inverse of the innovations' covariance F
    u = w * filtered.errors[dates]  # G times the innovation
    s = u @ H
    refit = slopes.d + np.tensordot(f, dH, (1, 2))

    # The update: (df, dPf) is linear in (da, dP), plus each parameter's direct effect.
    half = -np.tensordot(K, dH, (2, 1)).swapaxes(1, 2) @ Pf[:, None]
    df = np.tensordot(u, dH, (1, 1)) @ Pf - (refit + u[:, None] * dR) @ K.swapaxes(1, 2)
    dPf = _flat(half + half.swapaxes(2, 3)) + dR @ (K[:, :, None] * K[:, None]).reshape(n, k * k, -1).swapaxes(1, 2)
    update = np.block([[N, _flat(N[..., None] * s[:, None, None])], [np.zeros((n, k * k, k)), _twice(N)]])

    # The prediction: the next (da, dP) is linear in (df, dPf), plus a direct effect again.
    floors = _floors(V1, Pf)
    live = filtered.system.V0[gaps] + _apply(V1, clipped[:, None]) >= floors
    pull = np.divide(FLOOR**2, floors, out=np.zeros_like(floors), where=~live & (floors > 0))[..., None] * V1
    dM, dV1 = slopes.M[gaps], slopes.V1[gaps]
    dQ = live[:, None] * (slopes.V0[gaps] + _apply(dV1, clipped[:, None, None]))
    dQ += np.einsum("tpijl,tijl->tpij", dV1, pull @ Pf[:, None])
    half = dM @ (M @ Pf).swapaxes(1, 2)[:, None]
    by_state = (V1 * live[..., None] * (clipped == f)[:, None, None]).reshape(n, k * k, k)
    by_floor = (pull[..., None] * V1[..., None, :] / 2).reshape(n, k * k, k * k)
    predict = np.block([[M * (clipped == f)[:, None], np.zeros((n, k, k * k))], [by_state, _twice(M) + by_floor]])
    forcing = np.concatenate([df, dPf], axis=2) @ predict.swapaxes(1, 2)
    forcing += np.concatenate(
        [slopes.c[gaps] + _apply(dM, clipped[:, None]), _flat(half + half.swapaxes(2, 3) + dQ)], axis=2
    )
    path = _recur(carried.T, predict @ update, forcing.swapaxes(1, 2)).swapaxes(1, 2)
    da, dP = path[:-1, :, :k], path[:-1, :, k:].reshape(n, count, k, k)

    predicted = f - _apply(P, s)
    dv = -(slopes.d + np.tensordot(predicted, dH, (1, 2)) + da @ H.T)
    X = np.tensordot(P, dH, (1, 2)).transpose(0, 2, 3, 1) + np.tensordot(dP, H / 2, (2, 1)).swapaxes(2, 3)
    dF = np.tensordot(X, H, (3, 1))
    dF = dF + dF.swapaxes(2, 3) + dR[:, :, None] * np.eye(len(H))
    excess = (u[:, :, None] * u[:, None] - G).reshape(n, -1)
    scores = _apply(dF.reshape(n, count, -1), excess) / 2 - _apply(dv, u)
    scaled = (dF.reshape(n, -1, len(H)) @ G).reshape(dF.shape)
    traces = scaled.reshape(n, count, -1) @ scaled.swapaxes(2, 3).reshape(n, count, -1).swapaxes(1, 2)
    return path[-1], scores, np.sum(dv @ G @ dv.swapaxes(1, 2) + traces / 2, axis=0)


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)


def _twice(M: Array) -> Array:
    """The matrices that take a flattened `X` to a flattened `M X M'`."""
    return (M[:, :, None, :, None] * M[:, None, :, None, :]).reshape(len(M), M[0].size, -1)


def _riccati(first: Array, M: Array, Q: Array, J: Array) -> Array:
    """Every `P[t+1] = M[t] (I + P[t] J[t])⁻¹ P[t] M[t]' + Q[t]`, from `P[0] = first`.

    Two such steps make one of the same form. So the even dates solve a problem of half the length, and each odd
    date is one step from an even one.
    """
    if not len(M):
        return first[None]
    identity = np.eye(len(first))
    early, late = slice(0, len(M) - 1, 2), slice(1, None, 2)
    W = np.linalg.inv(identity + Q[early] @ J[late])
    even = _riccati(
        first,
        M[late] @ W @ M[early],
        M[late] @ W @ Q[early] @ M[late].swapaxes(1, 2) + Q[late],
        M[early].swapaxes(1, 2) @ J[late] @ W @ M[early] + J[early],
    )
    P = np.empty((len(M) + 1, *first.shape))
    P[::2], before = even, even[: len(M[::2])]
    P[1::2] = M[::2] @ np.linalg.solve(identity + before @ J[::2], before) @ M[::2].swapaxes(1, 2) + Q[::2]
    return np.asarray((P + P.swapaxes(1, 2)) / 2)


def _floors(V1: Array, P: Array) -> Array:
    """The least that each entry of a step's covariance may be, from a filtered state of covariance `P`."""
    return np.where(np.eye(P.shape[-1]), FLOOR * np.sqrt(np.abs((V1 @ P[..., None, :, :] * V1).sum(axis=-1))), -np.inf)


def _in_turn(system: System, gaps: NDArray[np.intp], J: Array, collapsed: Array, bounds: Array) -> tuple[Array, Array]:
    """Every `P[t]` and prediction, where each depends on the filtered state before it, so steps cannot be composed."""
    state, P, identity, (low, high) = system.mean, system.covariance, np.eye(len(system.mean)), bounds
    steps = list(zip(system.c, system.M, system.V0, system.V1, strict=True))
    covariances, means = np.empty_like(J), np.empty_like(collapsed)
    for date, gap in enumerate(gaps.tolist()):
        covariances[date], means[date] = P, state
        c, M, V0, V1 = steps[gap]
        P = dgesv(identity + P @ J[date], P)[2]  # on so small a matrix, NumPy's solve is mostly overhead
        state = state + P @ (collapsed[date] - J[date] @ state)
        state = np.minimum(np.maximum(state, low), high)
        Q = np.maximum(V0 + V1 @ state, _floors(V1, P))
        state, P = c + M @ state, M @ P @ M.T + Q
    return np.asarray((covariances + covariances.swapaxes(1, 2)) / 2), means


def _recur(first: Array, step: Array, forcing: Array) -> Array:
    """Every `z[t+1] = step[t] @ z[t] + forcing[t]`, from `z[0] = first`, for each column of `z`."""
    size, width = first.shape
    band = np.zeros((len(step) + 1, size, 2 * size))
    for column in range(size):
        band[:-1, column, size - column : 2 * size - column] = -step[:, :, column]
    known = np.concatenate([first[None], forcing]).reshape(-1, width)
    solved, _ = dtbtrs(band.reshape(-1, 2 * size).T, known, uplo="L", diag="U")
    return np.asarray(solved).reshape(-1, size, width)
