"""What a pricer promises, and the guard's record of holding it to that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...derive.witness.estimates import Array

FLOOR = 1e-20
"""Added to every size, since a limit at a removable singularity is taken a hair away from it."""


class GuardError(ArithmeticError):
    """An emitted module disagrees with its reference, so it must not be written."""


@dataclass(frozen=True)
class Promise:
    """The errors that a pricer may have, and the input that it takes."""

    bonds: float = 1e-13
    """Of prices, rates and option variances, relative to the size of their terms."""
    options: float = 1e-12
    """Absolute, on a face of 1."""
    solved: float = 1e-11
    """Of moments, transforms and futures."""
    gradients: float = 1e-10
    arrays: bool = True
    """Whether its methods broadcast. If not, they are given one Python number for each argument."""
    curves: bool = True
    """Whether it can be made with `curve=`, and its methods then take `t=`."""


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
    """The largest error in each quantity that is compared with mpmath, nearest to its bound first."""
    comparisons: int
    witnessed: int = 0
    """How many of the comparisons were with the witness, or with simulated paths."""
    notes: tuple[str, ...] = ()
    """What a user should know, though the module has passed: each a sentence."""


@dataclass
class Ledger:
    """`where` describes the sample in hand."""

    where: str = ""
    comparisons: int = 0
    witnessed: int = 0
    worst: dict[str, Finding] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def compare(
        self, quantity: str, actual: Callable[[], Any], expected: Any, size: Any, bound: float, at: str
    ) -> None:
        """Raise `GuardError` unless `actual()` is within `bound` × `size` of `expected`, entry by entry."""
        values = self._answer(quantity, actual, np.shape(expected), lambda: at)
        error = _relative_errors(values, expected, size).max(initial=0)
        self._judge(Finding(quantity, float(error), bound, self._place(at)))
        self.comparisons += 1

    def compare_each(
        self,
        quantity: str,
        calls: Sequence[Callable[[], Any]],
        expected: Array,
        sizes: Array,
        bound: float,
        at: Callable[[int], str],
    ) -> None:
        """The same for many calls, each with its row of `expected` and `sizes`. `at` describes a row."""
        values = [self._answer(quantity, call, expected.shape[1:], partial(at, row)) for row, call in enumerate(calls)]
        errors = _relative_errors(np.array(values), expected, sizes).reshape(len(calls), -1).max(axis=1, initial=0)
        worst = int(errors.argmax())
        self._judge(Finding(quantity, float(errors[worst]), bound, self._place(at(worst))))
        self.comparisons += len(calls)

    def _place(self, at: str) -> str:
        return ", ".join(filter(None, (self.where, at.strip(", "))))

    def _answer(self, quantity: str, call: Callable[[], Any], shape: tuple[int, ...], at: Callable[[], str]) -> Array:
        try:
            values = np.asarray(call())
        except Exception as error:
            raise GuardError(f"{quantity} raised {type(error).__name__} at {self._place(at())}: {error}") from error
        if values.shape != shape:
            raise GuardError(f"{quantity} has the shape {values.shape}, and not {shape}, at {self._place(at())}")
        return values

    def _judge(self, finding: Finding) -> None:
        if not finding.error <= finding.bound:
            raise GuardError(str(replace(finding, error=math.inf) if math.isnan(finding.error) else finding))
        known = self.worst.get(finding.quantity)
        if known is None or finding.error / finding.bound > known.error / known.bound:
            self.worst[finding.quantity] = finding

    def corroborate(self, quantity: str, gap: Any, allowance: Any, at: str = "") -> None:
        """Raise `GuardError` unless the gap to a second route's estimate is within that estimate's error."""
        for one_gap, one_allowance in np.broadcast(np.abs(gap), allowance):
            if not one_gap <= one_allowance + FLOOR:
                raise GuardError(str(Finding(quantity, float(one_gap), float(one_allowance), self._place(at))))
        self.comparisons += 1
        self.witnessed += 1

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def add(self, other: "Ledger") -> None:
        """Take in the record of another sample."""
        self.comparisons += other.comparisons
        self.witnessed += other.witnessed
        for finding in other.worst.values():
            self._judge(finding)
        for sentence in other.notes:
            self.note(sentence)

    def report(self) -> Report:
        worst = tuple(sorted(self.worst.values(), key=lambda finding: -finding.error / finding.bound))
        return Report(worst, self.comparisons, self.witnessed, tuple(self.notes))


def _relative_errors(values: Array, expected: Any, sizes: Any) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(abs(values - expected) / (np.asarray(sizes) + FLOOR))
