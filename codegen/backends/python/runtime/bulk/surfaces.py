"""Where every state meets every maturity, A + B·state is a matrix product."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import _BLOCK, Array, _without_nan


def _is_grid(dates: Sequence[Array], state: Sequence[Array]) -> bool:
    """Whether it is a large one, with the long axes of the dates all before or all after those of the states."""
    times, states = np.broadcast(*dates), np.broadcast(*state)
    large = min(times.size, states.size) >= 8 and times.size * states.size > _BLOCK
    return large and (_leads(states.shape, times.shape) or _leads(times.shape, states.shape))


def _grid(rows: Array, basis: Sequence[Array], finish: Callable[[Array, Array], Any] | None = None) -> Array:
    """rows[0] + Σ rows[i]·basis[i]; or what finish(those, out) makes of them.

    It then goes in blocks, through one buffer that stays in the cache, so that the result's memory is touched once.
    """
    shape = np.broadcast(*basis).shape
    points, flat = np.empty((len(rows), *shape)), rows.reshape(len(rows), -1)
    for index, values in enumerate((1, *basis)):
        points[index] = values
    points = points.reshape(len(rows), -1)
    left, right = (points.T, flat) if _leads(shape, rows.shape[1:]) else (flat.T, points)
    if finish is None:
        out = left @ right
    else:
        out = np.empty((len(left), right.shape[1]))
        width = min(right.shape[1], 6 * _BLOCK)
        height = 6 * _BLOCK // width
        buffer = np.empty(min(height, len(left)) * width)
        for top, side in itertools.product(range(0, len(left), height), range(0, right.shape[1], width)):
            target = out[top : top + height, side : side + width]
            block = buffer[: target.size].reshape(target.shape)
            finish(np.matmul(left[top : top + height], right[:, side : side + width], out=block), target)
    bounded = np.vdot(flat, flat) + np.vdot(points, points) < 1e300  # so no NaN can have come of it
    return (out if bounded else _without_nan(out)).reshape(np.broadcast_shapes(rows.shape[1:], shape))


def _leads(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether all the long axes of `first` come before those of `second`, once both are aligned on the right."""
    span = max((len(second) - axis for axis, length in enumerate(second) if length > 1), default=0)
    return all(length == 1 for length in first[max(0, len(first) - span) :])
