"""What a text means by A and B, from its own formula for the price: A*exp(-B*r), exp(A - B*r) or exp(A + B'X)."""

import re
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from ....algebra.time_limit import within
from ....language.source import FormulaError
from ....language.syntax import Node
from ...trees import (
    calls,
    expression,
    from_expression,
    is_call,
    name,
    names,
    rewrite,
    same,
    substitute,
    template,
    written,
)
from ..source.atoms import Atoms, walk
from ..source.chains import EQUALS, Chain
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..translate.glossary import Glossary
from ..translate.meanings import NOW, Meaning, Trace, Unknown, quantity
from ..translate.moment_operators import discounting
from ..translate.scope import TIMES, label, labelled, stem_of
from ..translate.translation import Translator
from .passages import SECONDS

_PRICES, _YIELDS = ("P", "p", "B", "b", "Z", "D", "V", "F", "v", "Q"), ("y", "Y", "R")
_LOG_PRICE = Meaning("quantity", {"": template("log(at(discount(term), date))")})


@dataclass(frozen=True)
class PriceFormula:
    formula: Formula
    chain: Chain
    meanings: dict[str, Meaning]
    """Of the price's own letter, and of each function that the formula determines."""
    coefficients: frozenset[str]
    whole: bool
    """Whether it says nothing more than what these mean."""
    of_yield: bool = False

    @property
    def note(self) -> str:
        shown = " ".join(re.sub(r"\\label\{[^{}]*\}", "", self.formula.latex).split()).rstrip(".,")
        return f"The price is written as at {self.formula.place}{f': {shown}' if len(shown) < 70 else ''}."


def price_formula(formula: Formula, chain: Chain, glossary: Glossary) -> PriceFormula | None:
    left, given = chain.sides[0], glossary.notated
    head = [atom for atom in left if atom.text not in ("-", "log", "ln")]
    head = list(head[0].parts[0]) if len(head) == 1 and head[0].kind == "group" else head
    if not head or not head[0].is_letter(*_PRICES, *_YIELDS) or len(head) > 2 or not set(chain.signs) <= set(EQUALS):
        return None
    named = len(head[0].above) == 1 and head[0].above[0].kind == "word"
    letter = labelled(stem_of(head[0]), (label(head[0].above) or "") if named else "")
    for side in chain.sides[1:]:
        is_linear = not any(a.text in ("e", "exp", "log", "ln") for a in walk((*left, *side)))
        if is_linear and not head[0].is_letter("P", "p", *_YIELDS):  # b = B/n names no price
            continue
        function = "spot" if head[0].text in _YIELDS else "discount"
        meaning = _LOG_PRICE if head[0].is_letter("p") and is_linear else quantity(function)
        blind = glossary.copy()
        blind.definitions = {}
        kept = {*given, "P", "p", "f", *_YIELDS}
        blind.quantities = {key: known for key, known in glossary.quantities.items() if key in kept}
        blind.quantities |= {} if letter in given else {letter: meaning}
        try:
            found = within(SECONDS, partial(_solve, Translator(blind, formula, tuple(chain.atoms)), left, side))
        except (UnreadableError, FormulaError, TimeoutError, ArithmeticError, RecursionError):
            continue
        if found is not None:
            meanings, whole = found
            own = {} if letter in given else {letter: meaning}
            return PriceFormula(formula, chain, meanings | own, frozenset(meanings), whole, head[0].text in _YIELDS)
    return None


def _solve(scope: Translator, left: Atoms, right: Atoms) -> tuple[dict[str, Meaning], bool] | None:
    model = scope.glossary.model
    ours = scope.expression(left)
    prices = calls(ours, "at")
    if len(prices) != 1 or prices[0].children[0].text not in ("discount", "spot") or scope.trace.missing:
        return None
    term, date = prices[0].children[0].children[0], prices[0].children[1]
    scope.trace = Trace(times=scope.trace.times)
    theirs = scope.expression(right)
    if any(discounting(mean.children[0]) for mean in calls(theirs, "mean")):
        return ({}, False) if ours is prices[0] and not scope.trace.missing else None
    if calls(theirs, "mean", "integral", "N"):
        return None

    def undated(node: Node) -> Node | None:
        return node.children[0] if is_call(node, "at") and node.children[0].kind == "name" else None

    processes = dict.fromkeys(x.children[0].text for x in calls(theirs, "at") if x.children[0].kind == "name")
    states = [sp.Symbol(state, real=True) for state in processes]
    if not states and prices[0].children[0].text == "spot":
        return None
    log_price = sp.Symbol("log_price", real=True)
    price = written(prices[0])
    as_price = sp.exp(log_price) if prices[0].children[0].text == "discount" else -log_price / expression(term)
    ours_value, value = expression(ours, {price: as_price}), expression(rewrite(theirs, undated))
    if ours_value == sp.exp(log_price):
        ours_value = log_price
        value = sp.log(value)
    if ours_value.diff(log_price).has(log_price):
        return None
    value = sp.expand(sp.expand_log(value / ours_value.diff(log_price), force=True))
    unknown = {sp.Symbol(written(u.node), real=True): u for u in scope.trace.missing if _is_coefficient(u, scope)}
    others = {sp.Symbol(written(u.node), real=True) for u in scope.trace.missing} - unknown.keys()
    parameters = {sp.Symbol(key, real=True) for key in (*model.spec.names, *model.arrays)}
    parts = {_loading(state.name, scope.glossary): value.diff(state) for state in states}
    if not unknown or any(slope.has(*states) for slope in parts.values()) or None in parts:
        return None
    level = "A_of_rate" if "short_rate" in processes else "A"
    constant = sp.expand(value.xreplace(dict.fromkeys(states, sp.S.Zero)))
    parts[f"{level}(term)" if states else "whole"] = constant
    meanings = {}
    times = in_date_and_term(date, term)
    for function, part in parts.items():
        held = [x for x in unknown if part.has(x)]
        is_solvable = len(held) == 1 and not part.free_symbols & (others | parameters)
        if not is_solvable or not (states or unknown[held[0]].node.children):
            continue
        (x,) = held
        logged = part.has(sp.log(held[0]))
        part = part.xreplace({sp.log(x): x})
        if (scale := sp.factor(part.diff(x))).has(x) or unknown[x].name in meanings:
            continue
        target = "-log(at(discount(term), date))" if function == "whole" else f"at({function}, date)"
        solution = from_expression((-sp.Symbol("target") - part.xreplace({x: sp.S.Zero})) / scale)
        solution = substitute(substitute(solution, times), {"target": template(target)})
        arguments = unknown[x].node.children
        by_date = len(arguments) == 1 and same(arguments[0], date) and date.kind == "name"
        dated = len(arguments) == 2 or by_date or (not arguments and term.kind == "sum")
        reading = template("exp(x)", x=solution) if logged else solution
        meanings[unknown[x].name] = Meaning("quantity", {"": reading}, by_date=by_date, dated=dated)
    return (meanings, len(meanings) == len(parts)) if meanings else None


def _is_coefficient(unknown: Unknown, scope: Translator) -> bool:
    """Whether it is a function of the dates alone."""
    times = {*TIMES, *scope.trace.times}
    arguments = unknown.node.children
    bare = not arguments and unknown.name[0] in "ABCab" and unknown.name.rstrip("0123456789")[1:2] in ("", "_")
    return bare or (0 < len(arguments) <= 2 and names(*arguments) <= times and bool(names(*arguments)))


def _loading(state: str, glossary: Glossary) -> str | None:
    model = glossary.model
    if state == "short_rate" and not model.rate_state:
        return "duration(term)" if len(model.states) == 1 else None
    state = model.rate_state if state == "short_rate" else state
    if state in model.arrays or model.states == [state]:
        return "B(term)"
    return f"B_{state}(term)" if state in model.states else None


def in_date_and_term(date: Node, term: Node) -> dict[str, Node]:
    """The formula's own times, in `date` and `term`."""
    times = {date.text: name("date")} if date.kind == "name" else {}
    ends = names(term) - {date.text, NOW.text}
    return times | dict.fromkeys(ends, name("term") if term.kind == "name" else template("date + term"))


def with_rival(first: Meaning, second: Meaning, label: str) -> Meaning:
    """The meaning that a text gave first, with that of a later formula as a choice."""
    if written(first.first) == written(second.first):
        return first
    readings = {key or "first": node for key, node in first.readings.items()}
    return replace(first, readings=readings | {f"as at {label}": second.first}, topic="price")
