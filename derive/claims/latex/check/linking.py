"""Two sides as a claim: with its dates, with the conditions and the measure of its text, and with any doubts."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from ....language.syntax import Node
from ....printing.text import text
from ...trees import ZERO, applied, calls, is_call, name, names, same, substitute, written
from ..source import prose
from ..source.chains import EQUALS, ORDERS
from ..translate.dating import RATES_OF_CHANGE, STATISTICS, Dating, all_written_out
from ..translate.meanings import NOW, Abbreviation, Model, Trace
from ..translate.moment_operators import SIGNS
from ..translate.scope import TIMES
from .parts import Link, Named, Side
from .site import Site

_CALCULUS = ("integral", "sum", "limit", "derivative")
_DERIVED = (*RATES_OF_CHANGE, *STATISTICS, "instantaneous_correlation", "shift")
_COEFFICIENTS = ("0.5", ".5", "0.25", "1.0", "2.0")
"""Decimals that are no sign of a worked example."""

Order = tuple[Node, str, Node]


def link(site: Site, left: Node, sign: str, right: Node, trace: Trace) -> Link | Named:
    model, glossary = site.glossary.model, site.glossary
    whole = all_written_out([left, right], trace.where)
    derived = trace.derived or _is_derived(whole, model)
    if not derived and sign == "=" and _gives_a_value(left, right):
        dating = Dating([left, right], site.scope(trace))
        return Named(f"{written(dating.finished(left))} = {written(dating.finished(right))}", trace=trace)
    values, orders = _conditions(site, names(whole), trace)
    if times := {key: value for key, value in values.items() if key not in model.spec.names}:
        left, right = (substitute(side, times) for side in whole.children)
    dating = Dating([left, right], site.scope(trace))
    left = dating.finished(left)
    right = dating.finished(right)
    where = _abbreviations(trace, dating)
    held = names(left, right, *(found.body for found in where.values()))
    at = _implied_values(site, dating, trace) | {x: written(value) for x, value in values.items() if x not in times}
    at |= {key: value for key, value in site.settings.at.items() if key in held or key not in TIMES}
    unknown = {symbol.node.text for symbol in trace.unknown if not symbol.node.children}
    dates = [date for node in calls(whole, "at") for date in (*node.children[0].children[:2], node.children[1])]
    free = {dating.renamed(x) for x in (*(unknown - names(*dates)), *site.settings.free)} & held - {"t"}
    assume = [f"{written(dating.finished(a))} {order} {written(dating.finished(b))}" for a, order, b in orders]
    keys = {
        "where": {head: written(found.body) for head, found in where.items()},
        "at": at,
        "assume": [*assume, *site.settings.assume],
        "free": sorted(free),
    }
    doubts = (*trace.doubts, *filter(None, [site.chain.doubt]), *_doubts(site, whole, sign, derived, dating))
    overruled = site.passage.redefined if site.choices.get("names") == "model" else frozenset()
    noted = (trace.used & glossary.notes.keys()) - overruled
    notes = (*(glossary.notes[key] for key in sorted(noted)), *filter(None, [dating.note]))
    return Link(left, sign, right, {key: value for key, value in keys.items() if value}, where, trace, doubts, notes)


def _abbreviations(trace: Trace, dating: Dating) -> dict[str, Abbreviation]:
    where = {}
    for key, found in trace.where.items():
        head = applied(key, [name(dating.renamed(parameter)) for parameter in found.parameters])
        where[written(head)] = replace(found, body=dating.finished(found.body, found.parameters))
    return where


def _is_derived(whole: Node, model: Model) -> bool:
    """Whether it holds anything that follows from the model's equations."""
    dated = [node.children for node in calls(whole, "at")]
    subjects = {subject.text for subject, _ in dated}
    dates = {written(date) for _, date in dated} - {NOW.text}
    priced = any(subject.kind == "call" for subject, _ in dated)
    of_rate = "m" in subjects or ("short_rate" in subjects and len(subjects) > 1)
    named = {"long_rate", *model.spec.where, *(k for k, array in model.arrays.items() if array.role == "abbreviation")}
    return priced or of_rate or len(dates) > 1 or bool(calls(whole, *_DERIVED) or names(whole) & named)


def _gives_a_value(left: Node, right: Node) -> bool:
    """As kappa = 0.2 and r(0) = r_0 do."""
    is_start = is_call(left, "at") and left.children[0].kind == "name" and same(left.children[1], ZERO)
    return is_start or same(left, right) or (left.kind == "name" and not names(right))


def _conditions(site: Site, held: set[str], trace: Trace) -> tuple[dict[str, Node], list[Order]]:
    """The values and the inequalities that are printed beside a claim, of the names that it may depend on."""
    model, values, orders = site.glossary.model, dict[str, Node](), list[Order]()
    conditions = [*site.chain.conditions, *site.conditions]
    is_list = any(not condition.signs for condition in conditions)
    for condition in conditions:
        sides = [site.side(atoms) for atoms in condition.sides] if condition.signs else []
        for first, sign, second in zip(sides, condition.signs, sides[1:], strict=False):
            nodes = [side.node for side in (first, second) if isinstance(side, Side) and not side.trace.where]
            dated = [node.children for side in nodes for node in calls(side, "at")]
            if sign not in (*ORDERS, *EQUALS[: 2 * (not is_list)]) or any(same(date, ZERO) for _, date in dated):
                continue
            known = len(nodes) == 2 and names(*nodes) <= {*held, *model.spec.names, "short_rate", NOW.text}
            if known and sign in EQUALS and nodes[0].kind == "name":
                values[nodes[0].text] = nodes[1]
            elif known and sign in ORDERS and all(subject.kind == "name" for subject, _ in dated):
                only_a_sign = len(names(*nodes)) == 1 and names(*nodes) <= {*TIMES} and not model.discrete
                orders += [] if only_a_sign or not names(*nodes) else [(nodes[0], SIGNS[sign], nodes[1])]
            elif (first.trace.used | second.trace.used) & site.glossary.meanings.keys():
                trace.doubts.append("a condition beside it was not read")
    return values, orders


def _implied_values(site: Site, dating: Dating, trace: Trace) -> dict[str, str]:
    """What the text's setting fixes: the curve, its special case, its measure and the initial state."""
    glossary, model, spec = site.glossary, site.glossary.model, site.glossary.model.spec
    at = {"curve": "any"} if dating.fitted and not model.of_forwards else {}
    if glossary.special and site.scope(trace).choose("names", "text", "model") == "text":
        at |= glossary.special
        if glossary.fitted and not model.of_forwards and len(model.states) == 1:
            at |= {x.name: "0" for x in spec.initial[0].free_symbols}
    if model.prices_of_risk and not _has_prices_of_risk(site, trace):
        at |= dict.fromkeys(model.prices_of_risk, "0")
    if dating.from_the_start:
        free = set() if dating.fitted else set(spec.symbols) - sp.Tuple(*spec.motion).free_symbols
        starts = zip(model.states, spec.initial, strict=True)
        at |= {state: text(spec.written_out(value)) for state, value in starts if value not in free}
    return at


def _has_prices_of_risk(site: Site, trace: Trace) -> bool:
    """A text that has not spoken of them, or whose dynamics are risk-neutral, is judged where they are 0."""
    survey, passage = site.survey, site.passage
    if trace.used & survey.risk_symbols - {key.removesuffix("_own") for key in trace.where}:
        trace.doubts += ["it has a price of risk, though the text's dynamics are risk-neutral"] * passage.neutral
        return True
    if any(law.kind == "kernel" for law in passage.laws) or (passage.two_measures and site.chain in survey.laws):
        return True
    spoken = passage.two_measures or (not passage.neutral and survey.speaks_of_risk(site.formula))
    options = ("real-world", "risk-neutral") if spoken else ("risk-neutral", "real-world")
    return site.scope(trace).choose("measure", *options) == "real-world"


def _doubts(site: Site, whole: Node, sign: str, derived: bool, dating: Dating) -> Iterator[str]:
    if sign != "=":
        yield "an inequality may be a condition and no claim"
    if not derived and not calls(whole, *_CALCULUS) and site.chain not in site.survey.definitions:
        yield "it holds nothing that the model derives, so it may be a condition and no claim"
    if _is_example(whole, site.glossary.model):
        yield "it has the numbers of an example, and the values of its parameters are not known"
    labelled = calls(whole, "forward_measure", "risk_neutral")
    if prose.forward_measure(site.formula) and calls(whole, "mean", "drift", "probability") and not labelled:
        yield "the text speaks of a forward measure, and its symbols name none"
    if dating.looks_ahead:
        yield "it relates what is random on two dates"
    if not same(dating.now, ZERO) and any(same(node.children[-1], ZERO) for node in calls(whole, "given")):
        yield "it holds what is expected at the start beside what is known later"
    if stray := _stray_times(whole, dating):
        yield f"nothing in it says what the time {min(stray)} is"
    if "Delta_t" in names(whole):
        yield "it has a step of time, and may be an approximation"
    takes_limit = dating.stationary or bool(calls(whole, "limit") or {"inf", "long_rate"} & names(whole))
    left, right = whole.children
    explicit = len(site.chain.sides[0]) <= 3 and bool(calls(left, "at", "shift") and names(right) & {*TIMES})
    if words := prose.doubt(site.formula, site.chain.remarks, takes_limit, explicit):
        yield words


def _is_example(whole: Node, model: Model) -> bool:
    numbers = {node.text for node in whole.walk() if node.kind == "number"}
    terms = [term for node in calls(whole, "at") for term in node.children[0].children[:1]]
    numbered = not model.discrete and any(term.kind == "number" and term.text != "0" for term in terms)
    is_figure = any(side.kind == "number" and len(side.text) > 1 for side in whole.children)
    return numbered or is_figure or any("." in number and number not in _COEFFICIENTS for number in numbers)


def _stray_times(whole: Node, dating: Dating) -> set[str]:
    """Those that are no argument of anything in a claim which has dates."""
    dated = calls(whole, "at", "shift")
    ends = [end for node in calls(whole, "given", "price", "forward_measure", *_CALCULUS) for end in node.children[1:]]
    anchored = names(*dated, *ends, dating.now if dating.now.text != "t" or dating.fitted else ZERO)
    if anchored & {"T", "tau"}:
        anchored |= {"t", "T", "tau"}
    elif any(not same(node.children[1], NOW) for node in calls(whole, "at") if node.children[0].kind == "name"):
        anchored |= {"t"}
    return names(whole) & {"t", "T", "tau", "n"} - anchored if dated else set()
