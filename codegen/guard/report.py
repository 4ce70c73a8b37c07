"""The guard's record of what it compared."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

FLOOR = 1e-20
"""Added to every size, since a limit at a removable singularity is taken a hair away from it."""


class GuardError(ArithmeticError):
    """An emitted module disagrees with its reference, so it must not be written."""


@dataclass(frozen=True)
class Finding:
    quantity: str
    error: float
    """Relative to the size of the quantity's terms; absolute for options."""
    bound: float
    where: str

    def __str__(self) -> str:
        return f"{self.quantity} is off by {self.error:.1e}, against a bound of {self.bound:.0e}, at {self.where}"


@dataclass(frozen=True)
class Report:
    worst: tuple[Finding, ...]
    """The largest error in each quantity, nearest to its bound first."""
    comparisons: int


@dataclass
class Ledger:
    """`where` describes the sample in hand."""

    where: str = ""
    comparisons: int = 0
    worst: dict[str, Finding] = field(default_factory=dict)

    def compare(
        self, quantity: str, actual: Callable[[], Any], expected: Any, size: Any, bound: float, at: str
    ) -> None:
        """Raise `GuardError` unless `actual()` is within `bound` × `size` of `expected`, entry by entry."""
        where = f"{self.where}, {at}".strip(", ")
        try:
            values = np.asarray(actual())
            wanted, sizes = np.array(expected, complex), np.array(size, float)
            shaped = values.shape == wanted.shape
        except Exception as error:
            raise GuardError(f"{quantity} raised {type(error).__name__} at {where}: {error}") from error
        with np.errstate(all="ignore"):
            worst = float((abs(values - wanted) / (sizes + FLOOR)).max(initial=0)) if shaped else math.inf
        finding = Finding(quantity, math.inf if math.isnan(worst) else worst, bound, where)
        if finding.error > bound:
            raise GuardError(str(finding))
        self.comparisons += 1
        known = self.worst.get(quantity)
        if known is None or finding.error / bound > known.error / known.bound:
            self.worst[quantity] = finding

    def report(self) -> Report:
        return Report(tuple(sorted(self.worst.values(), key=lambda f: -f.error / f.bound)), self.comparisons)
