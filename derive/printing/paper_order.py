"""An expression as text in the language of claims, with its terms and signs as a paper would set them.

SymPy writes `-B*theta*(phi - 1)`. Here parameters come before functions of time and those before the state, a sum
starts with a positive term, and a difference is turned the way that is usually positive: `theta*(1 - phi)*B[n]`.
"""

from collections.abc import Sequence

import sympy as sp

from ..algebra.evaluation import real_value
from ..algebra.factoring import size
from .text import Printer, text

_PARAMETER, _TIME, _QUANTITY, _STATE, _SHOCK = range(5)


def quantity(words: str) -> sp.Symbol:
    """A symbol that is written as these words of the claims language, such as `B[n]` or `mean(r)`."""
    return sp.Symbol(words, real=True)


class Writer(Printer):
    """The printer of text, with another order for sums and products."""

    def __init__(self, times: Sequence[sp.Symbol], states: Sequence[sp.Symbol], shocks: Sequence[sp.Symbol]) -> None:
        super().__init__()
        self.times, self.states, self.shocks = times, states, shocks

    def _print_Mul(self, term: sp.Expr) -> str:
        negative, body = self._term(term)
        return f"-{body}" if negative else body

    _print_Pow = _print_Mul

    def _print_exp(self, power: sp.Expr) -> str:
        drawn = sp.factor_terms(power.args[0]) if self._rank(power) <= _TIME else power.args[0]
        return f"exp({self(min(power.args[0], drawn, key=size))})"

    def _rank(self, expression: sp.Expr) -> int:
        def of(x: sp.Symbol) -> int:
            if x in self.states or x in self.shocks:
                return _STATE if x in self.states else _SHOCK
            if x.name.startswith("derivative(") and "(" not in x.name[11:]:  # of an unknown price, by a state
                return _SHOCK
            if x in self.times:
                return _TIME
            return _QUANTITY if x.name.endswith((")", "]")) else _PARAMETER

        return max(map(of, expression.free_symbols), default=-1)

    def _print_Add(self, total: sp.Expr) -> str:
        def order(entry: tuple[sp.Expr, bool, str]) -> tuple[object, ...]:
            term, negative, body = entry
            held = [x for x in sp.ordered(term.free_symbols) if self._rank(x) >= _QUANTITY]
            powers = (factor.as_base_exp()[1] for factor in sp.Mul.make_args(term) if factor.has(*held))
            degree = sum(abs(power) for power in powers if power.is_Integer)
            degree += sum(x.name.count(",") for x in held if self._rank(x) == _SHOCK)
            places = [index for index, x in enumerate((*self.shocks, *self.states)) if x in held]
            places = [] if self._rank(term) == _SHOCK and not term.has(*self.shocks) else places
            places = [index for index, x in enumerate(self.times) if term.has(x)] if dates else places
            is_last = dates and bool(term.is_number)
            is_first = body.startswith(("A[", "A("))
            return is_last, not is_first, self._rank(term), places, degree, negative, size(term), body

        dates = all(term.as_coeff_Mul()[1] in (1, *self.times) for term in total.args)
        terms = sorted(((term, *self._term(term)) for term in total.args), key=order)
        lead = next((index for index, (_, negative, _) in enumerate(terms) if not negative), 0)
        (_, negative, body), *rest = [terms.pop(lead), *terms]
        return "-" * negative + body + "".join(f" {'-' if minus else '+'} {words}" for _, minus, words in rest)

    def _lean(self, total: sp.Expr) -> int:
        """1 if a sum reads best as it is, -1 if turned, and 0 if either will do."""
        signs = [-1 if self._term(term)[0] else 1 for term in total.args]
        if len(set(signs)) > 1 and any(term.is_number or term in self.times for term in total.args):
            typical = {x: 2 if x in self.times else sp.Rational(1, 7) for x in total.free_symbols}
            if not total.has(sp.Sum, sp.Integral) and all(f.func in (sp.exp, sp.log) for f in total.atoms(sp.Function)):
                value = real_value(total, typical) or 0
                return int(value > 0) - int(value < 0)
        return signs[0] if len(set(signs)) == 1 else 0

    def _term(self, term: sp.Expr) -> tuple[bool, str]:
        """Whether it is negative, and the rest."""
        multiple, rest = term.as_coeff_Mul(rational=True)
        factors = [f.as_base_exp() if f.is_Pow else (f, sp.S.One) for f in sp.Mul.make_args(rest) if f != 1]
        leans = {i: self._lean(base) for i, (base, power) in enumerate(factors) if base.is_Add and power.is_Integer}
        for index in sorted(leans, key=lambda index: not leans[index]):
            base, power = factors[index]
            if leans[index] < 0 or (leans[index] == 0 and (multiple < 0 if power.is_odd else _mostly_negative(base))):
                factors[index] = (-base, power)
                multiple = multiple * (-1) ** power
        above, below = list[tuple[int, int, str]](), list[tuple[int, int, str]]()
        for base, power in factors:
            divides = power.is_Rational and power < 0
            words = self._power(base, -power if divides else power)
            last = 2 if isinstance(base, sp.exp | sp.log) or words.startswith("Phi(") else int(words.startswith("("))
            (below if divides else above).append((self._rank(base**power), last, words))
        top, bottom = ([entry[-1] for entry in sorted(side)] for side in (above, below))
        if (decimal := text(abs(multiple))).count("/"):
            top = [str(abs(multiple.p))] * (abs(multiple.p) != 1) + top
            bottom = [str(multiple.q), *bottom]
        elif decimal != "1":
            top.insert(0, decimal)
        divisors = [f"({'*'.join(bottom)})"] if len(bottom) > 1 else bottom
        return bool(multiple < 0), "/".join(["*".join(top) or "1", *divisors])

    def _power(self, base: sp.Expr, power: sp.Expr) -> str:
        if power == sp.S.Half:
            return f"sqrt({self(base)})"
        if power == 1 and not (base.is_Add or base.is_Mul):
            return self(base)
        raised = f"^{self._enclosed(power)}" if power != 1 else ""
        return (self(base) if isinstance(base, sp.Function) else self._enclosed(base)) + raised

    def _enclosed(self, part: sp.Expr) -> str:
        return self(part) if part.is_Symbol or (part.is_Integer and part >= 0) else f"({self(part)})"


def _mostly_negative(total: sp.Expr) -> bool:
    return 2 * sum(bool(term.as_coeff_Mul()[0] < 0) for term in total.args) > len(total.args)
