"""The two HTML pages: a verification's report and a model's fact sheet.

Each is one file that needs no network and no script. Jinja escapes all text; the only markup that passes it is the
MathML of `notation` and the SVG of `figures`, which escape what they hold.
"""

import difflib
import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ..derive.claims import Verdict
from ..derive.facts import fact_sheet
from ..derive.notation import Span, mathml
from ..derive.sheet import FactSheet

STANDINGS = ("proved", "confirmed", "erratum", "refuted", "undecided")
SIMILAR = 0.5
"""The share of marks that two formulas must have in common for the rest to be worth marking."""


@dataclass(frozen=True)
class _Side:
    """One of the two formulas of a slip."""

    label: str
    formula: str
    marks: Sequence[Span] = ()
    changes: Sequence[str] = ()
    """The abbreviations and values in which it differs from the other."""
    note: str = ""


@dataclass(frozen=True)
class _Entry:
    anchor: str
    verdict: Verdict
    standing: str
    sides: Sequence[_Side]


def verification_page(verdicts: Sequence[Verdict]) -> str:
    """A summary, and then each claim typeset with its verdict. A slip stands beside what it should be."""
    sources: dict[str, list[_Entry]] = {}
    for number, verdict in enumerate(verdicts, 1):
        standing = "erratum" if verdict.corrected and verdict.passed else verdict.verdict
        sources.setdefault(verdict.source, []).append(_Entry(f"claim-{number}", verdict, standing, _sides(verdict)))
    counts = {source: Counter(entry.standing for entry in entries) for source, entries in sources.items()}
    return _render(
        "verification",
        sources=sources,
        counts=counts,
        totals=sum(counts.values(), Counter[str]()),
        failed=sum(not verdict.passed for verdict in verdicts),
        standings=STANDINGS,
    )


def fact_sheet_page(model: str | os.PathLike[str], sheet: FactSheet | None = None) -> str:
    """A model's equations, results, curves and the guard's errors. Raises `GuardError` if its pricer fails."""
    from ..codegen import compile_model
    from .figures import plots

    sheet, compiled = sheet or fact_sheet(model), compile_model(model)
    return _render("fact_sheet", sheet=sheet, plots=list(plots(compiled.module.Model())), report=compiled.report)


def _sides(verdict: Verdict) -> list[_Side]:
    """For a slip: what is printed, and its correction, or else its repair, or else what the model gives."""
    printed, repair, corrected = verdict.printed, verdict.repair, verdict.corrected
    if verdict.verdict != "refuted":
        return []
    if repair and (corrected is None or _tokens(repair.formula)[0] == _tokens(corrected.printed)[0]):
        return [_Side("Printed", printed, [repair.before]), _Side("Mended", repair.formula, [repair.after])]
    other = corrected.printed if corrected else verdict.derived
    if other is None:
        return []
    before, after = _differences(printed, other)
    if corrected is None:
        return [_Side("Printed", printed, before), _Side("Derived", other, after)]
    old, new = ([*v.given, *(f"{name} = {value}" for name, value in v.where.items())] for v in (verdict, corrected))
    if not before and not after and old == new:  # the slip is in the model's equations
        return [
            _Side("Printed", printed, note=verdict.note),
            _Side("Corrected", other, note=corrected.note or "The model is as its spec states it."),
        ]
    return [
        _Side("Printed", printed, before, [text for text in old if text not in new and not before]),
        _Side(
            "Corrected" if corrected.holds else f"Corrected, but {corrected.verdict}",
            other,
            after,
            [text for text in new if text not in old],
        ),
    ]


def _tokens(formula: str) -> tuple[list[str], list[Span]]:
    found = list(re.finditer(r"[\d.]+(?:[eE][-+]?\d+)?|\w+|\S", formula))
    return [token[0] for token in found], [token.span() for token in found]


def _differences(first: str, second: str) -> tuple[list[Span], list[Span]]:
    """Where each of two formulas has what the other lacks. If they are unlike, that is their whole right sides."""
    (left, left_spans), (right, right_spans) = _tokens(first), _tokens(second)
    matcher = difflib.SequenceMatcher(None, left, right, autojunk=len(left) > 1000)
    if matcher.ratio() < SIMILAR:
        return [(first.find("=") + 1, len(first))], [(second.find("=") + 1, len(second))]
    changes = [code[1:] for code in matcher.get_opcodes() if code[0] != "equal"]

    def span(tokens: list[str], spans: list[Span], start: int, end: int) -> Span:
        """A term goes with the sign before it, where that after it would do as well."""
        back = start > 0 and end - start > 1 and tokens[start - 1] == tokens[end - 1] in ("+", "-")
        return spans[start - back][0], spans[end - 1 - back][1]

    return (
        [span(left, left_spans, start, end) for start, end, _, _ in changes if start < end],
        [span(right, right_spans, start, end) for _, _, start, end in changes if start < end],
    )


def _share(error: float, bound: float) -> float:
    """How far an error is along a logarithmic scale from 1e-17 to its bound, in percent."""
    return 100 * min(1.0, math.log10(max(error / 1e-17, 1)) / math.log10(max(bound / 1e-17, 10)))


def _render(page: str, **values: object) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["math"] = lambda formula, marks=(): Markup(mathml(str(formula), marks))
    environment.filters["share"] = _share
    return environment.get_template(f"{page}.html.jinja").render(values)
