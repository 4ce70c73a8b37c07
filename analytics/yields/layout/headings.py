"""What the text around a table's labels adds to them: a maturity, its unit, or the name of a curve."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..cells.maturities import Term, has_maturity, parse_term, stem_of, unit_named
from ..cells.text import Cells, fold, has_digit, spread
from .rows import Indices, join
from .sheets import Sheet


def column_term(label: str, described: list[str], explained: list[str]) -> Term | None:
    """The maturity in a label. Words about its column overrule a guess at a code, and a legend fills a silence."""
    term = parse_term(label)
    if term and term.surety != 2:
        return term
    spelt = (found for found in map(parse_term, described if term else explained) if found and found.surety > 2)
    return next(spelt, term)


def with_units(terms: list[Term | None], descriptions: list[Cells]) -> list[Term | None]:
    """Give bare maturities the units of a row or column such as `Months, Months, Years` or `M, M, Y`."""
    for description in descriptions:
        texts = set(description)
        # One letter throughout is more often the data's frequency.
        if all(text.isalpha() and has_maturity(f"1 {text}") for text in texts) and len("".join(texts)) > 1:
            units = {text: one.unit for text in texts if (one := parse_term(f"1 {text}"))}
            return [t and replace(t, unit=t.unit or units[text]) for t, text in zip(terms, description, strict=True)]
    return terms


def sections(sheet: Sheet, key: int, label_row: int, rows: Indices) -> Cells:
    """For each row of data, the last subheading above it: a row with nothing but a name in the `key` column."""
    body = sheet.cells[label_row + 1 :]
    names = np.where(np.count_nonzero(body, axis=1) == 1, body[:, key], "")
    names[rows - label_row - 1] = ""
    return spread(names)[rows - label_row - 1]


def spanning(texts: Cells) -> list[str]:
    """The curves' names in a row such as `Nominal, Nominal, Real, Real`; none if it names each column, or all alike."""
    names = {stem_of(fold(text)) for text in set(texts) if not unit_named(text) and not has_digit(text)} - {""}
    return list(texts) if 1 < len(names) < len(texts) else [""] * len(texts)


def tell_apart(keys: Sequence[Hashable], descriptions: list[Cells]) -> list[str]:
    """Names for the curves that make `keys` repeat, from as few of the descriptions as will separate them."""
    names = [""] * len(keys)
    distinct = len(set(keys))
    if distinct < len(keys):
        for description in sorted(descriptions[:50], key=lambda texts: len(set(texts))):
            finer = [join(pair) for pair in zip(names, description, strict=True)]
            if (count := len(set(zip(keys, finer, strict=True)))) > distinct:
                names, distinct = finer, count
    return names
