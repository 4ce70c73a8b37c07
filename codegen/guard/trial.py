"""One sample of parameters: the emitted model beside its reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import sympy as sp

from ...derive.numeric import Number
from ...derive.spec import Spec
from .reference import Reference
from .report import Ledger

FLAT_RATE = 0.0025
"""Of the curve that models are fitted to, per unit of time."""


@dataclass(frozen=True)
class Trial:
    model: Any
    reference: Reference
    states: Sequence[tuple[float, ...]]
    ledger: Ledger
    bound: float
    number: int
    """Its place among the samples. The costlier checks run on the first few."""

    @property
    def spec(self) -> Spec:
        return self.reference.derivation.spec

    @property
    def year(self) -> int:
        """A unit for maturities, such that a few of them matter: 12 periods, or 1 year."""
        return 12 if self.spec.discrete else 1

    def keywords(self, state: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.model.states, state, strict=True))

    def values(self, state: Sequence[Any]) -> dict[sp.Expr, Any]:
        return self.reference.values | dict(zip(self.spec.states, state, strict=True))


def combine(rows: Sequence[Number], state: Sequence[Any]) -> Number:
    return mp.fdot(rows, (1, *state))


def size_of(sizes: Sequence[Number], state: Sequence[Any]) -> Number:
    return combine(sizes, [abs(x) for x in state])
