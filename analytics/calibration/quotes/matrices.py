"""A matrix of swaptions' volatilities, as `affinery price volatilities` writes it and as brokers show it."""

import math
import re

import pandas as pd

from ...yields.cells.maturities import has_maturity, years_of
from ...yields.cells.text import fold, is_gap, is_number, number, words
from ...yields.layout.sheets import Sheet
from ...yields.options import unreadable
from .terms import MOST_QUOTES

_HEADING = re.compile(r"(?P<periods>annual_)?(?:normal|black)_(?P<tenor>[\d.]+)")
_FORMULAS = {
    "normal_volatility": words(r"(?<!log-)(?<!log )normal|bachelier|bps?|basis points?"),
    "black_volatility": words(r"black|log[- ]?normal"),
}
_OTHERWISE = words(r"caps?|caplets?|floors?|shift(?:ed)?|prices?|premiums?|strikes?|daily|day")
_TURNED = re.compile(r"(?:swap|tenor)\b.*(?:option|expir)|(?:swap|tenor)\W*$")


def read_matrix(sheet: Sheet, period: float | None) -> pd.DataFrame | None:
    """A payer swaption at the money for each entry, indexed by line; or None if the sheet holds no matrix.

    The headings or the title say whether volatilities are normal or Black's.
    """
    top = next((row for row in range(min(len(sheet.cells) - 1, 20)) if _heads_matrix(sheet, row)), None)
    if top is None:
        return None
    place, labels = f"{sheet.source}, {sheet.line(top)}", [fold(cell) for cell in sheet.cells[top]]
    rows = [row for row in range(top + 1, len(sheet.cells)) if any(sheet.cells[row, 1:])]
    if len(rows) * (len(labels) - 1) > MOST_QUOTES:
        raise ValueError(f"{sheet.source}: has more than the limit of {MOST_QUOTES:,} quotes")
    said = fold(" ".join([sheet.name, *sheet.cells[: top + 1].ravel()]))
    if other := _OTHERWISE.search(said):
        raise ValueError(
            f"{place}: a matrix holds annual volatilities of swaptions at the money, but this one says {other[0]!r}; "
            "give each quote a row"
        )
    in_periods = any(heading and heading["periods"] for heading in map(_HEADING.fullmatch, labels))
    if in_periods and period is None:
        raise ValueError(f"{place}: its times count periods, so only a discrete model can be fitted to it")
    step = period if in_periods and period else 1
    units = [unit for unit, pattern in _FORMULAS.items() if pattern.search(said)]
    if len(units) != 1:
        raise ValueError(f"{place}: say in the corner or a title whether the volatilities are normal or Black")
    divisor = 10_000 if words(r"bps?|basis points?").search(said) else 100 if re.search("%|percent", said) else 1

    def time(row: int, column: int) -> float:
        heading = _HEADING.fullmatch(fold(sheet.cells[row, column]))
        try:
            return step * years_of(heading["tenor"] if heading else sheet.cells[row, column])
        except ValueError as error:
            raise ValueError(f"{sheet.place(row, column)}: {error}") from None

    lines, quotes = [], []
    for row in rows:
        for column, cell in enumerate(sheet.cells[row]):
            if column and not is_gap(cell):
                if not math.isfinite(value := number(cell)):
                    raise ValueError(f"{sheet.place(row, column)}: {unreadable(cell, 'a number')}")
                value /= 100 if cell.endswith("%") else 10_000 if cell[-1].isalpha() else divisor
                times = time(row, 0), time(top, column)
                quotes.append(("payer", *(times[::-1] if _TURNED.match(labels[0]) else times), value))
                lines.append(int(sheet.lines[row]))
    return pd.DataFrame(quotes, pd.Index(lines, name="line"), ["kind", "expiry", "tenor", *units])


def _heads_matrix(sheet: Sheet, row: int) -> bool:
    """Whether a row is a corner and some times, above a row that starts with a time."""
    corner, *labels = sheet.cells[row]
    times = [_HEADING.fullmatch(fold(label)) or _is_time(label) for label in labels if label]
    return bool(times) and all(times) and not _is_time(corner) and _is_time(sheet.cells[row + 1, 0])


def _is_time(cell: str) -> bool:
    return is_number(cell) or has_maturity(cell)
