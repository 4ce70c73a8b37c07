"""Tables of moments and of option quotes, from delimited text or a workbook."""

import math
import os
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

import pandas as pd

from ...files.parameters import require_known
from ..yields.cells.maturities import has_maturity, maturity_label, unit_named, years_of
from ..yields.cells.text import Cells, fold, has_digit, is_gap, is_number, number, words
from ..yields.layout.sheets import Sheet, read_sheets
from ..yields.options import remedy, unreadable
from .moments import SCALES
from .observations import series_of
from .quotes.matrices import read_matrix
from .quotes.terms import COLUMNS, MOST_QUOTES, TIMES

T = TypeVar("T")

_UNITS = {"decimal": 1, "percent": 100, "bp": 10_000}
_SPELLINGS = dict.fromkeys(("st_dev", "std", "stdev", "std_dev", "standard_deviation"), "sd")
_SPELLINGS |= {"type": "kind", "instrument": "kind", "normal_vol": "normal_volatility"}
_SPELLINGS |= dict.fromkeys(("black_vol", "lognormal_vol", "lognormal_volatility"), "black_volatility")
_SPELLINGS |= dict.fromkeys(("auto", "autocorr"), "autocorrelation")
_REMARKS = words(r"remarks?|comments?|notes?|descriptions?|labels?|name|id|ticker|source|bemerkung(?:en)?|kommentar")
_TERMS = words(r"payer|receiver|pay|rec|cap|floor|call|put|normal|black|lognormal")
"""Words that change what a quote means, and so are no remark."""
_HEADING_UNIT = re.compile(
    r"[(\[]?(?:(?<![a-z])in )?(%|(?<![a-z])(?:per ?cent|pct|bps?|basis points|decimals?|years?|yrs?|months?))"
    r"(?: p\.?a\.?|/y(?:ea)?r)?[)\]]?$"
)
_MARKS = {"%": "%", "p": "%", "b": "bp", "m": "M", "y": "Y", "d": ""}
"""What to write after a bare number, by the first letter of a unit in `_HEADING_UNIT`."""


def read_moments(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table for `fit_moments`, in decimals. `attrs["units"]` says how the file's rates were taken.

    The first column holds maturities (`3 months`, `10Y`) or spreads (`5Y-1M`). Of the others, `mean`, `sd`,
    `autocorrelation` and `shock_kurtosis` are read. `units` is percent, decimal or bp, where the sizes do not show it.
    """
    source, header, rows = _open(path, read_sheets(Path(path), sheet, encoding), SCALES)
    records: dict[str, dict[str, float]] = {}
    plain = []
    for row in rows:
        label = _at(source, row, 0, _series_label)
        if label in records:
            raise ValueError(f"{source.place(row, 0)}: {label} appears twice; write a spread as 5Y-1M")
        records[label] = {}
        for column, name in enumerate(header):
            if name in SCALES and not is_gap(cell := source.cells[row, column]):
                records[label][name] = _at(source, row, column, _decimal)
                plain += [(label, name)] if name in ("mean", "sd") and _unit_of(cell) == "decimal" else []
    largest = max((abs(records[label][name]) for label, name in plain), default=0)
    if units is None and (0.25 < largest <= 0.75 or largest > 75):
        raise ValueError(f"{path}: nothing shows the units of a rate of {largest:g}; {remedy('units', _UNITS)}")
    units = units or ("percent" if largest > 0.75 else "decimal")
    require_known([units], _UNITS, "there are no units called")
    for label, name in plain:
        records[label][name] /= _UNITS[units]
    table = pd.DataFrame(list(records.values()), pd.Index(list(records), name="series"), dtype=float)
    if table.empty:
        raise ValueError(f"{path}: has a header but no moments")
    table.attrs["units"] = units if plain else "marked"
    return table


def read_quotes(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    period: float | None = None,
) -> pd.DataFrame:
    """A table for `fit_quotes`, which names its columns, indexed by line of the file.

    Times are years or labels such as `6M`. Other numbers are decimals unless they or their heading end in `%` or
    `bp`. An empty strike, or `ATM`, is at the money. A matrix of swaptions' volatilities, with expiries down and
    tenors across, gives a quote at the money for each entry. One that `affinery price` wrote for a discrete model
    counts its times in periods, and needs that model's `period`.
    """
    sheets = read_sheets(Path(path), sheet, encoding)
    for source in sheets:
        if (matrix := read_matrix(source, period)) is not None:
            return matrix
    source, header, rows = _open(path, sheets, ("kind", "expiry"))
    for column, name in enumerate(header):
        if name and name not in COLUMNS and _is_remark(name, source.cells[rows, column]):
            header[column] = ""
            if not _REMARKS.search(name):
                warnings.warn(f"{path}: the column {name!r} is no term of a quote, and is ignored", stacklevel=2)
    require_known([name for name in header if name], COLUMNS, f"{path}: quotes have no column")
    readers: Mapping[str, Callable[[str], object]] = {"kind": fold} | dict.fromkeys(TIMES, years_of)
    records = {
        int(source.lines[row]): {
            name: _at(source, row, column, readers.get(name, _decimal))
            for column, name in enumerate(header)
            if name and not is_gap(cell := source.cells[row, column]) and (name, fold(cell)) != ("strike", "atm")
        }
        for row in rows
    }
    return pd.DataFrame(list(records.values()), pd.Index(list(records), name="line"))


def _is_remark(heading: str, cells: Cells) -> bool:
    """Whether an unknown column can be left out. Numbers may be terms, as may words under a misspelt heading."""
    worded = not any(is_number(c) or has_maturity(c) or _mark(c) or _TERMS.fullmatch(fold(c)) for c in cells)
    return bool(_REMARKS.search(heading) or (worded and not get_close_matches(heading, COLUMNS)))


def _open(
    path: str | os.PathLike[str], sheets: list[Sheet], expected: Collection[str]
) -> tuple[Sheet, list[str], list[int]]:
    """The first sheet with one of the `expected` headings, its headings, and its rows of data."""
    for source in sheets:
        for top, cells in enumerate(source.cells[:20]):
            header = ["_".join(re.findall(r"[a-z]+", _HEADING_UNIT.sub("", fold(cell)))) for cell in cells]
            header = [_SPELLINGS.get(name, name) for name in header]
            if set(header) & set(expected):
                if sum(map(has_maturity, cells)) > 1:
                    raise ValueError(f"{source.source}, {source.line(top)}: has maturities across; give each a row")
                for name in (name for name in header if name and header.count(name) > 1 and not _REMARKS.search(name)):
                    raise ValueError(f"{source.source}, {source.line(top)}: has two columns called {name}")
                if len(source.cells) > top + 1 + MOST_QUOTES:
                    raise ValueError(f"{path}: has more than the limit of {MOST_QUOTES:,} rows")
                # A cell past the headings means a comma inside a number.
                rows = [row for row in range(top + 1, len(source.cells)) if _is_data(source.cells[row])]
                for row in (row for row in rows if any(source.cells[row, source.widths[top] :])):
                    raise ValueError(f"{source.source}, {source.line(row)}: has more cells than the header")
                marks = [_MARKS[unit[1][0]] if (unit := _HEADING_UNIT.search(fold(c))) else None for c in cells]
                if rows and _lists_units(source.cells[rows[0]]):
                    marks = _with_row_of_units(marks, source, rows.pop(0), header)
                return _marked(source, marks), header, rows
    raise ValueError(f"{path}: has no header that names a column {' or '.join(expected)}")


def _is_data(row: Cells) -> bool:
    """A row of one cell is a title or a note, and one of dashes is a rule or says that there are no units."""
    return any(row[1:]) and not all(map(is_gap, row)) and fold(row[0]) not in ("total", "sum")


def _lists_units(row: Cells) -> bool:
    return any(_mark(cell) is not None for cell in row) and not any(map(has_digit, row))


def _mark(unit: str) -> str | None:
    """What to write after a bare number in this unit; None if the text is not just a unit."""
    text = fold(unit)
    if found := _HEADING_UNIT.fullmatch(text):
        return _MARKS[found[1][0]]
    time = unit_named(f"({word[1]})") if (word := re.fullmatch(r"[(\[]?(?:in )?(\w+)[)\]]?", text)) else None
    return time[0].upper() if time else None


def _with_row_of_units(marks: list[str | None], source: Sheet, row: int, header: list[str]) -> list[str | None]:
    """The headings' marks, completed from a row of units. A unit that is not understood would misread its column."""
    marks = marks.copy()
    for column, (name, cell) in enumerate(zip(header, source.cells[row], strict=True)):
        if name != "kind" and name in (*COLUMNS, *SCALES) and not is_gap(cell):
            mark = _mark(cell)
            if mark is None:
                known = "write %, bp, decimal, years, months, weeks or days"
                raise ValueError(f"{source.place(row, column)}: {unreadable(cell, 'a known unit')}; {known}")
            if marks[column] not in (None, mark):
                raise ValueError(f"{source.place(row, column)}: {cell!r} is not the unit in the heading above it")
            marks[column] = mark
    return marks


def _marked(source: Sheet, marks: list[str | None]) -> Sheet:
    """The sheet with each column's mark, such as `bp`, written after its bare numbers."""
    cells = source.cells.copy()
    for column, mark in enumerate(marks):
        if mark:
            bare = [is_number(cell) and _unit_of(cell) == "decimal" for cell in cells[:, column]]
            cells[bare, column] += mark
    return replace(source, cells=cells)


def _at(source: Sheet, row: int, column: int, reader: Callable[[str], T]) -> T:
    try:
        return reader(source.cells[row, column])
    except ValueError as error:
        raise ValueError(f"{source.place(row, column)}: {error}") from None


def _series_label(cell: str) -> str:
    if not math.isnan(number(cell)):
        raise ValueError(f"{cell} may be months or years; write it as {cell}M or {cell}Y")
    return "-".join(maturity_label(years) for years in series_of(cell) if years is not None)


def _unit_of(cell: str) -> str:
    return "percent" if cell.endswith("%") else "bp" if "bp" in cell.lower() else "decimal"


def _decimal(cell: str) -> float:
    if not math.isfinite(value := number(cell)):
        raise ValueError(unreadable(cell, "a number"))
    return value / _UNITS[_unit_of(cell)]
