"""From a chain a = b = c to its parts: a definition if it starts with one, and each later side against the first."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ....language.source import FormulaError
from ....language.syntax import Node
from ...trees import applied, call, calls, factors, is_call, name, names, negative, same, unplaced, written
from ..source import prose
from ..source.atoms import split
from ..source.chains import EQUALS
from ..source.tokens import UnreadableError
from ..translate.dating import Dating, all_written_out, written_out
from ..translate.defined import read_body
from ..translate.differentials import coefficients, is_differential, representation, under
from ..translate.meanings import NOW, Definition, Trace, Unknown, where_line
from ..translate.moment_operators import SIGNS, conditioning_date
from ..translate.operators import factors_in, limit_of
from ..translate.scope import TIMES
from .linking import link
from .parts import Named, Part, Side, Unread
from .site import Site

_STRIKES = ("K", "X")
_RELATIONS = {"≈": "an approximation", "≠": "a difference", "∝": "a proportion", "∈": "a membership"}


def parts(site: Site) -> list[Part]:
    """For each factor in turn, if the chain has an index for them."""
    each = factors_in(site.scope(), [atom for side in site.chain.sides for atom in side])
    try:
        return [part for factor in each for part in _parts(replace(site, indices=factor))]
    except (UnreadableError, FormulaError) as error:
        return [Unread(str(error))]


def _parts(site: Site) -> Iterator[Part]:
    chain, signs = site.chain, site.chain.signs
    if signs == ("∼",):
        yield from _normal_law(site)
        return
    sides = _sides(site)
    defined = (d for d in site.survey.definitions.get(chain, ()) if d.factor.items() <= site.indices.items())
    definition = next((d for d in defined if d.name not in site.glossary.notated), None)
    if (option := _option(site, sides[-1])) is not None:
        sides = [option, *sides[bool(signs) :]]
        signs = signs or ("=",)
    elif not signs:
        raise UnreadableError("it is no equation")
    elif definition:
        yield _named(site, definition)
        sides, signs = sides[1:], signs[1:]
    anchor = sides[0]
    for sign, side in zip(signs, sides[1:], strict=True):
        found = list(_compared(site, anchor, sign, side))
        yield from found
        if sign not in EQUALS or not _is_whole(site, anchor) or isinstance(found[0], Named):
            anchor = side


def _sides(site: Site) -> list[Side | Unread]:
    first, *others = site.chain.sides
    subject, *information = split(first, "|")
    if len(information) == 1 and information[0] and information[0][0].is_letter("F"):
        first = subject
    sides = [site.side(atoms) if atoms else Unread("an equation lacks a side") for atoms in (first, *others)]
    if site.continued and not first:
        earlier = _sides(site.continued) if set(site.continued.chain.signs) <= set(EQUALS) else []
        whole = (side for side in earlier if isinstance(side, Side) and _is_whole(site.continued, side))
        carried = (Side(unplaced(side.node), side.trace) for side in whole)
        sides[0] = next(carried, None) or Unread("it goes on from a formula that was not read")
    return sides


def _is_whole(site: Site, side: Side | Unread) -> bool:
    return isinstance(side, Side) and not _missing(site, side.trace, side.node)


def _missing(site: Site, trace: Trace, *nodes: Node) -> list[Unknown]:
    """The unknown symbols that are not times, a strike, or the arguments of what the chain defines."""
    whole = all_written_out(nodes, trace.where)
    free = {*site.settings.free, *site.times, *names(*(option.children[2] for option in calls(whole, "zero_option")))}
    free.update(parameter for d in site.survey.definitions.get(site.chain, ()) for parameter in d.parameters)
    if calls(whole, "max", "N", "chi2"):
        free.update(site.glossary.model.own(strike) for strike in _STRIKES)
    if any("u" in names(*calls(mean, "exp")) for mean in calls(whole, "mean")):  # the argument of a transform
        free.add("u")
    return [unknown for unknown in trace.missing if unknown.node.children or unknown.node.text not in free]


def _unknown(unknown: Sequence[Unknown], trace: Trace, reading: str = "") -> Unread:
    distinct = tuple({symbol.name: symbol for symbol in unknown[::-1]}.values())[::-1]
    spellings = [symbol.latex for symbol in distinct[:4]]
    reason = f"neither the model nor the text gives a meaning to {', '.join(spellings)}"
    return Unread(reason, "\n".join(where_line(latex, "...") for latex in spellings), reading, trace, distinct)


def _named(site: Site, definition: Definition) -> Named:
    scope = site.scope(Trace(times=site.times))
    body = read_body(scope, definition)
    missing = [u for u in _missing(site, scope.trace, body) if u.node.children or u.name not in (*TIMES, *_STRIKES)]
    head = applied(scope.variable(definition.name).text, list(map(scope.variable, definition.parameters)))
    with suppress(UnreadableError, FormulaError):
        dating = Dating([body], scope)
        head, body = (dating.finished(node, definition.parameters) for node in (head, body))
    reading = f"{written(head)} = {written(body)}"
    unread = _unknown(missing, scope.trace, reading) if missing else None
    return Named(reading, definition.name, scope.trace, unread=unread)


def _compared(site: Site, first: Side | Unread, sign: str, second: Side | Unread) -> Iterator[Part]:
    if isinstance(first, Unread) or isinstance(second, Unread):
        yield next(side for side in (first, second) if isinstance(side, Unread))
        return
    left, right = first.node, second.node
    trace = Trace()
    trace.absorb(first.trace)
    trace.absorb(second.trace)
    try:
        if sign == "→":
            left = _limit(site, left, trace)
            sign = "="
        if sign not in SIGNS:
            raise UnreadableError(f"{sign} states {_RELATIONS.get(sign, 'an order of size')}, which is not judged")
        if missing := _missing(site, trace, left, right):
            yield _unknown(missing, trace)
            return
        if calls(right, "ito") or calls(left, "ito"):
            spelt_out = partial(written_out, where=trace.where)
            measure = _unlabelled_measure(site)
            pairs = list(representation(left, right, site.glossary.model, measure, spelt_out).values())
        elif is_differential(left) or is_differential(right):
            pairs = _differentials(site, left, right, trace)
        else:
            pairs = [(left, right)]
        for ours, theirs in pairs:
            yield link(site, ours, SIGNS[sign], theirs, replace(trace, doubts=[*trace.doubts]))
    except (UnreadableError, FormulaError) as error:
        yield Unread(str(error), trace=trace)


def _unlabelled_measure(site: Site) -> str:
    """That of a dW with no label. In a text with both measures, its sentence may say."""
    if "unlabelled" in site.choices:
        return site.choices["unlabelled"]
    return "risk_neutral" if site.passage.two_measures and prose.is_risk_neutral(site.formula) else "real_world"


def _differentials(site: Site, left: Node, right: Node, trace: Trace) -> list[tuple[Node, Node]]:
    model = site.glossary.model
    pairs = coefficients(left, right, model, _unlabelled_measure(site))
    if calls(left, "dW"):
        trace.doubts.append("it relates the text's own Brownian motions")
    if not model.spec.correlation.is_diagonal() and len({node.children[0].text for node in calls(right, "dW")}) > 1:
        trace.doubts.append("the text's Brownian motions may be independent ones, and the model's are correlated")
    trace.derived = True
    unsigned = not site.glossary.stated and site.chain not in site.survey.laws
    turned = unsigned and site.scope(trace).choose("shock", "model", "opposite") == "opposite"
    return [(ours, negative(theirs) if turned and key != "dt" else theirs) for key, (ours, theirs) in pairs.items()]


def _limit(site: Site, subject: Node, trace: Trace) -> Node:
    """Of what is said to tend to something as a variable does."""
    stated = (*site.chain.conditions, *prose.inline_conditions(site.formula))
    condition = next((chain for chain in stated if chain.signs == ("→",)), None)
    if condition is None:
        raise UnreadableError("it does not say in which variable the limit is taken")
    return limit_of(site.scope(trace), subject, *condition.sides)


def _normal_law(site: Site) -> Iterator[Part]:
    """That X is N(mean, variance)."""
    subject, *condition = split(site.chain.sides[0], "|")
    law = site.chain.sides[1]
    moments = split(law[1].parts[0], ",", ";") if len(law) == 2 and law[0].is_letter("N") and law[1].parts else []
    if len(moments) != 2:
        raise UnreadableError("of laws, only the normal is read")
    scope = site.scope()
    node = scope.expression(subject)
    is_price = calls(node, "exp", "discount") and not calls(node, "log")
    if is_price or not site.glossary.model.derivation.gaussian:
        raise UnreadableError("the model does not make it normal")
    mean, spread = map(site.side, moments)
    date = conditioning_date(scope, condition[0]) if condition else _date_of_state(mean)
    for function, side in (("mean", mean), (scope.choose("spread", "variance", "sd"), spread)):
        moment = under(call(function, node), name(_unlabelled_measure(site)))
        yield from _compared(site, Side(call("given", moment, date) if date else moment, scope.trace), "=", side)


def _date_of_state(side: Side | Unread) -> Node | None:
    dated = calls(written_out(side.node, side.trace.where), "at") if isinstance(side, Side) else []
    return next((x.children[1] for x in dated if x.children[0].kind == "name" and not same(x.children[1], NOW)), None)


def _option(site: Site, formula: Side | Unread) -> Side | None:
    """The price of a call or a put on a zero, where a symbol is set equal to a formula of Black's shape."""
    head = site.chain.sides[0] if site.chain.signs else ()
    if isinstance(formula, Unread) or formula.node.kind != "sum" or len(formula.node.children) != 2:
        return None
    if site.chain.signs and not (0 < len(head) <= 2 and head[0].kind in ("letter", "word") and head[0].text != "E"):
        return None
    strikes = {unknown.node.text for unknown in formula.trace.missing if not unknown.node.children}
    legs = {}
    for term in formula.node.children:
        pieces = factors(term.children[0] if term.kind == "negative" else term)
        prices = [piece for piece in pieces if is_call(piece, "at") and piece.children[0].text == "discount"]
        if len(prices) != 1 or not calls(term, "N", "chi2"):
            return None
        legs["cash" if strikes & {piece.text for piece in pieces} else "bond"] = prices[0], term.kind == "negative"
    if len(strikes) != 1 or len(legs) != 2:
        return None
    (cash, _), (bond, is_sold) = legs["cash"], legs["bond"]
    kinds = prose.option_kinds(site.formula, site.formula.latex[slice(*head[0].span)] if head else "")
    trace = Trace(doubts=[] if kinds else ["the text does not say that it is a call or a put on a zero"])
    by_shape = ["put", "call"] if is_sold else ["call", "put"]
    kind = site.scope(trace).choose("option", *(kinds if len(kinds) == 1 else by_shape))
    expiry, maturity = (price.children[0].children[0] for price in (cash, bond))
    return Side(call("at", call("zero_option", expiry, maturity, name(*strikes), name(kind)), cash.children[1]), trace)
