"""Recursions in discrete time. One from maturity is run once for a set of parameters, and then indexed."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from ..arrays import Array, _no_price, _stack
from ..duals import _Dual, _slopes_of, _value
from ..elementary import _select_of_duals


def _count(provisos: Callable[..., Any]) -> int:
    """How many B there are: the arguments after the constants."""
    return provisos.__code__.co_argcount - 1


class _Table:
    """A row for each period, as far as has been asked for and has a price."""

    def __init__(self, c: Any, step: Any, provisos: Any, start: Sequence[float]) -> None:
        self.c, self.lock = c, Lock()
        self.step, self.provisos = (f and getattr(c.kind._on_floats, f.__name__[1:]) for f in (step, provisos))
        self.rows = [tuple(map(float, start))]
        self.columns: Array = np.zeros((len(start), 0))

    def extend(self, last: int) -> None:
        with self.lock:
            c, step, provisos, y, more = self.c, self.step, self.provisos, self.rows[-1], []
            with suppress(ArithmeticError, ValueError):
                for _ in range(last + 1 - len(self.rows)):
                    if provisos and not min(provisos(c, *y[1 : 1 + _count(provisos)])) > 0:
                        break
                    more.append(y := step(c, *y))
            while more and not math.isfinite(sum(more[-1])):
                more.pop()
            self.rows += more
        if last >= len(self.rows):
            raise _no_price(f"at a maturity tau beyond {len(self.rows) - 1} periods")

    def __call__(self, n: Array) -> Array:
        columns, last = self.columns, int(n.max(initial=0))
        if last >= columns.shape[1]:
            self.extend(last)
            self.columns = columns = np.hstack([columns, np.transpose(self.rows[columns.shape[1] :])])
        return columns.take(n.astype(np.intp, copy=False), axis=1)


def _table(c: Any, step: Any, provisos: Any, start: Sequence[float]) -> Any:
    return c.cache.get(step.__name__) or c.cache.setdefault(step.__name__, _Table(c, step, provisos, start))


def _iterated(c: Any, step: Any, provisos: Any, n: Any, start: Sequence[float]) -> Any:
    return _table(c, step, provisos, start)(np.asarray(n))


def _iterated_of_floats(c: Any, step: Any, provisos: Any, n: int, start: Sequence[float]) -> Any:
    table = c.cache.get(step.__name__) or _table(c, step, provisos, start)
    if n >= len(table.rows):
        table.extend(n)
    return table.rows[n]


def _iterated_of_duals(c: Any, step: Any, provisos: Any, n: Any, start: Sequence[float]) -> list[_Dual]:
    """The derivatives follow a linear recursion, whose terms are found for all periods at once."""
    periods, size = np.asarray(n, np.intp), len(start)
    levels = _table(c.primal, step, provisos, start)(np.arange(periods.max(initial=0) + 1))
    slopes = c.cache.get(step.__name__, ())
    if len(slopes) < levels.shape[1]:
        sources, weights = (
            np.stack([_slopes_of(y, (levels.shape[1], *count)) for y in following], axis=1)
            for following, count in (
                (step(c, *levels), c.directions),
                (step(c.primal, *map(_Dual, levels, np.eye(size))), (size,)),
            )
        )
        slopes = np.zeros_like(sources)
        for period in range(1, len(slopes)):
            slopes[period] = weights[period - 1] @ slopes[period - 1] + sources[period - 1]
        c.cache[step.__name__] = slopes
    return [_Dual(levels[i, periods], slopes[periods, i]) for i in range(size)]


def _iterated_short(c: Any, step: Any, provisos: Any, n: Any, start: Sequence[float]) -> Any:
    """The start after each of these numbers of steps."""
    rows = [np.array(start, float)]
    for _ in range(np.max(n, initial=0)):
        if provisos and not min(provisos(c, *rows[-1][1 : provisos.__code__.co_argcount])) > 0:
            raise ValueError(f"no price exists at a maturity tau beyond {len(rows) - 1} periods")
        rows.append(step(c, *rows[-1]))
    return np.transpose(rows)[:, n]


def _iterate(c: Any, step: Any, provisos: Any, n: Any, y: Sequence[Any], select: Any = np.where) -> Any:
    """From any start. A real one that breaks a proviso gives a NaN."""
    found, done = y, 0
    least: Any = math.inf
    is_complex = any(np.iscomplexobj(_value(entry)) for entry in y)
    for periods in np.unique(n).astype(int).tolist():
        for _ in range(periods - done):
            if provisos and is_complex:
                B = _stack([*map(_value, y[1:])])
                for proviso in provisos(c, *B.real):
                    least = np.fmin(least, np.where(B.imag.any(axis=0), math.inf, _value(proviso)))
            elif provisos:
                for proviso in provisos(c, *map(_value, y[1:])):
                    least = np.fmin(least, _value(proviso))
            y = step(c, *y)
        done, rows = periods, [y[0] + np.where(least > 0, 0, np.nan), *y[1:]] if provisos else y
        found = [select(n == periods, new, old) for new, old in zip(rows, found, strict=True)] if np.ndim(n) else rows
    return found


_iterate_of_duals = partial(_iterate, select=_select_of_duals)
