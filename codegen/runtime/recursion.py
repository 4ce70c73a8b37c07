"""Recursions in discrete time: run once for a set of parameters, and then indexed."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from .arrays import Array
from .equations import _Equations, _no_price
from .precise import _Precise


class _Table:
    """A[n] and B[n], and their changes to n + 1, in decimal arithmetic: rounding does not build up over the periods."""

    def __init__(self, precise: _Precise, c: Any, *formulas: Callable[..., tuple[Any, ...]]) -> None:
        self.precise, self.c, self.formulas = precise, c, formulas
        self.columns: Array = np.zeros((2, len(c.rate), 0))
        self.ended = False

    def run(self, length: int) -> Array:
        (recursion, change, margins), c = self.formulas, self.c
        A, B = Decimal(0), [Decimal(0)] * (len(c.rate) - 1)
        steps, rows = c.rate[1:], []
        with self.precise.context():
            for _ in range(length):
                level = [float(A), *map(float, B)]
                if not math.isfinite(sum(level)):
                    break
                rows.append((level, [math.nan] * len(level)))
                try:
                    if any(margin <= 0 for margin in margins(c, *B)):
                        break
                    growth, *following = recursion(c, *B)
                    rows[-1][1][:] = float(growth), *map(float, steps)
                    A, B, steps = A + growth, following, change(c, *B, *steps)
                except ArithmeticError:
                    break
        return np.ascontiguousarray(np.transpose(rows, (1, 2, 0)))

    def __call__(self, n: Array, changes: bool = False) -> Array:
        needed, columns = int(n.max(initial=0)) + 1 + changes, self.columns
        if needed > columns.shape[2] and not self.ended:
            length = max(needed, 2 * columns.shape[2])
            self.columns = columns = self.run(length)
            self.ended = columns.shape[2] < length
        if needed > columns.shape[2]:
            raise _no_price(f"at a maturity tau beyond {columns.shape[2] - 1} periods")
        return np.asarray(columns[int(changes)].take(n, axis=1))


def _iterate(equations: _Equations, y: Array, horizon: Array) -> Array:
    """Where each column of y has got to after its own number of periods."""
    for period in range(int(horizon.max(initial=0))):
        following = equations(y)
        following[0] += y[0]
        y = np.where(period < horizon, following, y)
    return y


def _tangents(equations: _Equations, table: _Table, parameters: int, n: Array) -> Array:
    """Derivatives of A[n] and B[n] with respect to the parameters, along the second axis."""
    levels = table(np.arange(n.max(initial=0) + 1))[:, None]
    slopes = equations.linearised(levels)
    slopes[0, 0] = 1
    sources = equations(np.concatenate([levels, np.zeros((len(levels), parameters, levels.shape[2]))], axis=1))[:, 1:]
    out = np.zeros_like(sources)
    for period in range(1, levels.shape[2]):
        out[..., period] = slopes[..., period - 1] @ out[..., period - 1] + sources[..., period - 1]
    return np.asarray(out.take(n, axis=2))
