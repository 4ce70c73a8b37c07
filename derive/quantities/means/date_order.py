"""Which of two dates is the earlier, from what is known of them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import sympy as sp

from ..calculus import UnavailableError

MAX_LINKS = 3
"""In a chain of known inequalities."""


class UnorderedDatesError(UnavailableError):
    """The result depends on the sign of `gap`, which is not known."""

    def __init__(self, gap: sp.Expr) -> None:
        super().__init__("it is not clear which of two dates is the later; say so under `assume`")
        self.gap = gap


class OutOfOrderError(UnavailableError):
    """With its dates in this order, what was asked for has no meaning."""


@dataclass(frozen=True)
class DateOrder:
    """Symbols are times, which are not negative, unless they are `signed`. Nor is any of `gaps`."""

    gaps: tuple[sp.Expr, ...] = ()
    values: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    signed: frozenset[sp.Symbol] = frozenset()

    def between(self, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> "DateOrder":
        """Within a sum or an integral."""
        gaps = (*self.gaps, variable - low, *([high - variable] if high is not sp.oo else []))
        return replace(self, gaps=gaps, signed=self.signed | {variable})

    def knows(self, gap: sp.Expr) -> bool:
        """Whether it is a sum of times, of known gaps and of a positive number, and so not negative."""
        wanted = self._terms(gap)
        if self._is_sum_of_times(wanted):
            return True
        known = [terms for terms in map(self._terms, dict.fromkeys(self.gaps)) if not self._is_sum_of_times(terms)]
        for links in range(1, MAX_LINKS + 1):
            for chain in combinations(known, links):
                rest = wanted.copy()
                for terms in chain:
                    rest.subtract(terms)
                if self._is_sum_of_times(rest):
                    return True
        return False

    def precedes(self, first: sp.Expr, second: sp.Expr) -> bool:
        """True if `first` is no later than `second`, and otherwise False if it is no earlier."""
        if first == 0 or first == second or self.knows(second - first):
            return True
        if second == 0 or self.knows(first - second):
            return False
        raise UnorderedDatesError(sp.expand(second - first))

    def latest(self, dates: Sequence[sp.Expr]) -> sp.Expr:
        """It asks nothing of the order of the others if one is known to follow them all."""
        for date in dates:
            if all(other in (0, date) or self.knows(date - other) for other in dates):
                return date
        return self.ascending(dates)[-1]

    def ascending(self, dates: Iterable[sp.Expr]) -> list[sp.Expr]:
        ordered: list[sp.Expr] = []
        for date in dates:
            ordered.insert(sum(self.precedes(other, date) for other in ordered), date)
        return ordered

    def _terms(self, gap: sp.Expr) -> Counter[sp.Expr]:
        return Counter(dict(sp.expand(gap.xreplace(self.values)).as_coefficients_dict()))

    def _is_sum_of_times(self, terms: Mapping[sp.Expr, int]) -> bool:
        return all(
            weight == 0 or (weight > 0 and all(map(self._is_time, sp.Mul.make_args(term))))
            for term, weight in terms.items()
        )

    def _is_time(self, factor: sp.Expr) -> bool:
        return bool(factor.is_nonnegative or (factor.is_Symbol and factor not in self.signed))
