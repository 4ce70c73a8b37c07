"""A list of errata in Markdown. It holds nothing that depends on a machine's speed, so it can be kept and compared."""

import re
from collections.abc import Iterable
from itertools import groupby

from .verdicts import Verdict

_INTRODUCTION = """\
# Errata

Each formula below is refuted as it stands in the text that was checked, and its correction holds. A slip may be an
author's, a typesetter's or a scanner's. `affinery verify --errata FILE` writes this page from the claims.
"""


def errata_page(verdicts: Iterable[Verdict]) -> str:
    errata = [verdict for verdict in verdicts if verdict.corrected and verdict.passed]
    parts = [_INTRODUCTION]
    for source, group in groupby(errata, lambda verdict: verdict.source):
        parts += [f"## {_plain(source or 'Claims')}\n", *map(_entry, group)]
    return "\n".join(parts)


def _entry(verdict: Verdict) -> str:
    assert verdict.corrected is not None and verdict.counterexample is not None
    example = verdict.counterexample
    rows = [("printed", verdict.printed)]
    rows += [("where", f"{name} = {formula}") for name, formula in verdict.where.items()]
    rows += [("given", "; ".join(verdict.given))]
    rows += [("values", f"{example.left} on the left, {example.right} on the right")]
    rows += [("at", ", ".join(f"{name} = {value}" for name, value in example.point.items())), ("note", verdict.note)]
    rows += [("corrected", change) for change in verdict.changes()]
    block = "".join(f"    {label:<11}{' '.join(text.split())}\n" for label, text in rows if text)
    about = f"{_plain(verdict.about)}\n\n" if verdict.about else ""
    return f"### {_plain(verdict.id)}\n\n{about}{block}"


def _plain(text: str) -> str:
    """Text from a file stays text."""
    return re.sub(r"([\\`*<\[\]])", r"\\\1", " ".join(text.split()))
