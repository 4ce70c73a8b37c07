"""The intermediate form as Python text.

One text serves arrays, floats and duals, since it calls each intrinsic by a name that the runtime binds.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from ... import ir
from ...ir import Assign, Constant, Function, Kind, Name, Require, Result
from ..infix import ATOM, CHOICE, POWER, SUM, Infix, literal, uniform
from .layout import WIDTH

_WITH_CONSTANTS = (
    ir.at_date,
    ir.backwards,
    ir.curve_exponent,
    ir.curve_forward,
    ir.enumerate_atoms,
    ir.integrate,
    ir.invert,
    ir.iterate,
    ir.solve,
    ir.supplied,
    ir.variance,
)
_SYMBOLS = {sp.oo: "math.inf", sp.nan: "math.nan", sp.zoo: "math.nan", sp.pi: "math.pi", sp.E: "math.e"}
_SYMBOLS |= {sp.true: "True", sp.false: "False"}


def string(text: str) -> str:
    return f'"{text}"' if text.isprintable() and not set(text) & set('"\\') else repr(text)


def _definition(head: str, about: str, lines: list[str]) -> str:
    return "\n    ".join([f"def {head} -> Any:", f'"""{about}"""', *lines])


@dataclass(frozen=True)
class Printer(Infix):
    discrete: bool
    prefix: str = "c."
    """What comes before the name of a constant."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """Other names for some intrinsics."""

    def constants(self, parameters: Sequence[Constant], steps: Sequence[Assign]) -> str:
        text = replace(self, prefix="").text
        arguments = ", ".join(f"{parameter.name}: Any" for parameter in parameters)
        lines = [f"{step.target.name} = {text(step.value, CHOICE)}" for step in steps]
        about = "The parameters, and what follows from them alone. The formulas take these as `c`."
        return _definition(f"_constants({arguments})", about, [*lines, "return SimpleNamespace(**locals())"])

    def textbook_constants(self, steps: Sequence[Assign]) -> str:
        lines = [f"{self.text(step.target)} = {self.text(step.value, CHOICE)}" for step in steps]
        about = "Adds the constants of `_textbook`. Its terms cancel, so their sizes fix its `reach` and `limit`."
        return _definition("_textbook_constants(c: Any)", about, lines)

    def function(self, function: Function) -> str:
        symbols = [argument.symbol for argument in function.arguments]
        result = function.result
        if not function.steps and isinstance(result, ir.call) and list(result.args[1:]) == symbols:
            return f"_{function.name} = _{result.args[0]}"
        arguments = "".join(f", {symbol}: Any" for symbol in symbols)
        return _definition(f"_{function.name}(c: Any{arguments})", function.about, list(self.statements(function)))

    def statements(self, function: Function) -> Iterator[str]:
        flags = {argument.symbol for argument in function.arguments if argument.kind is Kind.FLAG}
        read = {symbol for expression in function.expressions() for symbol in expression.free_symbols}
        for step in function.steps:
            if isinstance(step, Assign):
                unread = {x: sp.Symbol("_") for x in step.target.free_symbols - read}
                target = self.text(step.target.xreplace(unread))
                bare = isinstance(step.target, sp.Tuple) and len(step.target) > 1
                yield f"{target[1:-1] if bare else target} = {self.text(step.value, CHOICE)}"
            elif isinstance(step, Require):
                yield f"_require({self.text(step.condition)}, {string(step.message)})"
            else:
                parts = step.condition.args if isinstance(step.condition, sp.And) else [step.condition]
                tests = [self.text(part) for part in sp.ordered(parts) if uniform(part, flags)]
                tests += [f"_all({self.text(part)})" for part in sp.ordered(parts) if not uniform(part, flags)]
                yield f"if {' and '.join(tests)}:"
                lines = ["return"] if step.result == () else self._returned(step.result)
                yield from (f"    {line}" for line in lines)
        yield from self._returned(function.result) if function.result != () or not function.steps else ()

    def _returned(self, result: Result) -> list[str]:
        """One line, or one for each entry."""

        def lines(entry: Result, width: int) -> list[str]:
            text = self.text(entry)
            if len(text) <= width or not isinstance(entry, tuple | Mapping):
                return [text]
            body = []
            for key, inner in entry.items() if isinstance(entry, Mapping) else ((None, inner) for inner in entry):
                label = "" if key is None else f"{key}: "
                first, *rest = lines(inner, width - 4 - len(label))
                body += [f"    {line}" for line in (label + first, *rest)]
                body[-1] += ","
            return [text[0], *body, text[-1]]

        first, *rest = lines(result, WIDTH - 16)
        bare = not rest and isinstance(result, tuple) and len(result) > 1
        return [f"return {first[1:-1] if bare else first}", *rest]

    def text(self, e: Result, needed: int = SUM) -> str:
        if isinstance(e, sp.Tuple | tuple):
            return f"({', '.join(map(self.text, e))}{',' * (len(e) == 1)})"
        if isinstance(e, Mapping):
            return f"{{{', '.join(f'{key}: {self.text(entry)}' for key, entry in e.items())}}}"
        return super().text(e, needed)

    def parts(self, e: sp.Basic) -> tuple[str, int]:
        if isinstance(e, Name):
            return f"partial(_{e}, c)", ATOM
        if e.is_Symbol:
            return self.prefix * isinstance(e, Constant) + e.name, ATOM
        if e in _SYMBOLS:
            return _SYMBOLS[e], ATOM
        if e.is_Number and e >= 0 and literal(e):
            return literal(e), ATOM
        if isinstance(e, sp.Rel | sp.And | sp.Or):
            return self._condition(e), SUM
        if isinstance(e, ir.select) and uniform(e.args[0]):
            condition, a, b = map(self.text, e.args)
            return f"{a} if {condition} else {b}", CHOICE
        return self.arithmetic(e) or (self._call(e), ATOM)

    def power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent.is_Rational and exponent.q == 2:
            root = f"{self.renamed.get('sqrt', '_sqrt')}({self.text(base)})"
            return (root, ATOM) if exponent.p == 1 else (f"{root} ** {exponent.p}", POWER)
        if exponent.is_Integer:
            return f"{self.text(base, ATOM)}{'**' if base.is_Symbol else ' ** '}{exponent}", POWER
        return f"_power({self.text(base)}, {self.text(exponent)})", ATOM

    def _condition(self, e: sp.Basic) -> str:
        if isinstance(e, sp.Rel):
            if e.lhs in (ir.FITTED, ir.KNOTTED) and e.rhs == 0:
                return f"c.{e.lhs}" if e.rel_op == ">" else f"not c.{e.lhs}"
            left, sign, right = (
                (e.reversed.lhs, e.reversed.rel_op, e.lhs) if e.lhs.is_Number else (e.lhs, e.rel_op, e.rhs)
            )
            return f"{self.text(left)} {sign} {self.text(right)}"
        if uniform(e):
            parts = (self.text(part, SUM if isinstance(part, sp.Rel) else ATOM) for part in sp.ordered(e.args))
            return (" and " if isinstance(e, sp.And) else " or ").join(parts)
        return (" & " if isinstance(e, sp.And) else " | ").join(self.text(part, ATOM) for part in sp.ordered(e.args))

    def _call(self, e: sp.Basic) -> str:
        name, arguments = e.func.__name__, [self.text(argument) for argument in e.args]
        if isinstance(e, ir.call):
            return f"_{e.args[0]}({', '.join(['c', *arguments[1:]])})"
        if isinstance(e, _WITH_CONSTANTS):
            arguments = [f"_{a}" if isinstance(a, Name) else text for a, text in zip(e.args, arguments, strict=True)]
            if isinstance(e, ir.supplied):
                arguments[0] = string(e.args[0].name)
            elif isinstance(e, ir.variance):
                arguments.insert(0, "_PeriodLaws" if self.discrete else "_YearLaws")
            elif isinstance(e, ir.integrate) and self.discrete:
                name = "accumulate"
            elif isinstance(e, ir.iterate | ir.solve) and uniform(e.args[-1]):
                name += "d"  # from a fixed start, one run serves every maturity
            arguments.insert(0, "c")
        elif not isinstance(e, (ir.Intrinsic, *ir.ELEMENTARY)):
            raise NotImplementedError(f"a pricer cannot hold the function {name}")
        return f"{'abs' if isinstance(e, sp.Abs) else self.renamed.get(name, f'_{name}')}({', '.join(arguments)})"
