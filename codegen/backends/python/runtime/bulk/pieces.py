"""A and B as polynomials on short cells of maturity, which cost the same at a singular point as anywhere else."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array


@cache
def _chebyshev(count: int = 12) -> tuple[Array, Array, Array]:
    """Nodes in (0, 1); the matrix from values there to a Chebyshev series; and the one from that to powers."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    series = np.cos(np.outer(np.arange(count), angles)) * 2 / count
    series[0] /= 2
    powers = np.zeros((count, count))
    powers[0, 0], powers[1, :2] = 1, (-1, 2)
    for k in range(2, count):
        powers[k] = 4 * np.roll(powers[k - 1], 1) - 2 * powers[k - 1] - powers[k - 2]
    return (1 + np.cos(angles[:, None])) / 2, series, powers.T


def _fit_cells(values: Array, sizes: Array) -> Array:
    """From values by node and cell to coefficients by descending power of the position in a cell, and by cell.

    The Chebyshev series ends where its terms fall to the rounding of the values, whose size in each cell is given.
    """
    _, to_series, to_powers = _chebyshev()
    series = to_series @ (values - values[0])
    largest = (abs(series) / sizes).max(axis=1)
    if not (largest[-2:].max() < 2e-14 and abs(values).max() < 1e100):
        raise ValueError("the cells are too wide for this function")
    rounding = 2e-15 if values.shape[1] > 1 else 2e-16  # the worst of many cells has more of it
    terms = 1 + np.flatnonzero(largest > rounding).max(initial=0)
    powers = to_powers[:terms, :terms] @ series[:terms]
    powers[0] += values[0]
    return np.asarray(powers[::-1])


def _fit_pieces(rows: Array, floors: Sequence[float], first: bool) -> list[Array]:
    """Polynomials for -A and each -B. The size of each is the largest that it has been so far, or its floor.

    If the `first` cell is among them they start from exactly 0, and must stay moderate in it, or the rounding of its
    end would swamp its start.
    """
    pieces = []
    for values, floor in zip(-rows, floors, strict=True):
        sizes = np.maximum.accumulate(abs(values).max(axis=0, initial=floor))
        if first and sizes[0] > 1000 * floor:
            raise ValueError("the cells are too wide for this function")
        pieces.append(_fit_cells(values, sizes))
        if first:
            _start_at(pieces[-1], 0, sizes[0])
    return pieces


def _start_at(powers: Array, value: float, size: float) -> None:
    """Make the value at maturity 0 exact. A fit that misses it has stepped over a change before its first node."""
    if abs(powers[-1, 0] - value) > 1e-14 * size:
        raise ValueError("the cells are too wide for this function")
    powers[-1, 0] = value


def _polynomials(powers: Array, cell: Array, place: Array) -> Any:
    """Each cell's polynomial at a position in it."""
    value = powers[0].take(cell, mode="clip")  # which is quicker than a check of the index
    for coefficients in powers[1:]:
        value *= place
        value += coefficients.take(cell, mode="clip")
    return value


def _piecewise(pieces: Sequence[Array], cells_per_unit: float, tau: Array, *state: Any) -> Any:
    """The first function, plus each other times a state, on equal cells that start at 0."""
    place = tau * cells_per_unit
    start = np.floor(place)
    cell = start.astype(np.intp)
    place -= start
    total = _polynomials(pieces[0], cell, place)
    for powers, x in zip(pieces[1:], state, strict=True):
        total += _polynomials(powers, cell, place) * x
    return total
