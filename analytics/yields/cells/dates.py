"""Dates as publishers and spreadsheets spell them.

A whole column decides whether the day or the month comes first. General date parsers decide cell by cell, and so
read 01/02/2024 and 13/02/2024 in different orders without a word.
"""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..options import CHOICES, remedy, unreadable
from .text import Cells, fold

Dates = NDArray[np.datetime64]
UNDATED = np.datetime64("NaT", "D")

# English, German, French, Spanish, Italian, Portuguese, Dutch, Scandinavian and Polish, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maj maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika",
    "november novembre noviembre novembro listopad listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
)
_ERAS = {"s": 1925, "h": 1988, "r": 2018}  # Showa, Heisei and Reiwa, in Japanese government files
_YEAR = r"(?P<y>(?:1[7-9]|2[01])\d\d)"
_TIME = re.compile(r"(?:t|,? )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$")
_WEEKDAYS = (
    r"mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mar|mer|jeu|ven|dim|mie|jue|vie|sab|dom|gio|maa|din|woe"
    r"|vri|zat|zon|seg|ter|qua|qui|sex"
)
_FILLER = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\b[., ]+|[a-z-]{2,13}\.?, (?=\d\d?\D)"
    rf"|(?:(?:{_WEEKDAYS})[a-z-]{{0,10}}|[a-z]{{2}})\.? (?=\d\d?(?:[-/.]\d\d?[-/.]|(?:er|\.)? [a-z])))"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:del?|of) "
)
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR} ?[-/. 年] ?(?P<m>\d\d?) ?[-/. 月] ?(?P<d>\d\d?)[.日]?",
        rf"{_YEAR}(?P<m>[01]\d)(?P<d>[0-3]\d)?(?:\.0)?",
        rf"{_YEAR}(?:[-/:年]|[- ]?m|\.(?=\d\d))(?P<m>\d\d?)月?",
        rf"(?P<m>\d\d?)(?:[-/]|(?<=0\d)\.){_YEAR}",
        rf"{_YEAR}(?:[-/: ]?q(?P<q>[1-4]))?",
        rf"{_YEAR}[- ]?w(?P<week>\d\d)",
        rf"q(?P<q>[1-4])[-/ ]?{_YEAR}",
        rf"(?P<d>\d\d?)[-/. ]*(?P<name>[a-z]{{3,12}})[-/., ]*(?:{_YEAR}|(?P<yy>\d\d))",
        rf"(?P<name>[a-z]{{3,12}})[-/., ]*(?:(?P<d>\d\d?)[-/, ]+)?(?:{_YEAR}|'?(?P<yy>\d\d))",
        rf"{_YEAR}[-/. ]*(?P<name>[a-z]{{3,12}})[-/. ]*(?P<d>\d\d?)?",
        r"(?P<era>[shr])(?P<yy>\d\d?)\.(?P<m>\d\d?)\.(?P<d>\d\d?)",
    )
]
_UNORDERED = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?((?:1[7-9]|2[01])?\d\d)\.?", re.ASCII)
_IN_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d{8}|\d\d?\.?[ -][a-z]{3,12}\.?[ -]\d{4}"
    r"|[a-z]{3,12}\.? \d\d?, \d{4})(?!\d)"
)
_PRODUCED = re.compile(r"(?:export|download|print|creat|generat|retriev|updat|publish)[a-z]*\D{0,12}\d+")
_MONTH_NUMBERS = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}


def readings(cell: str) -> dict[str, datetime.date]:
    """The date in a cell under each order of day, month and year that makes it one.

    A week, month, quarter or year stands for its first day, and a time of day is dropped.
    """
    if not 4 <= len(cell) <= 48:
        return {}
    text = cell if len(cell) == 10 and cell[4] == cell[7] == "-" else _FILLER.sub("", _TIME.sub("", fold(cell)))
    for form in _FORMS:
        if (match := form.fullmatch(text)) and (date := _assemble(match.groupdict())):
            return dict.fromkeys(CHOICES["date_order"], date)
    found = {}
    if match := _UNORDERED.fullmatch(text):
        for order in CHOICES["date_order"]:
            parts = dict(zip(order, match.group(1, 3, 4), strict=True))
            if len(parts["y"]) == 2:
                parts["yy"] = parts.pop("y")
            if len(parts.get("y", "")) != 1 and (date := _assemble(parts)):
                found[order] = date
    return found


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    return bool(readings(cell))


def parse_dates(cells: Cells, order: str | None, place: Callable[[int], str], usual: str | None = None) -> Dates:
    """The dates in a column, all in one order: the one given, or else the only one that fits them all.

    `usual` is the order of a publisher of daily rates, which settles a doubt if it puts every date on a weekday.
    """
    codes, texts = pd.factorize(cells)
    orders = [order] if order else list(CHOICES["date_order"])
    days: dict[str, list[int]] = {name: [] for name in orders}
    for code, text in enumerate(texts):
        found = readings(text)
        if not any(name in found for name in days):
            fault = f"a date in the order {' or '.join(days)}, like the others" if found else "a date"
            raise ValueError(f"{place(int(np.argmax(codes == code)))}: {unreadable(text, fault)}")
        for name in list(days):
            if name in found:
                days[name].append(found[name].toordinal())
            else:
                del days[name]
    candidates = _likely({name: np.array(values) for name, values in days.items()}, texts[0])
    if usual in candidates and np.all((candidates[usual] - 1) % 7 < 5):
        candidates = {usual: candidates[usual]}
    first, *others = candidates.values()
    for other in others:
        if (differs := first != other).any():
            code = int(np.argmax(differs))
            doubt = "the year" if "ymd" in candidates else "the day or the month"
            raise ValueError(
                f"{place(int(np.argmax(codes == code)))}: no date shows whether {doubt} comes first in "
                f"{texts[code]!r}; {remedy('date_order', candidates)}"
            )
    dates: Dates = (np.datetime64("0000-12-31") + first)[codes]
    return dates


def date_in(text: str) -> np.datetime64:
    """The one date that a title or a file's name mentions, unless there is none or it could be read two ways."""
    mentions = _IN_TEXT.findall(_PRODUCED.sub("", re.sub(r"(?<=\d)_(?=\d)", "-", fold(text))))
    dates = {date for mention in mentions for date in readings(mention).values()}
    return np.datetime64(dates.pop(), "D") if len(dates) == 1 else UNDATED


def _likely(days: dict[str, NDArray[np.int64]], example: str) -> dict[str, NDArray[np.int64]]:
    """Drop the orders that fit the digits but that nobody means."""
    year_last = [np.ptp(values) for name, values in days.items() if name != "ymd"]
    if "ymd" in days and year_last and np.ptp(days["ymd"]) >= min(year_last):
        del days["ymd"]  # days read as years scatter the dates over decades
    if "dmy" in days and re.match(r"\d+\. ?\d+\.", example):
        days.pop("mdy", None)  # where points separate the parts, the day comes first
    for name, values in days.items():
        # The first of every month, for over a year, is not the first twelve days of every January.
        if len(values) > 12 and all(datetime.date.fromordinal(value).day == 1 for value in values.tolist()):
            return {name: values}
    return days


def _assemble(parts: dict[str, str]) -> datetime.date | None:
    if era := parts.get("era"):
        year = _ERAS[era] + int(parts["yy"])
    elif short := parts.get("yy"):
        latest = datetime.date.today().year + 1  # yields are observed in the past
        year = latest - (latest - int(short)) % 100
    else:
        year = int(parts["y"])
    if name := parts.get("name"):
        month = _MONTH_NUMBERS.get(name, 0)
    else:
        month = int(parts.get("m") or 3 * int(parts.get("q") or 1) - 2)
    with suppress(ValueError):
        if week := parts.get("week"):
            return datetime.date.fromisocalendar(year, int(week), 1)
        return datetime.date(year, month, int(parts.get("d") or 1))
    return None
