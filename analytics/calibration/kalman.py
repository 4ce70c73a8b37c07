"""The Kalman filter, its scores and its information matrix, with no Python loop over dates.

    y[t]   = d + H x[t] + e,        e has independent entries with variances R; any of y may be missing
    x[t+1] = c + M x[t] + w,        w has covariance V0 + V1 x[t]

The observations of a date are collapsed to `J = H' R⁻¹ H`, so gaps cost nothing and every solve has the size of the
state. Covariances come from composing the steps of the Riccati recursion in pairs. Given those, the means and all
derivatives obey linear recurrences, which are banded triangular systems. Time and memory are linear in the dates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from ..protocol import Array

_PASSES = 200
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
    """The states moved inside their bounds, as they enter the next step's covariance."""
    live: NDArray[np.bool_]
    """The entries of that covariance that count. A variance that would still be negative is taken as zero."""
    errors: Array
    """Observations less their fitted values after the update, and 0 where they are missing."""
    loglikelihoods: Array


def run(system: System, y: Array, gaps: NDArray[np.intp], bounds: Array) -> Pass:
    """Filter `y` (dates, series). `gaps[t]` indexes the step that follows date `t`; `bounds` is (2, states).

    Where the covariance depends on the state, it is evaluated at the filtered state. The filter is then repeated on
    its own output until that settles, which takes few passes because the observations pin the state down.
    """
    d, H, R, c, M, V0, V1, mean, covariance = system
    c, M, V0, V1 = c[gaps], M[gaps], V0[gaps], V1[gaps]
    seen = ~np.isnan(y)
    precision = seen / R
    excess = np.where(seen, y - d, 0)
    J = np.tensordot(precision, H[:, :, None] * H[:, None, :], 1)
    collapsed = (precision * excess) @ H
    clipped = np.tile(mean.clip(*bounds), (len(y), 1))
    for _ in range(_PASSES):
        Q = V0 + _apply(V1, clipped[:, None])
        positive = np.diagonal(Q, axis1=1, axis2=2) >= 0
        live = positive[:, :, None] & positive[:, None]
        P = _riccati(covariance, M[:-1], (Q * live)[:-1], J[:-1])
        inflation = np.eye(len(mean)) + P @ J
        N = np.asarray(np.linalg.inv(inflation), dtype=float)
        step = M @ N
        predicted = _recur(mean[:, None], step[:-1], (c + _apply(step @ P, collapsed))[:-1, :, None])[..., 0]
        pull = _apply(N.swapaxes(1, 2), (precision * (excess - predicted @ H.T)) @ H)
        update = _apply(P, pull)
        states = predicted + update
        before, clipped = clipped, states.clip(*bounds)
        if np.all(np.abs(_apply(V1, (clipped - before)[:, None])) <= 1e-10 * np.abs(P).max(axis=0)):
            break
    else:
        raise ValueError("the filtered states do not settle")
    sign, logdet = np.linalg.slogdet(inflation)
    if not (np.all(sign > 0) and np.all(np.diagonal(P, axis1=1, axis2=2) >= 0)):
        raise ValueError("the filter reaches a state whose variance is negative")
    errors = seen * (excess - states @ H.T)
    # Two sums of squares in place of the usual difference of large terms, which would cancel when R is small.
    squares = np.sum(precision * errors**2, axis=1) + np.sum(pull * update, axis=1)
    loglikelihoods = -(seen @ np.log(2 * np.pi * R) + logdet + squares) / 2
    return Pass(system, gaps, precision, P, N, states, clipped, live, errors, loglikelihoods)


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
    f, clipped, live = filtered.states[dates], filtered.clipped[dates], filtered.live[dates]
    M, V1 = filtered.system.M[gaps], filtered.system.V1[gaps]
    (n, k), count = f.shape, len(dH)

    Pf = N @ P
    K = Pf @ H.T * w[:, None, :]
    G = w[:, :, None] * (np.eye(len(H)) - H @ K)  # the inverse of the innovations' covariance F
    u = w * filtered.errors[dates]  # G times the innovation
    s = u @ H
    refit = slopes.d + np.tensordot(f, dH, (1, 2))

    # The direct effect of each parameter on the update, and through it on the next prediction.
    df = np.tensordot(u, dH, (1, 1)) @ Pf - (refit + u[:, None] * dR) @ K.swapaxes(1, 2)
    MK, MPf = M @ K, M @ Pf
    half = (slopes.M[gaps] - np.tensordot(MK, dH, (2, 1)).swapaxes(1, 2)) @ MPf.swapaxes(1, 2)[:, None]
    through_state = (V1 * live[..., None] * (clipped == f)[:, None, None]).reshape(n, k * k, k)
    dQ = (slopes.V0[gaps] + _apply(slopes.V1[gaps], clipped[:, None, None])) * live[:, None]
    forcing = np.concatenate(
        [
            slopes.c[gaps] + _apply(slopes.M[gaps], f[:, None]) + df @ M.swapaxes(1, 2),
            (half + half.swapaxes(2, 3) + dQ).reshape(n, count, -1)
            + dR @ (MK[:, :, None] * MK[:, None]).reshape(n, k * k, -1).swapaxes(1, 2)
            + df @ through_state.swapaxes(1, 2),
        ],
        axis=2,
    )
    # The indirect effect: df gains N (da + dP s), and the next dP gains (M N) dP (M N)'.
    to_state = np.concatenate([N, (N[:, :, :, None] * s[:, None, None]).reshape(n, k, -1)], axis=2)
    step = np.concatenate([M, through_state], axis=1) @ to_state
    L = M @ N
    step[:, k:, k:] += (L[:, :, None, :, None] * L[:, None, :, None, :]).reshape(n, k * k, k * k)
    path = _recur(carried.T, step, forcing.swapaxes(1, 2)).swapaxes(1, 2)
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


def _recur(first: Array, step: Array, forcing: Array) -> Array:
    """Every `z[t+1] = step[t] @ z[t] + forcing[t]`, from `z[0] = first`, for each column of `z`."""
    size, width = first.shape
    band = np.zeros((len(step) + 1, size, 2 * size))
    for column in range(size):
        band[:-1, column, size - column : 2 * size - column] = -step[:, :, column]
    known = np.concatenate([first[None], forcing]).reshape(-1, width)
    solved, _ = dtbtrs(band.reshape(-1, 2 * size).T, known, uplo="L", diag="U")
    return np.asarray(solved).reshape(-1, size, width)
