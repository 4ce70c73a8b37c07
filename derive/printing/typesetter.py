"""The layout of a formula's parts: fractions, scripts, brackets and operators.

One walk over the syntax tree decides it, and a `Markup` says how each piece is spelt.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..language.syntax import PRIME, Node, Span
from .markup import LETTERS, SIGNS, STATISTICS, Markup
from .widths import LONGEST_EXPONENT, is_tall, width_of

ONE = Node("number", "1", span=(-1, -1))
_SCRIPTED = (
    *("sqrt", "abs", "exp", "sum", "integral", "limit", "later", "derivative", "substitute", "risk_neutral"),
    *("inv", "eye", "indicator", "given", "forward_measure"),
)
"""Calls that are not set as a name and its arguments."""


@dataclass(frozen=True)
class Typesetter:
    markup: Markup
    marks: Sequence[Span] = ()
    text: str = ""
    """The formula, which the marks and the nodes' spans refer to."""
    small: bool = False
    """In an exponent or a subscript, where a fraction takes a slash."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Markup that stands for parts of the formula, by their text without spaces."""

    def put(self, layout: str, *pieces: str) -> str:
        return self.markup.layouts[layout].format(*pieces)

    def row(self, *pieces: str) -> str:
        return self.put("row", "".join(pieces))

    def script(self, node: Node) -> str:
        return replace(self, small=True).set(node)

    def fence(self, body: str, pair: str = "()") -> str:
        tall = any(word in body for word in ("frac", "sum", "int_", "∑", "∫", "left"))
        return self.put("fence" if tall else "tight", pair[0], body, pair[1])

    def listed(self, pieces: Sequence[str]) -> str:
        return self.row(self.markup.operator(",").join(pieces))

    def name(self, name: str, *indices: str, above: str = "") -> str:
        """`kappa1` is κ₁, `r1_0` has two subscripts, `pi_star` a star, `dW1` is a differential, `long_rate` words."""
        markup = self.markup
        if name.endswith(PRIME):
            return self.row(self.name(name[:-1], *indices, above=above), markup.operator("′"))
        if (found := re.fullmatch(r"d([^\W\d_]+)(.*)", name)) and (len(found[1]) == 1 or found[1] in LETTERS):
            return self.row(markup.letter("d"), self.name(found[1] + found[2], *indices, above=above))
        found = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)
        symbol = found and (len(found[1]) == 1 or found[1] in LETTERS)
        stem, label = found.groups() if found and (symbol or found[2].isdigit()) else (name, "")
        labels = [part for part in label.split("_") if part]
        if "star" in labels:
            labels = [part for part in labels if part != "star"]
            above = self.row(markup.operator("∗"), above)
        base = markup.letter(LETTERS.get(stem, stem)) if symbol else markup.word(stem.replace("_", " "))
        below = [*(markup.number(p) if p.isascii() and p.isdigit() else self.name(p) for p in labels), *indices]
        return markup.scripted(base, self.listed(below) if below else "", above)

    def marked(self, node: Node) -> bool:
        return any(max(start, 0) <= node.span[0] and node.span[1] <= end for start, end in self.marks)

    def set(self, node: Node, enclose: tuple[str, ...] = ()) -> str:
        if self.marked(node):
            return self.put("mark", Typesetter(self.markup, small=self.small).set(node, enclose))
        signed = node.kind == "product" and "negative" in enclose and _is_signed(node)
        return self.fence(self._bare(node)) if signed or node.kind in enclose else self._bare(node)

    def terms(self, node: Node) -> list[str]:
        """The terms of a sum, each with its sign."""
        pieces = []
        for index, term in enumerate(node.children if node.kind == "sum" else [node]):
            whole = self.marked(term) or self.marked(node)
            inner = Typesetter(self.markup, small=self.small) if whole else self
            sign = inner.sign(term, index)
            body = inner.set(term.children[0] if term.kind == "negative" else term, ("sum", "negative") if sign else ())
            pieces.append(self.put("mark", (self.row("") if index else "") + sign + body) if whole else sign + body)
        return pieces

    def sign(self, term: Node, index: int) -> str:
        """That which stands before a term of a sum. A first term that is positive has none."""
        if term.kind != "negative" and not index:
            return ""
        sign = self.markup.operator("−" if term.kind == "negative" else "+")
        return self.put("mark", self.row("") + sign + self.row("")) if self._touches(term) else sign

    def _touches(self, term: Node) -> bool:
        """Whether a mark is on a term's sign, which no node of its own stands for."""
        start = (term.children[0] if term.kind == "negative" else term).span[0]
        sign = len(self.text[:start].rstrip("([{ \n")) - 1
        return self._overlaps(sign, sign + 1)

    def _overlaps(self, start: int, end: int) -> bool:
        return any(low < end and high > start for low, high in self.marks)

    def _spelt(self, node: Node) -> str:
        return self.spellings.get("".join(self.text[slice(*node.span)].split()), "") if self.spellings else ""

    def _bare(self, node: Node) -> str:
        markup, children = self.markup, node.children
        if spelt := self._spelt(node):
            return spelt
        match node.kind:
            case "number":
                digits, _, power = node.text.lower().partition("e")
                if not power:
                    return markup.number(digits)
                exponent = self.row(markup.operator("−") * (int(power) < 0), markup.number(str(abs(int(power)))))
                scale = self.put("sup", markup.number("10"), exponent)
                return self.row(markup.number(digits), markup.operator("·"), scale)
            case "name" | "index":
                return self.name(node.text, *map(self.script, children))
            case "sum" | "negative":
                return self.row(*self.terms(node))
            case "product":
                return self.product(children)
            case "power":
                return self._raised(children[0], self.script(children[1]))
            case "call":
                return self._call(node)
            case "transpose":
                return self._raised(children[0], markup.operator("⊤"))
            case "comparison":
                sign = markup.operator(SIGNS.get(node.text, node.text))
                return self.row(self.set(children[0]), sign, self.set(children[1]))
            case "tuple" if self.text[node.span[0] : node.span[0] + 1] == "[":
                return self._matrix([row.children if row.kind == "tuple" else (row,) for row in children])
        return self._arguments(node)

    def _raised(self, base: Node, exponent: str) -> str:
        spelt = self._spelt(base)
        if spelt and "^" not in spelt and base.kind == "name":
            return f"{spelt}^{{{exponent}}}"
        if base.kind in ("name", "index") and not spelt and not self.marked(base) and "star" not in base.text:
            return self.name(base.text, *map(self.script, base.children), above=exponent)
        tall = base.kind == "call" and base.text in ("exp", "sum", "integral", "derivative", "limit", "inv")
        enclosed = ("sum", "negative", "product", "power", "transpose", *["call"] * tall)
        return self.put("sup", self.set(base, enclosed), exponent)

    def _matrix(self, rows: Sequence[Sequence[Node]]) -> str:
        cells = ((self.put("cell", self.set(entry)) for entry in row) for row in rows)
        return self.put("matrix", "".join(self.put("matrix row", self.put("between cells").join(row)) for row in cells))

    def product(self, factors: Sequence[Node]) -> str:
        """What stands after the last divisor, as dt does, stays beside the fraction, and so does what is tall."""
        last = max((i for i, factor in enumerate(factors) if factor.kind == "reciprocal"), default=-1)
        if last < 0:
            return self._factors(factors)
        top = [factor for factor in factors[:last] if factor.kind != "reciprocal"]
        bottom = [factor.children[0] for factor in factors if factor.kind == "reciprocal"]
        sign = ""
        if top[0].kind == "negative" and not self._overlaps(top[0].span[0], top[0].children[0].span[0]):
            sign = self.markup.operator("−")
            top[0] = top[0].children[0]
        cut = next((i for i, factor in enumerate(top) if is_tall(factor) and not self.small), len(top))
        cut = len(top) if any(map(is_tall, bottom)) else cut
        top, beside = top[:cut] or [ONE], [*top[cut:], *factors[last + 1 :]]
        if self.small:
            below = self.set(bottom[0], ("sum", "product")) if len(bottom) == 1 else self.fence(self._factors(bottom))
            above = self.set(top[0], ("sum",)) if len(top) == 1 else self._factors(top)
            fraction = self.row(above, self.markup.operator("/"), below)
            fraction = self.fence(fraction) if beside else fraction
        else:
            fraction = self.put("over", self._factors(top), self._factors(bottom))
        after = (self._joint(factor) + self.set(factor, ("sum", "negative")) for factor in beside)
        return self.row(sign, fraction, *after)

    def _joint(self, factor: Node) -> str:
        while factor.kind in ("power", "product"):
            factor = factor.children[0]
        return self.markup.operator("·") if factor.kind == "number" else self.put("space")

    def _factors(self, factors: Sequence[Node]) -> str:
        if len(factors) == 1:
            return self.set(factors[0])
        pieces = []
        for index, factor in enumerate(factors):
            open_ended = factor.text in ("sum", "limit") and factor.kind == "call" and index + 1 < len(factors)
            enclose = ("sum", *["negative"] * (index > 0), *["call"] * open_ended, *["product"] * self.small)
            pieces.append((self._joint(factor) if index else "") + self.set(factor, enclose))
        return self.row(*pieces)

    def _is_ordinary_call(self, node: Node) -> bool:
        return node.kind == "call" and node.text not in _SCRIPTED and not self.marked(node)

    def _is_function_of(self, node: Node, variable: str) -> bool:
        return self._is_ordinary_call(node) and list(map(self.script, node.children)) == [variable]

    def _arguments(self, node: Node, pair: str = "()") -> str:
        return self.fence(self.listed(list(map(self.set, node.children))), pair)

    def _call(self, node: Node, above: str = "", below: str = "") -> str:
        markup, (subject, *others) = self.markup, node.children
        first = self.set(subject)
        body = self.set(subject, ("sum", "negative"))
        space = self.put("space")
        match node.text, list(map(self.script, others)):
            case "sqrt", []:
                return self.put("root", first)
            case "inv", []:
                return self._raised(subject, self.row(markup.operator("−"), markup.number("1")))
            case "eye", []:
                return self.put("sub", markup.letter("I"), first)
            case "indicator", [regime]:
                return self.put("sub", markup.letter("𝟙"), self.row(first, markup.operator("="), regime))
            case "given", [date] if self._is_ordinary_call(subject) and subject.text in STATISTICS:
                return self._call(subject, above, date)
            case "forward_measure", [date] if self._is_ordinary_call(subject):
                return self._call(subject, date, below)
            case "abs", []:
                return self.fence(first, "||")
            case "exp", [] if width_of(subject) <= LONGEST_EXPONENT:
                return self.put("sup", markup.letter("e"), self.script(subject))
            case "sum", [variable, low, high]:
                start = self.row(variable, markup.operator("="), low)
                return self.row(self.put("limits", markup.operator("∑"), start, high), space, body)
            case "integral", [variable, low, high]:
                sign = self.put("both", markup.operator("∫"), low, high)
                return self.row(sign, body, space, markup.letter("d"), variable)
            case "limit", [variable, point]:
                tendency = self.row(variable, markup.operator("→"), point)
                return self.row(self.put("under", markup.operator("lim"), tendency), space, body)
            case "substitute", [variable, value]:
                return self.put("sub", self.fence(first, "[]"), self.row(variable, markup.operator("="), value))
            case "later", [horizon]:
                date = self.row(markup.letter("t"), markup.operator("+"), horizon)
                if subject.kind == "name" and not self.marked(subject):
                    return self.name(subject.text, date)
                if self._is_ordinary_call(subject) and subject.text not in STATISTICS:
                    return self.row(self.name(subject.text, date), self._arguments(subject))
                return self.put("sub", self.fence(first, "[]"), date)
            case "derivative", [variable] if self._is_function_of(subject, variable):
                bracket = self.fence(self.set(subject.children[0]))
                return self.row(self.name(subject.text), markup.operator("′"), bracket)
            case "derivative", [_, *_] as variables:
                partial = markup.operator("∂")
                count = len(variables)
                raised = self.put("sup", partial, markup.number(str(count))) if count > 1 else partial
                if count > 1 and len(set(variables)) == 1:
                    variables = [self.put("sup", variables[0], markup.number(str(count)))]
                top = self.set(subject, ("sum", "negative", "product"))
                return self.put("over", self.row(raised, top), self.row(space.join(partial + x for x in variables)))
            case "risk_neutral", [] if self._is_ordinary_call(subject):
                return self._call(subject, markup.letter("Q"))
        if node.text in STATISTICS:
            word = markup.word(STATISTICS[node.text])
            word = self.put("sub", word, below) if below else word
            return self.row(self.put("sup", word, above) if above else word, self._arguments(node, "[]"))
        head = self.name("chi", above=markup.number("2")) if node.text == "chi2" else self.name(node.text, above=above)
        if self._overlaps(node.span[0], node.span[0] + len(node.text)):
            head = self.put("mark", head)
        return self.row(head, self._arguments(node))


def _is_signed(node: Node) -> bool:
    return node.kind == "negative" or (node.kind == "product" and _is_signed(node.children[0]))
