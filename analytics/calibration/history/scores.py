"""The derivatives of the Kalman filter's likelihood, and the information matrix.

In the notation of `kalman`, with `W = R⁻¹`, the innovations' covariance `F` has the inverse `W - W H Pf H' W`. No such
matrix is formed: every sum over the series is first collapsed to the size of the state, so that the cost is linear in
the series. Axes are (dates, parameters, ...), and `dX` is the derivative of `X`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...protocol import Array
from . import kalman
from .kalman import Pass, System, Update, apply, kronecker_square, linear_recurrence, transposed, variance_floors

_BLOCK = 500_000
"""Derivatives are taken in blocks of dates, whose largest array holds about this many numbers."""


class _Collapsed(NamedTuple):
    """How each parameter moves the observation equation, as the state sees it."""

    intercept: Array
    """`H' W dd`"""
    loading: Array
    """`H' W dH`"""
    noise: Array
    """`H' W dR W H`"""
    leverage: Array
    """The diagonal of `H Pf H' W`: each observation's share in its own fitted value. It has no parameters' axis."""


def differentiate(filtered: Pass, slopes: System) -> tuple[Array, Array]:
    """The scores (dates, parameters) and the information matrix, from the derivatives of the system."""
    count, series, k = slopes.H.shape
    block = max(16, _BLOCK // (series + count * k**3 + 2 * (k + k * k) ** 2))
    carried = np.hstack([slopes.mean, _flat(slopes.covariance)])
    scores, total = [], np.zeros((count, count))
    for first in range(0, len(filtered.states), block):
        by_date = {name: piece[first : first + block] for name, piece in vars(filtered).items() if name != "system"}
        part = replace(filtered, **by_date)
        collapsed = _collapse(part, filtered.system.H, slopes)
        score, path = _differentiate_block(part, slopes, collapsed, carried)
        da, dP = path[:-1, :, :k], path[:-1, :, k:].reshape(-1, count, k, k)
        total += _information(part, filtered.system.H, slopes, collapsed, da, dP, np.ones(len(da)))
        carried = path[-1]
        scores.append(score)
    return np.concatenate(scores), total


def information(update: Update, H: Array, slopes: System, da: Array, dP: Array, weights: Array) -> Array:
    """The weighted sum of the information in updates, whose priors' means and covariances move by `da` and `dP`."""
    return _information(update, H, slopes, _collapse(update, H, slopes), da, dP, weights)


def _collapse(update: Update, H: Array, slopes: System) -> _Collapsed:
    w, squares = update.precision, H[:, :, None] * H[:, None, :]
    return _Collapsed(
        np.tensordot(w, slopes.d[:, :, None] * H, (1, 1)),
        np.tensordot(w, H[:, :, None] * slopes.H[:, :, None, :], (1, 1)),
        np.tensordot(w**2, slopes.R[:, :, None, None] * squares, (1, 1)),
        w * (_flat(update.covariances) @ _flat(squares).T),
    )


def _differentiate_block(part: Pass, slopes: System, collapsed: _Collapsed, carried: Array) -> tuple[Array, Array]:
    """The scores, and the derivatives of each prediction and its covariance. `carried` holds those of the first."""
    H, w, N, Pf, f, s = part.system.H, part.precision, part.N, part.covariances, part.states, part.pull
    n, k = f.shape
    u = w * part.errors  # F⁻¹ times the innovation
    exposure = np.tensordot(u, slopes.H, (1, 1))

    # The update: (df, dPf) is linear in (da, dP), plus each parameter's direct effect.
    reweighted = np.tensordot(w * u, slopes.R[:, :, None] * H, (1, 1))
    df = (exposure - collapsed.intercept - apply(collapsed.loading, f[:, None]) - reweighted) @ Pf
    dJ = collapsed.loading + transposed(collapsed.loading) - collapsed.noise
    dPf = -_flat(dJ) @ kronecker_square(Pf)
    update = np.block([[N, _flat(N[..., None] * s[:, None, None])], [np.zeros((n, k * k, k)), kronecker_square(N)]])

    predict, direct = _prediction(part, slopes)
    forcing = np.concatenate([df, dPf], axis=2) @ transposed(predict) + direct
    path = transposed(linear_recurrence(carried.T, predict @ update, transposed(forcing)))

    surprise = s[:, :, None] * s[:, None] - transposed(N) @ part.J
    scores = apply(path[:-1], np.hstack([s, _flat(surprise) / 2]))
    scores += u @ slopes.d.T + apply(exposure, f) - apply(_flat(collapsed.loading), _flat(Pf))
    scores += (u**2 - w * (1 - collapsed.leverage)) @ slopes.R.T / 2
    return scores, path


def _prediction(part: Pass, slopes: System) -> tuple[Array, Array]:
    """The matrices that take (df, dPf) to the next (da, dP), and each parameter's direct effect on those."""
    gaps, Pf, clipped = part.gaps, part.covariances, part.clipped
    M, V1, (n, k) = part.system.M[gaps], part.system.V1[gaps], clipped.shape
    inside = clipped == part.states
    predict = np.zeros((n, k + k * k, k + k * k))
    predict[:, :k, :k] = M * inside[:, None]
    predict[:, k:, k:] = kronecker_square(M)
    dM, dQ = slopes.M[gaps], slopes.V0[gaps]
    if V1.any() or slopes.V1.any():
        floors = variance_floors(V1, Pf)
        live = part.system.V0[gaps] + apply(V1, clipped[:, None]) >= floors
        shares = np.divide(kalman.FLOOR**2, floors, out=np.zeros_like(floors), where=~live & (floors > 0))
        floored = shares[..., None] * V1
        by_loading = live[..., None] * clipped[:, None, None] + floored @ Pf[:, None]
        dQ = live[:, None] * dQ + np.einsum("tpijl,tijl->tpij", slopes.V1[gaps], by_loading)
        predict[:, k:, :k] = (V1 * live[..., None] * inside[:, None, None]).reshape(n, k * k, k)
        predict[:, k:, k:] += (floored[..., None] * V1[..., None, :] / 2).reshape(n, k * k, k * k)
    by_state = dM.reshape(n, -1, k)
    half = (by_state @ transposed(M @ Pf)).reshape(dM.shape)
    of_mean = slopes.c[gaps] + (by_state @ clipped[..., None]).reshape(n, -1, k)
    return predict, np.concatenate([of_mean, _flat(half + transposed(half) + dQ)], axis=2)


def _information(
    update: Update, H: Array, slopes: System, collapsed: _Collapsed, da: Array, dP: Array, weights: Array
) -> Array:
    """Fisher's information, but with the states as they were filtered in place of their average under the prior.

    What a change of `d` and `H` does within the span of `H`, a change of the state could do as well, so it joins `da`
    and `dP`. The rest moves the fitted curve, by an amount that depends on the state. Fisher's average of that over
    the prior would credit a wide prior, such as a unit root has, with states that never occur, and so with far more
    information than the data hold.
    """
    w, N, Pf = update.precision, update.N, update.covariances
    inverse = pseudo_inverse(update.J)
    turn = _left(inverse, collapsed.loading)
    da = da + collapsed.intercept @ inverse + apply(turn, update.predicted[:, None])
    half = _left(update.P, transposed(turn))
    dP = dP + half + transposed(half)

    def traces(left: Array, right: Array) -> Array:
        return np.tensordot(weights[:, None, None, None] * left, transposed(right), ((0, 2, 3), (0, 2, 3)))

    S = transposed(N) @ update.J
    total = np.tensordot(weights[:, None, None] * da @ S, da, ((0, 2), (0, 2)))
    scaled, noise = _left(S, dP), _left(Pf, collapsed.noise)
    mixed = traces((_flat(collapsed.noise) @ kronecker_square(N)).reshape(dP.shape), dP)
    total += (traces(scaled, scaled) + mixed + mixed.T + traces(noise, noise)) / 2
    total += slopes.R * (weights @ (w**2 * (1 - 2 * collapsed.leverage))) @ slopes.R.T / 2
    return total + _curve_information(update, H, slopes, inverse, weights)


def _curve_information(update: Update, H: Array, slopes: System, inverse: Array, weights: Array) -> Array:
    """The sum of squares of those moves of the fitted curve that no move of the state could undo."""
    moves = np.concatenate([slopes.d[:, :, None], slopes.H], axis=2)
    rows = np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(weights)), update.states])
    # Dates with no gaps share their weights, so a few rows with the same cross products stand for them all.
    whole = update.precision.all(axis=1)
    few = np.linalg.qr(rows[whole], mode="r") if whole.any() else rows[:0]
    dates = np.concatenate([np.flatnonzero(whole)[: len(few)], np.flatnonzero(~whole)])
    rows = np.vstack([few, rows[~whole]])

    total, block = np.zeros((len(moves), len(moves))), max(1, _BLOCK // slopes.d.size)
    for first in range(0, len(rows), block):
        some = dates[first : first + block]
        w = update.precision[some][:, None]
        move = np.tensordot(rows[first : first + block], moves, (1, 2))
        rest = (move - (move * w) @ H @ inverse[some] @ H.T) * np.sqrt(w)
        total += np.sum(rest @ transposed(rest), axis=0)
    return total


def pseudo_inverse(J: Array) -> Array:
    """That of each symmetric matrix, whatever the units of the states."""
    changes = np.append(True, (J[1:] != J[:-1]).any(axis=(1, 2)))  # dates with the same gaps share theirs
    J = J[changes]
    sizes = np.sqrt(np.abs(np.diagonal(J, axis1=-2, axis2=-1)))
    sizes = np.where(sizes > 0, sizes, 1)
    scale = sizes[..., :, None] * sizes[..., None, :]
    inverses = np.linalg.pinv(J / scale, 1e-12, hermitian=True) / scale
    return np.asarray(inverses[changes.cumsum() - 1])


def _left(matrices: Array, by_parameter: Array) -> Array:
    """`matrices[t] @ by_parameter[t, p]`, as one product for each date, which is far quicker than one for each pair."""
    n, count, k, _ = by_parameter.shape
    return transposed((transposed(by_parameter).reshape(n, -1, k) @ transposed(matrices)).reshape(n, count, k, k))


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)
