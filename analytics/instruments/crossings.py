"""Where a sum of exponentials changes sign, and the option value that follows from those points.

At expiry a bond less its strike is `g(z) = Σ weights · exp(-slopes · z)` along any line through an affine state.
With negative coupons, or loadings that rise and fall, g need not be monotone, so every crossing is found.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..protocol import Array

Rows = NDArray[np.intp]


def crossings(signs: Array, logs: Array, slopes: Array, reach: float) -> Array:
    """Ascending points in `[-reach, reach]`, for each row of `logs`, between which the sum keeps its sign.

    A term is `signs * exp(logs - slopes * z)`. By Descartes' rule the sum has no more roots than its terms, ordered
    by slope, have changes of sign. Scaling it by an exponential and differentiating removes one change, and by
    Rolle's theorem that derivative's roots separate its own. So each bracket holds at most one root, and none
    lies outside them. A bracket without a root gives its upper end.
    """
    order = np.argsort(slopes, kind="stable")
    signs, logs, slopes = signs[order], logs[:, order], slopes[order]
    chain = []
    while len(changes := np.flatnonzero(signs[1:] != signs[:-1])):
        chain.append((signs, logs))
        pivot = changes[0]
        distance = np.abs(slopes - (slopes[pivot] + slopes[pivot + 1]) / 2)
        signs = np.where(np.arange(len(signs)) <= pivot, -signs, signs)
        logs = logs + np.log(np.maximum(distance, 1e-300))
    ends = np.full((len(logs), 1), reach)
    points = np.empty((len(logs), 0))
    for signs, logs in reversed(chain):
        points = _roots(signs, logs, slopes, np.hstack([-ends, points]), np.hstack([points, ends]))
    return points


def positive_part(
    signs: Array,
    logs: Array,
    slopes: Array,
    reach: float,
    total: Array,
    beyond: Callable[[Rows, Array], Array],
) -> Array:
    """The price of `max(g, 0)` for each row, given `total`, the price of g, and a way to price its tails.

    `beyond(rows, points)` prices g paid only where z lies on the far side of each point from 0. Only tails are
    priced, so an option far out of the money is not the difference of two large numbers.
    """
    points = crossings(signs, logs, slopes, reach)
    ends = np.full((len(logs), 1), reach)
    edges = np.hstack([-ends, points, ends])
    positive = _balance(signs, logs, slopes, (edges[:, 1:] + edges[:, :-1]) / 2)[0] > 0
    price = np.where(positive[np.arange(len(logs)), (points < 0).sum(axis=1)], total, 0)
    turns = np.diff(positive.astype(float), axis=1) * (np.abs(points) < reach)
    rows, columns = np.nonzero(turns)
    if len(rows):
        roots = points[rows, columns]
        np.add.at(price, rows, turns[rows, columns] * np.where(roots < 0, -1, 1) * beyond(rows, roots))
    return np.maximum(price, 0)


def _balance(signs: Array, logs: Array, slopes: Array, z: Array) -> tuple[Array, Array]:
    """The log of the positive terms over the negative ones, which is nearly linear in z, and its derivative."""
    exponents = logs[:, None, :] - z[..., None] * slopes
    terms = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
    gains, losses = signs > 0, signs < 0
    sums = terms @ np.array([gains, losses, gains * slopes, losses * slopes]).T
    gain, loss = sums[..., 0] + 1e-300, sums[..., 1] + 1e-300
    return np.log(gain / loss), sums[..., 3] / loss - sums[..., 2] / gain


def _roots(signs: Array, logs: Array, slopes: Array, low: Array, high: Array) -> Array:
    """Newton's method on every bracket at once, halving the bracket whenever a step would leave it."""
    starts_positive = _balance(signs, logs, slopes, low)[0] > 0
    low = np.where(starts_positive == (_balance(signs, logs, slopes, high)[0] > 0), high, low)
    z: Array = np.clip(0, low, high)
    for attempt in range(100):
        balance, slope = _balance(signs, logs, slopes, z)
        short = (balance > 0) == starts_positive
        low, high = np.where(short, z, low), np.where(short, high, z)
        settled = (np.abs(balance) < 1e-14) | (high - low <= 1e-15 * np.abs(z))
        if settled.all():
            break
        with np.errstate(all="ignore"):
            newton = z - balance / slope
        z = np.where(settled, z, np.where((low < newton) & (newton < high) & (attempt < 30), newton, (low + high) / 2))
    return z
