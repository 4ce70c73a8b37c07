"""Where on a sheet the dates and the maturities are, judged from its first rows."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .cells import Cells, each, fold, is_gap, is_number, number, spread, words
from .dates import is_date
from .maturities import MATURITY_HEADER, has_maturity, parse_term, unit_named
from .sheets import Sheet

Mask = NDArray[np.bool_]

DATE_HEADER = words(r"dates?|datum|data|fecha|dato|time[ _]period|period[eo]?|stichtag|as[ _]?of")
RATE_HEADER = words(
    r"rates?|yields?|value|zero|spot|par|forward|fwd|discount|df|[a-z]*zins[a-z]*|rendite|wert|taux|valeur|tipo|tasa"
    r"|valor|tasso|rendimento|valore|taxa|rente"
)
_LATER_DATE = words(r"end|expiry|pay|payment|start|settle|settlement|updated?|realtime")
FREQUENCY_HEADER = words(r"freq[a-z]*|frekvens|frecuencia|time[ _]format|format der zeitangabe|periodicit[a-z]+")
"""Heads what looks like a maturity and is not, such as `P1D` for daily data."""
_DATE_PARTS = [
    re.compile(r"year|yyyy|jahr|annee|ano|anno|jaar"),
    re.compile(r"month|mm|monat|mois|mes|mese|maand"),
    re.compile(r"day|dd|tag|jour|dia|giorno|dag"),
]


@dataclass(frozen=True)
class Key:
    """A column of dates or of maturities."""

    column: int
    first: int
    """The first row that is surely data."""
    count: int


class Survey:
    """What kind of thing each cell near the top of a sheet holds."""

    def __init__(self, sheet: Sheet) -> None:
        self.cells, self.head = sheet.cells, _head(sheet)
        self.numbers: Mask = each(is_number, self.head)
        self.dates: Mask = each(is_date, self.head)
        self.text: Mask = ~(self.numbers | self.dates | each(is_gap, self.head))
        self.labels = np.where(self.text, self.head, "")
        self.terms: Mask = each(has_maturity, self.labels)
        self.beside_number: Mask = self.numbers.sum(axis=1, keepdims=True) > self.numbers

    def heading(self, column: int, before: int) -> str:
        """The nearest text above a row."""
        return next((fold(label) for label in self.labels[:before, column][::-1] if label), "")

    def date_column(self) -> Key | None:
        """The column of observation dates: of several, the one so headed, or else the most varied."""
        ranked = []
        for column in map(int, np.flatnonzero(self.dates.any(axis=0))):
            rows = np.flatnonzero(self.dates[:, column])
            quoted = rows[self.beside_number[rows, column]]
            if not quoted.size and rows.size < 3:
                continue
            key = Key(column, int(quoted[0] if quoted.size else rows[-1]), rows.size)
            heading = self.heading(column, key.first)
            named = bool(DATE_HEADER.search(heading))
            # 1825 is a year only among other years; among other numbers it is five years in days.
            stray = not named and self.numbers[rows, column].all() and (self.numbers > self.dates)[:, column].any()
            due = MATURITY_HEADER.search(heading) and self.terms[rows].any()
            if not (stray or due or _LATER_DATE.search(heading)):
                ranked.append(((rows.size > 1, named, len(set(self.head[rows, column])), -column), key))
        return max(ranked, key=lambda entry: entry[0])[1] if ranked else None

    def maturity_column(self) -> Key | None:
        """The column of maturities that have units, or else of numbers under a heading such as `Tenor`."""
        labelled = self.terms & self.beside_number
        headed = np.logical_or.accumulate(each(names_maturities, self.labels) & ~self.terms, axis=0)
        bare = headed & self.numbers & ~self.dates & self.beside_number
        keys = []
        for column in map(int, np.flatnonzero((labelled | bare).any(axis=0))):
            rows = np.flatnonzero((labelled | bare)[:, column])
            most = 2 * rows.size >= self.beside_number[rows[0] :, column].sum() - 2
            if most and not FREQUENCY_HEADER.search(self.heading(column, 1 + int(np.argmax(self.text[:, column])))):
                keys.append(Key(column, int(rows[0]), rows.size))

        def merit(key: Key) -> tuple[bool, int, bool, int]:
            in_years = unit_named(self.heading(key.column, key.first)) == "years"
            return key.count > 1, labelled[:, key.column].sum(), in_years, -len(self.head[key.first, key.column])

        return max(keys, key=merit, default=None)

    def series_column(self, dates: Key) -> Key | None:
        """Where dates repeat, the column that names the most maturities, though it may name other series too."""
        body = self.cells[dates.first :]
        if len(pd.unique(body[:, dates.column])) > 0.6 * len(body):
            return None
        found = []
        for column in map(int, np.flatnonzero((self.text | self.numbers)[dates.first] & ~self.dates[dates.first])):
            heading, names = self.heading(column, dates.first), pd.unique(body[:, column])[:5_000]
            bare = names_maturities(heading) or heading in ("variable", "series", "name")
            terms = [term for term in map(parse_term, names) if term and (term.unit or bare)]
            if terms and not FREQUENCY_HEADER.search(heading):
                found.append((len(terms), -len(names[0]), column))
        return Key(max(found)[2], dates.first, len(body)) if found else None

    def unnamed_maturity_column(self) -> Key | None:
        """The first column that ends in a rising run of whole months, counted in years."""
        values = each(number, self.head, float)
        for column in range(self.head.shape[1]):
            rows = np.flatnonzero(self.numbers[:, column] & self.beside_number[:, column])
            if rows.size < 2 or RATE_HEADER.search(self.heading(column, rows[0])):
                continue
            years = values[rows, column]
            rising = years[0] >= 0 and years[-1] <= 1200 and np.all(years[1:] > years[:-1])
            if rising and np.all(np.abs(years * 12 - np.round(years * 12)) < 0.05):
                return Key(column, int(rows[0]), rows.size)
        return None


def names_maturities(label: str) -> bool:
    """Whether a column's heading is like `Tenor`, `Maturity (years)` or `Months`."""
    text = fold(label)
    if len(text) > 40 or RATE_HEADER.search(text):
        return False
    return bool(MATURITY_HEADER.search(text) or (len(text.split()) <= 2 and unit_named(text)))


def with_plain_dates(sheet: Sheet) -> Sheet:
    """The sheet with dates written out, where they were spreadsheet day numbers or split over columns or rows."""
    head = each(fold, _head(sheet)[:100], object)
    for row, labels in enumerate(head[:-1]):
        below = sheet.cells[row + 1 :]
        parts = [[n for n, label in enumerate(labels) if part.fullmatch(label)] for part in _DATE_PARTS]
        if parts[0] and parts[1] and is_date(below[0, parts[0][0]]):
            columns = [found[0] for found in parts if found]
            cells = sheet.cells.copy()
            cells[row:, columns] = ""
            cells[row:, columns[0]] = ["date", *("-".join(filter(None, date)) for date in below[:, columns])]
            return replace(sheet, cells=cells)
        if (months := _months_under_years(labels, below[0])) is not None:
            cells = sheet.cells.copy()
            cells[row, months != ""], cells[row + 1] = "", np.where(months != "", months, cells[row + 1])
            return replace(sheet, cells=cells)
        days = [_from_serial(label) for label in labels]
        if names_maturities(labels[0]) and all(map(is_date, filter(None, days[1:]))) and days != list(labels):
            cells = sheet.cells.copy()
            cells[row] = days
            return replace(sheet, cells=cells)
        for column, label in enumerate(labels):
            if DATE_HEADER.search(label) and _from_serial(below[0, column]) != below[0, column]:
                cells = sheet.cells.copy()
                cells[row + 1 :, column] = each(_from_serial, below[:, column], object)
                return replace(sheet, cells=cells)
    return sheet


def _months_under_years(upper: Cells, lower: Cells) -> Cells | None:
    """Dates such as `Nov 2019`, where a row of months stands under years that each cover several of them."""
    if not any(len(year) == 4 and is_date(year) for year in upper):
        return None
    pairs = zip(lower, spread(upper), strict=True)
    dates = [f"{month} {year}" if month.isalpha() and is_date(f"{month} {year}") else "" for month, year in pairs]
    return np.array(dates, dtype=object) if sum(map(bool, dates)) > 1 else None


def _from_serial(cell: str) -> str:
    match = re.fullmatch(r"([1-6][0-9]{4})(?:[.,][0-9]+)?", cell)
    return str(np.datetime64("1899-12-30") + int(match[1])) if match else cell


def _head(sheet: Sheet) -> Cells:
    return sheet.cells[: max(20, min(400, 40_000 // sheet.cells.shape[1]))]
