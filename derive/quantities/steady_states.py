"""Where the solution of a system comes to rest, and the conditions under which it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import Any

import mpmath as mp
import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from ..algebra.evaluation import Computed, Number
from ..algebra.monomials import affine_parts, by_monomial, tidy
from ..algebra.trajectories import stability
from .flows import Flow

MAX_BLOCK = 3
"""A larger linear block is solved in numbers, since its formula would fill pages."""


@dataclass(frozen=True)
class Provided:
    """A result that holds where each of `provisos` is positive."""

    value: sp.Expr
    provisos: tuple[sp.Expr, ...] = ()


class Stability(Computed):
    """Of a matrix given by rows after a flag for discrete time: positive if its linear system dies away."""

    def compute(self, *arguments: Number) -> Number:
        return _stability(arguments)

    def _sympystr(self, printer: Any) -> str:
        return f"stability({', '.join(map(printer._print, self.args[1:]))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        size = isqrt(len(self.args) - 1)
        return rf"\operatorname{{stability}}{printer._print(sp.Matrix(size, size, self.args[1:]))}"


@lru_cache(maxsize=4096)
def _stability(arguments: tuple[Number, ...]) -> Number:
    size = isqrt(len(arguments) - 1)
    rows = [arguments[1 + i * size : 1 + (i + 1) * size] for i in range(size)]
    return stability(mp.matrix(rows), bool(arguments[0]))


def steady_state(flow: Flow, unknowns: Sequence[sp.Symbol]) -> dict[sp.Symbol, Provided]:
    """The limit of each of `unknowns`, which no other unknown may feed, with the provisos of its own equations.

    Linear blocks and scalar quadratics have formulas. The rest stay solutions at infinity, which mpmath evaluates.
    """
    discrete = flow.system.discrete
    edges = [(y, z) for y in unknowns for z in unknowns if y != z and flow.rhs[y].has(z)]
    found: dict[sp.Symbol, Provided] = {}
    for block in strongly_connected_components((list(unknowns), edges)):
        known = {y: limit.value for y, limit in found.items()}
        changes = [flow.rhs[y].xreplace(known) - y * int(discrete) for y in block]
        values, provisos = _linear(block, changes, discrete) or _quadratic(block, changes, discrete) or ([], [])
        values = values or [flow.at(y, sp.oo) for y in block]
        kept = tuple(proviso for proviso in provisos if not proviso.is_positive)
        found |= {y: Provided(value, kept) for y, value in zip(block, values, strict=True)}
    return found


_Block = tuple[list[sp.Expr], list[sp.Expr]] | None


def _linear(block: Sequence[sp.Symbol], changes: Sequence[sp.Expr], discrete: bool) -> _Block:
    parts = [affine_parts(change, block) for change in changes]
    if any(remainder != 0 for _, remainder in parts):
        return None
    source, slope = sp.Matrix([row[0] for row, _ in parts]), sp.Matrix([row[1:] for row, _ in parts])
    if len(block) == 1:
        if slope[0] == 0:
            return [], [sp.S.Zero]
        if discrete:
            ratio = tidy(slope[0] + 1)
            proviso = 1 - ratio if ratio.is_nonnegative else 1 - ratio**2
        else:
            proviso = tidy(-slope[0])
        return [tidy(source[0] / -slope[0])], [proviso]
    proviso = Stability(int(discrete), *(slope + sp.eye(len(block)) * int(discrete)).applyfunc(sp.expand))
    if len(block) > MAX_BLOCK:
        return [], [proviso]
    determinant = slope.det(method="laplace")
    return [tidy(-top / determinant) for top in slope.adjugate(method="laplace") * source], [proviso]


def _quadratic(block: Sequence[sp.Symbol], changes: Sequence[sp.Expr], discrete: bool) -> _Block:
    """The attracting root, in the form that stays finite as the square's coefficient goes to 0."""
    y = block[0]
    terms = by_monomial(changes[0], block)
    if len(block) > 1 or terms.keys() - {sp.S.One, y, y**2}:
        return None
    level, slope, curvature = (tidy(terms.get(y**power, sp.S.Zero)) for power in range(3))
    discriminant = slope**2 + tidy(-4 * level * curvature)
    root = sp.sqrt(discriminant)
    return [2 * level / (root - slope)], [discriminant, root - slope, *([2 - root] if discrete else [])]
