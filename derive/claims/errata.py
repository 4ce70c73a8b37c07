"""A list of errata in Markdown. It holds nothing that depends on a machine's speed, so it can be kept and compared."""

import re
from collections.abc import Iterable
from itertools import groupby

from .verdicts import Verdict

_INTRODUCTION = """\
# Errata

Each formula below is refuted as printed, and its correction holds. `sides` gives the values of its two sides at the
counterexample `at`. A language model transcribed the texts from machine-read copies, so a slip may be an author's, a
typesetter's or a scanner's. `affinery verify --errata FILE` writes this page from the claims.
"""
_GRADES = {
    "algebra": "The statement does not follow from the model, and the text does not have it right elsewhere.",
    "misprint": "A symbol, a sign or a word is wrong, and the text around it shows what was meant.",
    "not reproduced": "A figure does not follow from the inputs as we read them. The authors may have used others.",
}


def errata_page(verdicts: Iterable[Verdict]) -> str:
    errata = [verdict for verdict in verdicts if verdict.corrected and verdict.passed]
    parts = [_INTRODUCTION, *_tally([verdict.grade for verdict in errata if not verdict.follows])]
    for source, group in groupby(errata, lambda verdict: verdict.source):
        parts += [f"## {_escaped(source or 'Claims')}\n", *map(_entry, group)]
    return "\n".join(parts)


def _tally(grades: list[str]) -> list[str]:
    """A slip that spoils several formulas counts once."""
    counts = {grade: grades.count(grade) for grade in _GRADES if grade in grades}
    rows = [f"| {grade} | {count} | {_GRADES[grade]} |\n" for grade, count in counts.items()]
    return ["| Grade | Slips | Meaning |\n|---|---|---|\n" + "".join(rows)] if rows else []


def _entry(verdict: Verdict) -> str:
    assert verdict.corrected is not None and verdict.counterexample is not None
    example = verdict.counterexample
    rows = [("printed", verdict.printed)]
    rows += [("where", f"{name} = {formula}") for name, formula in verdict.where.items()]
    rows += [("given", "; ".join(verdict.given))]
    rows += [("sides", f"{example.left}, {example.right}")]
    rows += [("at", ", ".join(f"{name} = {value}" for name, value in example.point.items())), ("note", verdict.note)]
    rows += [("corrected", change) for change in verdict.changes()]
    block = "".join(f"    {label:<11}{' '.join(text.split())}\n" for label, text in rows if text)
    place = f"In {verdict.place}." if verdict.place else ""
    grade = f"The same slip as {verdict.follows}." if verdict.follows else verdict.grade and f"Grade: {verdict.grade}."
    words = _escaped(f"{place} {grade} {verdict.about}")
    return "\n\n".join(filter(None, (f"### {_escaped(verdict.id)}", words, block)))


def _escaped(text: str) -> str:
    """Text from a file stays text."""
    return re.sub(r"([\\`*<\[\]])", r"\\\1", " ".join(text.split()))
