"""Formulas as text in the language of claims, and that text as LaTeX in the order in which it was written."""

import re
from typing import Any

import sympy as sp
from sympy.printing.latex import greek_letters_set
from sympy.printing.str import StrPrinter

from ..calculus import Unknown
from ..source import FormulaError
from ..syntax import Node, parse_expression
from .relations import parse_relation

_GREEK = {*greek_letters_set, "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega"} - {
    "omicron"
}
_SIGNS = {"<=": r"\le", ">=": r"\ge"}


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Infinity(self, _: sp.Expr) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: sp.Expr) -> str:
        return "-inf"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Rational(self, number: sp.Rational) -> str:
        return decimal(number)

    def _print_Function(self, call: Any) -> str:
        name = call.func.__name__
        return f"{name if isinstance(call, Unknown) else name.lower()}({self.stringify(call.args, ', ')})"

    _print_Max = _print_Min = _print_Function

    def _print_Sum(self, total: Any) -> str:
        text = self._print(total.function)
        for limits in total.limits:
            text = f"{type(total).__name__.lower()}({text}, {self.stringify(limits, ', ')})"
        return str(text)

    _print_Integral = _print_Sum


def decimal(number: sp.Rational) -> str:
    """Exactly: as a decimal if it has one that is not a simple fraction, and otherwise as a fraction."""
    places = next((k for k in range(number.q.bit_length() + 1) if 10**k % number.q == 0), None)
    if not places or (number.q <= 8 and number.q != 5):
        return str(number)
    digits = str(abs(number.p) * 10**places // number.q)
    if places - len(digits) > 6:
        return f"{'-' * (number.p < 0)}{digits}e-{places}"
    digits = digits.zfill(places + 1)
    return f"{'-' * (number.p < 0)}{digits[:-places]}.{digits[-places:]}"


def text(expression: sp.Expr) -> str:
    return str(_Printer().doprint(expression)).replace("**", "^")


def latex(formula: str, mark: tuple[int, int] | None = None) -> str:
    """An expression, equation or inequality, with a box around the parts within `mark`."""
    writer = _Latex(mark)
    try:
        if not re.search("[=<>≤≥≈]", formula):
            return writer.write(parse_expression(formula))
        relation = parse_relation(formula)
    except FormulaError:
        return rf"\text{{{re.sub(r'[^A-Za-z0-9 .,;:=+*/()-]', ' ', formula)}}}"
    return f"{writer.write(relation.left)} {_SIGNS.get(relation.sign, relation.sign)} {writer.write(relation.right)}"


def _name(name: str, *indices: str) -> str:
    if name == "inf":
        return r"\infty"
    found = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)
    stem, label = found.groups() if found and (len(found[1]) == 1 or found[1] in _GREEK) else (name, "")
    plain = stem.replace("_", r"\_")
    stem = "\\" + stem if stem in _GREEK else stem if len(stem) == 1 else rf"\operatorname{{{plain}}}"
    if label == "star":
        stem, label = f"{{{stem}^*}}", ""
    below = ",".join([*(part if part.isdigit() else _name(part) for part in label.split("_") if part), *indices])
    return f"{{{stem}_{{{below}}}}}" if below and "_{" in below else f"{stem}_{{{below}}}" if below else stem


class _Latex:
    def __init__(self, mark: tuple[int, int] | None) -> None:
        self.mark = mark

    def _marked(self, node: Node) -> bool:
        return self.mark is not None and self.mark[0] <= node.span[0] and node.span[1] <= self.mark[1]

    def write(self, node: Node, enclose: tuple[str, ...] = ()) -> str:
        body = rf"\boxed{{{_Latex(None).write(node)}}}" if self._marked(node) else self._plain(node)
        return rf"\left({body}\right)" if node.kind in enclose else body

    def _plain(self, node: Node) -> str:
        children = node.children
        match node.kind:
            case "number":
                return re.sub(r"[eE]\+?(-?\d+)", r" \\cdot 10^{\1}", node.text)
            case "name":
                return _name(node.text)
            case "index":
                return _name(node.text, *map(self.write, children))
            case "negative":
                return f"-{self.write(children[0], ('sum', 'negative'))}"
            case "sum":
                terms = [self.write(child, ("sum",)) for child in children]
                joints = ("" if i == 0 or c.kind == "negative" else "+ " for i, c in enumerate(children))
                return " ".join(joint + term for joint, term in zip(joints, terms, strict=True))
            case "product":
                top = self._factors([child for child in children if child.kind != "reciprocal"])
                bottom = [child for child in children if child.kind == "reciprocal"]
                below = self._factors([child.children[0] for child in bottom])
                return rf"\frac{{{top}}}{{{below}}}" if bottom else top
            case "power":
                base = self.write(children[0], ("sum", "negative", "product", "power"))
                return f"{{{base}}}^{{{self.write(children[1])}}}"
            case "call":
                return self._call(node)
        return rf"\left({', '.join(map(self.write, children))}\right)"

    def _factors(self, nodes: list[Node]) -> str:
        if len(nodes) == 1:
            return self.write(nodes[0])
        parts = [self.write(node, ("sum", "negative") if i else ("sum",)) for i, node in enumerate(nodes)]
        return "".join(("" if not i else r" \cdot " if p[0].isdigit() else r" \, ") + p for i, p in enumerate(parts))

    def _call(self, node: Node) -> str:
        first, *rest = map(self.write, node.children)
        body = self.write(node.children[0], ("sum",))
        match node.text, rest:
            case "sqrt", []:
                return rf"\sqrt{{{first}}}"
            case "abs", []:
                return rf"\left|{first}\right|"
            case "exp", [] if len(first) < 60 and r"\frac" not in first:
                return f"e^{{{first}}}"
            case "sum", [variable, low, high]:
                return rf"\sum_{{{variable} = {low}}}^{{{high}}} {body}"
            case "integral", [variable, low, high]:
                return rf"\int_{{{low}}}^{{{high}}} {body} \, d{variable}"
            case "limit", [variable, point]:
                return rf"\lim_{{{variable} \to {point}}} {body}"
            case "derivative", [_, *_]:
                order = f"^{{{len(rest)}}}" if len(rest) > 1 else ""
                return rf"\frac{{\partial{order} {body}}}{{{' '.join(chr(92) + 'partial ' + x for x in rest)}}}"
        return rf"{_name(node.text)}\left({', '.join([first, *rest])}\right)"
