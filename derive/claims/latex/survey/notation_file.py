r"""A notation file: what the reader cannot guess. Each line stands alone, so that a message can name it.

where.'\alpha' = "kappa"                  # a symbol as the text writes it, and its meaning in the claims language
where.'R(t, T)' = "spot(t, T)"
given = ['dr = a(b - r)dt + \sigma dW']   # what the text takes for granted
read.price = "A*exp(-B*r)"                # a choice between readings
at.lambda = 0
display.'eq:5'.at.kappa = 0               # for one display
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from ....language.source import FormulaError, Place, Source, suggestion
from ....language.syntax import Node, parse_expression
from ...read.relations import parse_relation, respelt
from ...trees import call, elapsed, name, names, rewrite, substitute, template, unplaced
from ..source.atoms import read_atoms
from ..source.document import Document, Formula
from ..source.tokens import UnreadableError
from ..translate.glossary import PRICE_FORMS, RISK_FORMS
from ..translate.meanings import NOW, Meaning, Model
from ..translate.scope import TIMES

_SETTINGS = ("where", "at", "assume", "free", "read", "literal")
_TOPICS = {
    "price": tuple(PRICE_FORMS),
    "risk": tuple(RISK_FORMS),
    "measure": ("real-world", "risk-neutral"),
    "names": ("text", "model"),
    "prime": ("date", "maturity"),
    "second": ("date", "term"),
    "shock": ("model", "opposite"),
    "grouping": ("usual", "other"),
    "spread": ("variance", "sd"),
    "option": ("call", "put"),
    "date": (),
}
"""The choices between readings, and their options where those do not depend on the text."""
_QUANTITIES = re.compile(r"A|B(_\w+)?|discount|spot|forward(_drift|_volatility)?|duration|(term|risk)_premium")


@dataclass(frozen=True)
class Settings:
    """For the whole text, or for one display."""

    where: Mapping[str, tuple[Node, Place]] = field(default_factory=dict)
    at: Mapping[str, str] = field(default_factory=dict)
    assume: tuple[str, ...] = ()
    free: tuple[str, ...] = ()
    read: Mapping[str, str] = field(default_factory=dict)
    literal: bool = False
    """Whether a display is judged as it was read, whatever the words around it."""
    claim: str = ""


@dataclass(frozen=True)
class Notation:
    source: Source
    whole: Settings
    displays: Mapping[str, Settings]
    lines: tuple[tuple[int, int], ...]
    skip: frozenset[str]
    given: tuple[str, ...]
    """Formulas, in LaTeX, that the text takes for granted."""

    def of(self, display: str) -> Settings:
        whole = self.whole
        own = self.displays.get(display, Settings())
        return replace(
            own,
            at={**whole.at, **own.at},
            assume=whole.assume + own.assume,
            free=whole.free + own.free,
            read={**whole.read, **own.read},
            literal=whole.literal or own.literal,
        )

    def check_names(self, model: Model) -> None:
        """Whatever `at` fixes must be the model's, or a time."""
        known = [*model.parameters, *model.states, "curve", *TIMES]
        for place, settings in [((), self.whole), *((("display", key), own) for key, own in self.displays.items())]:
            for key in settings.at.keys() - {*known, *settings.free}:
                raise self.source.error((*place, "at", key), f"the model has no '{key[:80]}'{suggestion(key, known)}")

    def selected(self, document: Document) -> Document:
        """Without the formulas that are to be left out."""
        ids = [formula.id for formula in document.formulas if formula.displayed]
        for place in (*(("display", key) for key in self.displays), *(("skip", key) for key in self.skip)):
            if place[1] not in ids:
                raise self.source.error(place, f"no display has the id '{place[1][:80]}'{suggestion(place[1], ids)}")
        within = (f for f in document.formulas if not self.lines or any(a <= f.line <= b for a, b in self.lines))
        granted = [Formula("the notation", latex, document.formulas[0].macros, displayed=False) for latex in self.given]
        return replace(document, formulas=[*granted, *(f for f in within if not (f.displayed and f.id in self.skip))])


def read_notation(notation: str | os.PathLike[str] | Mapping[str, Any] | None, extra: Mapping[str, Any]) -> Notation:
    """From a file or a table. `extra` holds further settings, such as `at` and `where`."""
    if isinstance(notation, str | os.PathLike):
        source = Source.read(notation)
    else:
        source = Source("notation", "", dict(notation or {}))
    for key, value in extra.items():
        if value:
            earlier = source.data.get(key)
            source.data[key] = {**earlier, **value} if isinstance(earlier, dict) else value
    source.allow((), [*_SETTINGS, "display", "lines", "skip", "given"])
    displays = {key: _settings(source, ("display", key)) for key in source.get(("display",), dict, {})}
    ranges = source.get(("lines",), list, [])
    ranges = [ranges] if ranges and not isinstance(ranges[0], list) else ranges
    if not all(isinstance(pair, list) and [type(end) for end in pair] == [int, int] for pair in ranges):
        raise source.error(("lines",), "must be a first and a last line, as in [120, 260], or a list of such pairs")
    skip = frozenset(map(str, source.get(("skip",), list, [])))
    given = tuple(source.get(("given", index), str) for index in range(len(source.get(("given",), list, []))))
    for index, latex in enumerate(given):
        try:
            read_atoms(latex, {})
        except UnreadableError as error:
            raise source.error(("given", index), str(error)) from None
    return Notation(source, _settings(source, ()), displays, tuple((a, b) for a, b in ranges), skip, given)


def _settings(source: Source, place: Place) -> Settings:
    if place:
        source.allow(place, [*_SETTINGS, "claim"])

    def table(key: str) -> list[str]:
        return list(source.get((*place, key), dict, {}))

    def formula(at: Place, relation: bool = False) -> str:
        value = source.value(at)
        text = str(value) if type(value) in (int, float, Decimal) else respelt(source.get(at, str))
        try:
            parse_relation(text) if relation else parse_expression(text)
        except FormulaError as error:
            raise source.error(at, error) from None
        return text

    for topic in table("read"):
        if topic not in _TOPICS and not topic.startswith("definition of "):
            raise source.error((*place, "read", topic), f"unknown choice; the choices are {', '.join(_TOPICS)}")
        option = str(source.value((*place, "read", topic)))
        options = _TOPICS.get(topic)
        if options and option not in options and not re.fullmatch("first|as at .*", option):
            raise source.error((*place, "read", topic), f"the options are {', '.join(options)}")
    assumed, free = (range(len(source.get((*place, key), list, []))) for key in ("assume", "free"))
    meanings = {key: (*place, "where", key) for key in table("where")}
    return Settings(
        where={key: (unplaced(parse_expression(formula(at))), at) for key, at in meanings.items()},
        at={key: formula((*place, "at", key)) for key in table("at")},
        assume=tuple(formula((*place, "assume", index), relation=True) for index in assumed),
        free=tuple(source.get((*place, "free", index), str) for index in free),
        read={topic: str(source.value((*place, "read", topic))) for topic in table("read")},
        literal=source.get((*place, "literal"), bool, False),
        claim=formula((*place, "claim"), relation=True) if source.value((*place, "claim")) else "",
    )


def meaning_of(body: Node, parameters: tuple[str, ...], model: Model) -> Meaning:
    """A formula of the claims language as the meaning of a symbol with these arguments."""
    moving = {"short_rate", *model.states, *(model.shocks if model.discrete else ())}
    moving |= {key for key, array in model.arrays.items() if array.role in ("state", "shock")}
    moving |= {"m"} if model.discrete else set()
    moving |= {"r"} - model.spec.names.keys()
    if body.kind == "name" and body.text in moving and len(parameters) <= 1:
        return Meaning("process", {"": name("short_rate") if body.text in ("r", model.rate_state) else body})
    if body.kind == "name" and _QUANTITIES.fullmatch(body.text) and body.text not in model.spec.names:
        return Meaning("quantity", {"": template(f"at({body.text}(term), date)")})

    def dated(node: Node) -> Node | None:
        times = node.children
        if node.kind == "name" and node.text in moving:
            return call("at", node, name("t") if "t" in parameters else NOW)
        if node.kind not in ("call", "index"):
            return None
        if node.text in moving and len(times) == 1:
            return call("at", name(node.text), times[0])
        if _QUANTITIES.fullmatch(node.text) and len(times) == 1:
            return call("at", call(node.text, times[0]), name("t") if "t" in parameters else NOW)
        if _QUANTITIES.fullmatch(node.text) and len(times) == 2 and times[1].text not in model.shocks:
            return call("at", call(node.text, elapsed(*times)), times[0])
        return None

    body = rewrite(body, dated)
    if not parameters:
        return Meaning("value", {"": body})
    maturity = {
        "t": name("date"),
        "T": template("date + term"),
        "tau": name("term"),
        "n": name("term"),
        NOW.text: name("date"),
    }
    if set(parameters) in ({"t", "T"}, {"tau"}, {"n"}, {"t", "n"}, {"t", "tau"}) and not names(body) & {"date", "term"}:
        return Meaning("quantity", {"": substitute(body, maturity)}, dated="T" in parameters)
    return Meaning("function", {"": body}, parameters=parameters)
