"""The valuation date of a claim, and the claim with its dates written as the claims language has them.

There the valuation date is called t, or is 0 if t is not mentioned. A text may value at s and look ahead to t, so its
times are renamed.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ....language.syntax import Node
from ...trees import (
    ONE,
    ZERO,
    call,
    calls,
    elapsed,
    expression,
    is_call,
    name,
    names,
    rewrite,
    same,
    substitute,
    template,
    tidied,
    total,
    written,
)
from ..source.tokens import UnreadableError
from .meanings import NOW, Abbreviation, Model
from .moment_operators import MOMENTS
from .scope import TIMES, Scope

MAX_NODES = 50_000
STATISTICS = (*dict.fromkeys(MOMENTS.values()), "price")

_T = name("t")
_PRICES = ("discount", "spot", "forward")
_CERTAIN = ("A", "A_of_rate", "forward_drift", "forward_volatility")
RATES_OF_CHANGE = ("drift", "volatility", "instantaneous_variance", "instantaneous_covariance")


def written_out(node: Node, where: Mapping[str, Abbreviation]) -> Node:
    """With no abbreviation in it."""
    count = 0

    def expanded(part: Node) -> Node | None:
        nonlocal count
        count += 1
        if count > MAX_NODES:
            raise UnreadableError(f"with its definitions written out it is past the limit of {MAX_NODES:,} symbols")
        found = where.get(part.text) if part.kind in ("name", "call") else None
        if found is None or len(found.parameters) != len(part.children):
            return None
        others = {key: value for key, value in where.items() if key != part.text and key not in found.parameters}
        is_nested = names(found.body) & others.keys() or calls(found.body, *others)
        body = written_out(found.body, others) if is_nested else found.body
        result = substitute(body, dict(zip(found.parameters, part.children, strict=True)))
        count += sum(1 for _ in result.walk())
        return result

    return rewrite(node, expanded)


def all_written_out(nodes: Sequence[Node], where: Mapping[str, Abbreviation]) -> Node:
    """The same for several, as one tree."""
    return Node("tuple", children=tuple(written_out(node, where) for node in nodes))


@dataclass(frozen=True)
class _Dated:
    subject: Node
    date: Node
    random: bool
    """Whether it stands within a moment."""
    along_path: bool = False
    """Whether an integral or a sum runs over its date."""


def _dated(node: Node, model: Model, random: bool = False, bound: Mapping[str, Node] | None = None) -> Iterator[_Dated]:
    """All that has a date. In an integral or a sum that is the first, and a shock has its period's start."""
    if is_call(node, "at"):
        subject, date = node.children
        if not (subject.text == "duration" or (subject.text[:1] == "B" and subject.kind == "call")):
            early = model.discrete and subject.kind == "name" and is_shock(subject.text, model) and not same(date, NOW)
            along_path = bool(names(date) & (bound or {}).keys()) and subject.text not in _CERTAIN
            date = substitute(date, bound or {})
            yield _Dated(subject, tidied(template("d - 1", d=date)) if early else tidied(date), random, along_path)
    elif is_call(node, "integral", "sum"):
        body, variable, low, _ = node.children
        yield from _dated(body, model, random, {**(bound or {}), variable.text: low})
    else:
        for child in node.children:
            yield from _dated(child, model, random or is_call(node, *STATISTICS), bound)


def is_shock(text: str, model: Model) -> bool:
    return text == "m" or text in model.shocks or (text in model.arrays and model.arrays[text].role == "shock")


def _earliest(dates: Sequence[Node]) -> Node:
    """Of t - 1, t and t + n, the first. Of dates that cannot be ordered, t, or else the first that is one name."""
    offsets = {written(date): expression(elapsed(_T, date)) for date in dates}
    fixed = [date for date in dates if offsets[written(date)].is_Integer]
    if fixed:
        return min(fixed, key=lambda date: int(offsets[written(date)]))
    if shifted := [date for date in dates if "t" in names(date) and date.kind == "sum"]:
        return next((date for date in shifted if offsets[written(date)].could_extract_minus_sign()), _T)
    return next((date for date in dates if date.kind == "name"), ZERO)


class Dating:
    """`finished` rewrites any formula that goes with the sides from which this was made."""

    def __init__(self, sides: Sequence[Node], scope: Scope) -> None:
        self.model, trace = scope.glossary.model, scope.trace
        whole = all_written_out(sides, trace.where)
        self.dated = list(_dated(whole, self.model))
        at_origin = any(x.subject.text in _PRICES and same(x.date, ZERO) for x in self.dated)
        if not (at_origin or scope.glossary.fitted or trace.market):  # A is then the same on every date, as B is
            self.dated = [x for x in self.dated if x.subject.text not in ("A", "A_of_rate")]
        self.stationary = False
        self.now = self._valuation_date(whole, scope)
        self.fitted = scope.glossary.fitted or trace.market or (at_origin and not same(self.now, ZERO))
        variables = {part.text for node in calls(whole, "derivative", "limit") for part in node.children[1:]}
        self._rate_is_held = self.fitted and "short_rate" in variables
        bound = {node.children[1].text for node in calls(whole, "integral", "sum")}
        self._maturity = self._term_to_maturity(names(whole) - bound, variables, scope)
        self.renaming = self._renaming(names(whole, *(body.body for body in trace.where.values())))
        self.today = ZERO if same(self.now, ZERO) else _T

    def _valuation_date(self, whole: Node, scope: Scope) -> Node:
        """That on which a moment is conditional; or else the first on which a price or the state is taken as known."""
        known = [node.children[1] for node in calls(whole, "given") if not same(node.children[1], NOW)]
        outside = [x.date for x in self.dated if not x.random and not same(x.date, NOW)]
        if later := [date for date in known or outside if not same(date, ZERO)]:
            return _earliest(later)
        if known:
            return ZERO
        times = {part.text for part in whole.walk(outside=STATISTICS) if part.kind == "name"}
        times &= {*TIMES, *scope.trace.times}
        times -= {node.children[1].text for node in calls(whole, "integral", "sum")} - {"t"}
        times -= {"u"} - scope.trace.times  # a transform's argument, unless it stands where a time must
        if any(x.random for x in self.dated):
            return self._date_of_moments(whole, scope, times, bool(outside))
        terms = (x.subject.children[0] for x in self.dated if x.subject.children)
        grows = any(expression(term).diff(sp.Symbol("t", real=True)).is_positive for term in terms)
        has_state = any(x.subject.kind == "name" and same(x.date, NOW) for x in self.dated)
        moves = calls(whole, *RATES_OF_CHANGE) or ("t" in times and has_state)
        return ZERO if (outside or grows) and not moves else _T

    def _date_of_moments(self, whole: Node, scope: Scope, times: set[str], names_origin: bool) -> Node:
        """Where no moment says what it is conditional on. `times` are those that stand outside the moments."""
        dates = [x.date for x in self.dated if x.random and not same(x.date, NOW)]
        starts = [name(x) for x in sorted(times - names(*dates) - {"tau", "n", "T", NOW.text})]
        starts += [node.children[2] for node in calls(whole, "integral") if calls(node, "at")]
        has_state = any(not x.random and x.subject.kind == "name" for x in self.dated)
        of_shocks = all(x.subject.kind == "name" and is_shock(x.subject.text, self.model) for x in self.dated)
        after_t = "t" not in times and any(date.kind == "sum" and "t" in names(date) for date in dates)
        if starts and dates and starts[0].kind != "sum":
            likeliest = written(starts[0])
        elif names_origin:
            likeliest = "0"
        elif after_t and (has_state or of_shocks or not any(same(date, _T) for date in dates)):
            likeliest = "t"
        else:
            likeliest = "stationary" if after_t or not dates or not (times or has_state) else "0"
        others = ["0", "stationary", *["t"] * after_t] if dates else []
        chosen = scope.choose("date", *dict.fromkeys([likeliest, *others]))
        self.stationary = chosen == "stationary"
        if not self.stationary:
            return template(chosen)
        return first if dates and not same(first := _earliest(dates), ZERO) else _T

    def _term_to_maturity(self, held: set[str], variables: set[str], scope: Scope) -> dict[str, Node]:
        """Where a formula has both tau and T, tau is the time from the valuation date to T."""
        if self.model.discrete or not {"tau", "T"} <= held:
            return {}
        start = _T if "t" in held or self.now.kind != "number" else ZERO
        if "tau" not in scope.glossary.notated:
            scope.trace.guesses["tau"] = "where.'\\tau' = \"T - t\""
        return {"T": total([start, name("tau")])} if "tau" in variables else {"tau": elapsed(start, name("T"))}

    def _renaming(self, held: set[str]) -> dict[str, Node]:
        held = held | names(*self._maturity.values())
        spare = (*"Tsu", *(f"s{number}" for number in range(len(held) + 1)))
        fresh = name(next(x for x in spare if x not in held and x not in self.model.spec.names))
        if same(self.now, _T) or (self.now.kind == "number" and "t" not in held):
            return {}
        if self.now.kind == "number":
            return {"t": fresh}
        if self.now.kind == "name":
            return {self.now.text: _T, "t": fresh} if "t" in held else {self.now.text: _T}
        offset = elapsed(_T, self.now)
        if "t" in names(offset):
            raise UnreadableError(f"the valuation date {written(self.now)} is not read")
        return {"t": tidied(template("t - offset", offset=offset))}

    @property
    def note(self) -> str:
        changes = [f"{old} is {written(new)}" for old, new in self.renaming.items()]
        return f"The text's {' and its '.join(changes)} here." if changes else ""

    @property
    def looks_ahead(self) -> bool:
        """Whether something random stands outside every moment, a time that is not fixed after the valuation date."""
        dates = (x.date for x in self.dated if not x.random and not same(x.date, NOW))
        gaps = [elapsed(self.now, date) for date in dates if not same(date, ZERO)]
        state_at_origin = any(x.subject.kind == "name" and not x.random and same(x.date, ZERO) for x in self.dated)
        moved = any(x.subject.kind == "name" and not x.random and not same(x.date, ZERO) for x in self.dated)
        if any(x.along_path and not x.random for x in self.dated):
            return True
        return any(names(gap) for gap in gaps) or (state_at_origin and moved and not same(self.now, ZERO))

    @property
    def from_the_start(self) -> bool:
        """Whether the claim is about the initial state: it is valued at 0, and does not give the state there."""
        named = any(x.subject.kind == "name" and not x.random and x.subject.text != "short_rate" for x in self.dated)
        rate = any(x.subject.text == "short_rate" and not x.random for x in self.dated)
        return same(self.now, ZERO) and bool(self.dated) and (self.fitted or not (named or rate))

    def renamed(self, text: str) -> str:
        new = self.renaming.get(text)
        return new.text if new is not None and new.kind == "name" else text

    def finished(self, node: Node, parameters: Sequence[str] = ()) -> Node:
        """`parameters` are those of the abbreviation whose body this is."""
        node = substitute(node, {key: value for key, value in self._maturity.items() if key not in parameters})
        renaming = {old: new for old, new in self.renaming.items() if new.kind == "name" or old not in parameters}
        node = substitute(node, {**renaming, NOW.text: self.today})
        free = {self.renamed(parameter) for parameter in parameters}
        node = rewrite(node, lambda part: self._part(part, free))
        rate = self.model.rate_state if not self.fitted else ""
        return rewrite(node, lambda part: replace(part, text=rate) if rate and part.text == "short_rate" else None)

    def _part(self, node: Node, free: set[str]) -> Node | None:
        if is_call(node, "at"):
            subject = node.children[0]
            date = tidied(node.children[1])
            is_today = same(date, self.today) and not names(date) & free
            return (self._process if subject.kind == "name" else self._quantity)(subject, date, is_today)
        if is_call(node, "given"):
            return node.children[0] if same(tidied(node.children[1]), self.today) else None
        if is_call(node, "substitute") and node.children[2].kind == "name" and node.children[2].text not in free:
            subject, variable, value = node.children
            is_a_renaming = names(subject) == {variable.text} and value.text in ("t", "T")
            return substitute(subject, {variable.text: value}) if is_a_renaming else None
        if is_call(node, "derivative"):
            return self._derivative(node)
        is_later = (not same(x.date, self.now) and not same(x.date, NOW) for x in self.dated if x.random)
        if is_call(node, *STATISTICS) and self.stationary and any(is_later):
            return call("stationary", node)
        return None

    def _process(self, subject: Node, date: Node, is_today: bool) -> Node:
        if not self.model.discrete:
            return subject if is_today and (same(date, _T) or subject.text == "m") else call(subject.text, date)
        if is_today and is_shock(subject.text, self.model):
            date = tidied(total([date, ONE]))
        return Node("index", subject.text, (date,))

    def _quantity(self, subject: Node, date: Node, is_today: bool) -> Node:
        model, function = self.model, subject.text
        term = tidied(subject.children[0])
        if function == "zero_option":
            return call(function, *map(tidied, subject.children[:2]), *subject.children[2:])
        if "inf" in names(term):
            term = name("inf")
            is_today = True
        if function == "A_of_rate":
            return self._level_beside_the_rate(term, date, is_today)
        constant = function[0] == "B" or function == "duration" or (function == "A" and not self.fitted)
        others = subject.children[1:]
        undated = Node("index" if model.discrete and function[0] in "AB" else "call", function, (term, *others))
        if constant and not model.spec.knots and not model.spec.functions:
            return undated
        if model.discrete:
            return undated if is_today else call("later", undated, elapsed(self.today, date))
        maturity = tidied(total([date, term]))
        needs_no_date = is_today and (same(date, ZERO) or maturity.kind != "name")
        return undated if needs_no_date else call(function, date, maturity, *others)

    def _level_beside_the_rate(self, term: Node, date: Node, is_today: bool) -> Node:
        """The A that goes with the short rate, which in a fitted model is not the state."""
        model = self.model

        def of(function: str) -> Node:
            return self._quantity(call(function, term), date, is_today)

        if model.rate_state:
            loading = of("B" if len(model.states) == 1 else f"B_{model.rate_state}")
            return template("A - B*shift(date)", A=of("A"), B=loading, date=date) if self.fitted else of("A")
        rate = self._process(name("short_rate"), date, is_today)
        return template("-log(P) - B*r", P=of("discount"), B=of("duration"), r=rate)

    def _derivative(self, node: Node) -> Node | None:
        """By the short rate it is by the state; and by t it holds the short rate, which the fit to a curve moves."""
        subject, *variables = node.children
        by_rate = "short_rate" in names(*variables)
        if not by_rate and not self._rate_is_held:
            return None
        model = self.model
        state = model.rate_state or model.states[0]
        if not model.rate_state and (len(model.states) != 1 or model.short_rate.diff(model.spec.states[0]) != 1):
            raise UnreadableError("the short rate is no state of the model, so nothing is differentiated by it")
        if by_rate:
            return call("derivative", subject, *(substitute(x, {"short_rate": name(state)}) for x in variables))
        if [x.text for x in variables] != ["t"]:
            return None
        return template("derivative(X, t) - derivative(shift(t), t)*derivative(X, x)", X=subject, x=name(state))
