"""From published files to a panel of rates, with an account of every choice made on the way.

read_sheets    bytes      -> grids of text
find_table     a grid     -> series: the cells, dates and label of each maturity of each curve
select_series  all series -> those of one curve
_read_file     those      -> maturities in years and rates as decimals, by the evidence of the file's words
"""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ..curves import FREQUENCIES
from ..protocol import Array
from .cells.dates import Dates
from .cells.maturities import (
    PARAMETERS,
    PER_YEAR,
    given_term,
    is_parameter,
    judge_unit,
    maturity_label,
    unit_at_end,
    unit_of_j,
    unit_of_y,
)
from .cells.text import Cells, each, is_gap, number
from .layout.rows import NoTable
from .layout.sheets import MAX_CELLS, read_sheets
from .layout.table import Series, Table, find_table
from .meaning.conventions import Evidence, Finding
from .meaning.selection import select_series
from .meaning.svensson import USUAL_MATURITIES, check_taus, complete_curves, is_tau, names_svensson, svensson_yields
from .meaning.units import filled_with_zeros, judge_units
from .options import CHOICES, ReadOptions, check_options, listing, remedy, unreadable

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_DIVISORS = {"percent": 100, "decimal": 1, "bp": 10_000}
_MATURITY_RANGE = (1e-4, 200)
_RATE_RANGE = (-0.5, 5)
_MEANINGS = {
    "zero": "zero-coupon yields",
    "par": "par yields",
    "forward": "forward rates for the periods that end at each maturity",
    "instantaneous": "instantaneous forward rates",
    "discount": "discount factors, turned into zero-coupon yields",
    "bill": "bill rates on a discount basis",
}


@dataclass(frozen=True)
class _File:
    """One file's rates, as flat arrays, and how they were understood."""

    table: Table
    series: list[Series]
    dates: Dates
    years: Array
    rates: Array
    rate_type: str
    compounding: str
    units: list[Finding]
    """For parameters, only what the file states: they can be judged only once all the files are read."""
    skipped: dict[str, str]
    account: list[str]
    parametric: bool
    """Whether `years` are positions in `PARAMETERS`, and `rates` their values: betas as written, and taus in years."""


def read_yields(path: Paths, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read a file of yields, or join several, as dates (ascending) by maturities (in years, ascending).

    Rates are decimals, *as quoted*: pass the result through `zero_yields` before using them as zero rates. Gaps are
    NaN, dates with no rate are dropped, and a curve with no date has one row, dated NaT. `attrs` holds `rate_type`,
    `compounding`, `units`, the columns `taken` and `skipped`, a `report` of why, and any `parametric` formula.

    Whatever a file leaves in doubt raises `ValueError`, which names the option that settles it:

    sheet          a worksheet's name, or its number from 1
    select         a curve, a rate type or a column, by name; or a list of them
    units          "percent", "decimal" or "bp"
    rate_type      "zero", "par", "forward", "instantaneous", "discount" or "bill"
    compounding    "continuous", "simple", "annual", "semiannual", "quarterly" or "monthly"; for par yields, the coupons
    date_order     "dmy", "mdy" or "ymd"
    maturity_unit  what bare maturities count: "years", "months", "weeks" or "days"
    maturity       that of a lone series, as "3M" or in years; or a mapping from column names to such
    maturities     where files hold Svensson or Nelson-Siegel parameters, the maturities to give: years, or labels
    encoding       of a text file that is not Unicode or Windows-1252
    """
    return read_panel(path, options)


def read_panel(path: Paths, options: ReadOptions, dates: pd.Index | None = None) -> pd.DataFrame:
    """`read_yields`, which works out a parametric curve only on the given `dates`."""
    check_options(options)
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ValueError("no yield file was given")
    files = [_read_file(_read_table(Path(one), options), options) for one in paths]
    first = files[0]
    if len({file.parametric for file in files}) > 1:
        raise ValueError(f"{listing(map(str, paths))}: some hold yields and some a curve's parameters; read them apart")
    for file in files[1:]:
        if (file.rate_type, file.compounding) != (first.rate_type, first.compounding):
            kinds = " but ".join(
                f"{f.table.sheet.source} has {f.compounding} {f.rate_type} rates" for f in (first, file)
            )
            raise ValueError(f"{kinds}; if they are alike, {remedy('rate_type')} and {remedy('compounding')}")
    panel = _panel(*(np.concatenate([getattr(file, part) for file in files]) for part in ("dates", "years", "rates")))
    _check_repeats(panel, files)
    panel.attrs = {
        "rate_type": first.rate_type,
        "compounding": first.compounding,
        "units": ", ".join(dict.fromkeys(units.value for file in files for units in file.units)),
        "parametric": None,
        "taken": [series.label for file in files for series in file.series],
        "skipped": {name: reason for file in files for name, reason in file.skipped.items()},
        "report": "\n".join(line for file in files for line in file.account),
    }
    return _evaluated(panel, files, options, dates) if first.parametric else panel


def _evaluated(panel: pd.DataFrame, files: list[_File], options: ReadOptions, dates: pd.Index | None) -> pd.DataFrame:
    """The yields that a panel of parameters defines."""
    source = listing(file.table.sheet.source for file in files)
    parameters = panel.rename(columns=lambda index: PARAMETERS[int(index)])
    svensson = any(names_svensson(series) for file in files for series in file.series)
    curves = complete_curves(parameters, source, svensson=svensson, joined=len(files) > 1)
    if not options.get("maturity_unit"):
        check_taus(curves, source)
    asked = options.get("maturities")
    terms = map(given_term, np.ravel(USUAL_MATURITIES if asked is None else asked).tolist())
    years = np.unique([term.count / PER_YEAR.get(str(term.unit), 1) for term in terms])
    chosen = curves if dates is None else curves[curves.index.isin(dates)]
    if not 0 < years.size * len(chosen) <= MAX_CELLS or years[-1] > _MATURITY_RANGE[1]:
        raise ValueError(f"maturities must be at most 200 years, and make from 1 to {MAX_CELLS:,} yields in all")
    stated = sorted((units for file in files for units in file.units), key=lambda units: units.family is not None)
    if len({units.value for units in stated}) > 1:
        raise ValueError(f"{source}: the betas are in different units: {listing(map(str, stated))}")
    units = next(iter(stated), None)
    if not units or units.family:
        units = judge_units(svensson_yields(curves, USUAL_MATURITIES), source, units)
    yields = svensson_yields(chosen, years) / _DIVISORS[units.value]
    if (wild := ((yields < _RATE_RANGE[0]) | (yields > _RATE_RANGE[1])).any(axis=1)).any():
        raise ValueError(f"{source}: on {str(wild.idxmax())[:10]}, the curve leaves -50% to 500%; {remedy('units')}")
    formula = "Svensson" if curves["beta3"].any() else "Nelson-Siegel"
    account = [
        panel.attrs["report"],
        f"  units:       {units}",
        f"  maturities:  {listing(map(maturity_label, years), 16)} (by the {formula} formula)",
    ]
    if len(curves) < len(panel):
        account.append(
            f"  skipped:     {listing(panel.index.difference(curves.index).astype(str))} (lacks a parameter)"
        )
    yields.attrs = panel.attrs | {"units": units.value, "parametric": formula, "report": "\n".join(account)}
    return yields


def _read_table(path: Path, options: ReadOptions) -> Table:
    """The table of a file, or of the only sheet that has one."""
    sheets = read_sheets(path, options.get("sheet"), options.get("encoding"))
    if len(sheets) == 1:
        return find_table(sheets[0], options.get("date_order"))
    found: dict[str, Table | ValueError] = {}
    for sheet in sheets:
        try:
            found[sheet.name] = find_table(sheet, options.get("date_order"))
        except NoTable:
            continue
        except ValueError as error:
            found[sheet.name] = error
    if not found:
        raise ValueError(f"{path}: none of its visible sheets has a table of yields")
    if len(found) > 1:
        raise ValueError(f"{path}: has tables on several sheets; {remedy('sheet')} to one of {listing(found, 30)}")
    (table,) = found.values()
    if isinstance(table, ValueError):
        raise table
    return table


def _read_file(table: Table, options: ReadOptions) -> _File:
    evidence, source = Evidence(table, options), table.sheet.source
    series, skipped = select_series(table, evidence, options)
    skipped = table.skipped | skipped
    parametric = all(is_parameter(s.term) for s in series)
    maturities, counted_in = _years(table, series, evidence)
    dates = np.concatenate([s.dates for s in series])
    years = np.repeat(maturities, [len(s.dates) for s in series])
    if parametric:
        kind = Finding("zero", "from the parameters of a curve")
    else:
        kind = _shared("rate_type", series, evidence, source) or evidence.usual_rate_type(series)
    compounding = _compounding(kind.value, _shared("compounding", series, evidence, source), source)
    if parametric:
        rates, units, tau_unit = _parameters(table, series, evidence)
        read = [f"  taus:        {tau_unit}"] if any(map(is_tau, series)) else []
    else:
        rates, units = _rates(table, series, evidence, dates, years, kind.value == "discount")
        if (rates == 0).any():
            holidays = filled_with_zeros(_panel(dates, years, rates))
            rates = np.where(np.isin(dates, holidays.to_numpy().astype(dates.dtype)), np.nan, rates)
            skipped |= dict.fromkeys(holidays.strftime("%Y-%m-%d"), "zeros that stand for gaps")
        read = [
            f"  units:       {listing(map(str, units))}",
            f"  maturities:  {listing(map(maturity_label, sorted(maturities)), 16)}{counted_in}",
        ]
        if (empty := np.setdiff1d(maturities, pd.unique(years[~np.isnan(rates)]))).size:
            read.append(f"  empty:       {listing(map(maturity_label, empty))}")

    quoted = np.unique(dates[~np.isnan(rates)])
    span = f"{len(quoted):,} dates from {quoted[0]} to {quoted[-1]}" if len(quoted) > 1 else f"one date, {quoted[0]}"
    reasons = {
        reason: [name for name in skipped if skipped[name] == reason] for reason in dict.fromkeys(skipped.values())
    }
    curve = listing(filter(None, (s.curve for s in series))) if options.get("select") else ""
    account = [
        f"{source}: {'one curve with no date' if np.isnat(quoted[0]) else span}",
        f"  rate type:   {_MEANINGS[kind.value]} ({kind.reason})",
        f"  compounding: {compounding}",
        *read,
        f"  taken:       {curve}{': ' if curve else ''}{listing((s.label for s in series), 16)}",
        *(f"  skipped:     {listing(names)} ({reason})" for reason, names in reasons.items()),
    ]
    rate_type = "zero" if kind.value == "discount" else kind.value
    return _File(table, series, dates, years, rates, rate_type, compounding.value, units, skipped, account, parametric)


def _parameters(table: Table, series: list[Series], evidence: Evidence) -> tuple[Array, list[Finding], Finding]:
    """The cells of all series, with each tau in years; the units stated for the betas; and the unit of the taus."""
    source = table.sheet.source
    _, values, divisors = _numbers(table, series)
    of_tau = np.repeat(list(map(is_tau, series)), [len(s.dates) for s in series])
    units = _units_in_cells(divisors[~of_tau])
    if not units and (stated := _shared("units", [s for s in series if not is_tau(s)], evidence, source)):
        units = [stated]
    headings = (text for s in series if is_tau(s) for text in (s.label, *s.heading))
    named = next(filter(None, map(unit_at_end, headings)), table.maturity_unit)
    unit = Finding(named, "from the header") if named else Finding("years", "ASSUMED: the file does not say")
    unit = evidence.find("maturity_unit", series[0]) or unit
    # A spreadsheet that shows the betas as percentages may show a tau of 2.1 as 210%.
    taus = values / np.nan_to_num(divisors, nan=1) / PER_YEAR[unit.value]
    return np.where(of_tau, taus, values), units, unit


def _years(table: Table, series: list[Series], evidence: Evidence) -> tuple[list[float], str]:
    """Each series' maturity in years, and for the report, what any bare numbers were taken to count."""
    terms = [s.term for s in series if s.term]
    units: dict[str | None, str] = {"j": unit_of_j([s.label for s in series]), "parameter": "years"}
    remark = ""
    if bare := [s for s in series if s.term and not s.term.unit]:
        named = table.maturity_unit or unit_of_y([s.label for s in series])
        stated = Finding(named, "from the header") if named else None
        counts = list(dict.fromkeys(term.count for term in terms if not term.unit))
        unit = evidence.find("maturity_unit", bare[0]) or stated
        unit = unit or Finding(judge_unit(counts, table.sheet.source), "judged by the numbers")
        units[None], remark = unit.value, f"; bare numbers are {unit}"
    years = [term.count / PER_YEAR[units.get(term.unit) or str(term.unit)] for term in terms]
    for one, maturity in zip(series, years, strict=True):
        if maturity and not _MATURITY_RANGE[0] <= maturity <= _MATURITY_RANGE[1]:
            raise ValueError(
                f"{table.sheet.source}: the maturity {one.label!r} would be under an hour or over 200 years; "
                f"if bare numbers count something else, {remedy('maturity_unit')}"
            )
    return years, remark


def _shared(fact: str, series: list[Series], evidence: Evidence, source: str) -> Finding | None:
    """What the file says of a fact that all series must have in common."""
    found = {finding.value: (finding, s.label) for s in series if (finding := evidence.find(fact, s))}
    if len(found) > 1:
        mixed = " but ".join(f"{label!r} is {value}" for value, (_, label) in found.items())
        raise ValueError(f"{source}: {mixed}; {remedy('select')} to one kind, or {remedy(fact)}")
    return next((finding for finding, _ in found.values()), None)


def _compounding(rate_type: str, stated: Finding | None, source: str) -> Finding:
    if rate_type in ("discount", "instantaneous", "bill"):
        return Finding("simple" if rate_type == "bill" else "continuous", "by the rate type")
    if rate_type == "par" and stated and stated.value not in FREQUENCIES:
        raise ValueError(
            f"{source}: par yields have coupons, and cannot be {stated}; {remedy('compounding', FREQUENCIES)}"
        )
    return stated or Finding("semiannual" if rate_type == "par" else "continuous", "ASSUMED: the file does not say")


def _rates(
    table: Table, series: list[Series], evidence: Evidence, dates: Dates, years: Array, prices: bool
) -> tuple[Array, list[Finding]]:
    """The cells of all series as decimal rates, and the units that they were found to be in."""
    sheet = table.sheet
    cells, values, divisors = _numbers(table, series)

    def refuse(faulty: Array | np.ndarray, fault: str) -> None:
        if faulty.any():
            first = int(np.argmax(faulty))
            raise ValueError(f"{_place(table, series, first)}: {cells[first][:40]!r} {fault}")

    quoted = ~np.isnan(values)
    signed = _units_in_cells(divisors)
    bare = quoted & np.isnan(divisors)
    stated = [evidence.find("units", s) for s in series] if bare.any() and not prices else []
    said = list(dict.fromkeys(filter(None, stated)))
    custom = said[0] if len({finding.value for finding in said}) == 1 and all(f.family for f in said) else None
    if said and not custom:  # the unit is often written over one column only
        if len({finding.value for finding in said}) > 1 and not all(stated):
            raise ValueError(f"{sheet.source}: only some columns name their units, and differ; {remedy('units')}")
        by_series = [_DIVISORS[(finding or said[0]).value] for finding in stated]
        divisors = np.where(bare, np.repeat(by_series, [len(s.dates) for s in series]), divisors)
    elif bare.any():
        if prices:
            said = [
                Finding("percent" if np.median(values[bare]) > 5 else "decimal", "judged by the size of the prices")
            ]
        else:
            said = [judge_units(_panel(dates[bare], years[bare], values[bare]), sheet.source, custom)]
        divisors = np.where(bare, _DIVISORS[said[0].value], divisors)
    if (in_points := divisors == _DIVISORS["bp"]).any():
        if said and said[0].reason in ("from the title", "from the notes") and np.nanmax(np.abs(values)) < 25:
            raise ValueError(f"{sheet.source}: mentions basis points, but its rates look smaller; {remedy('units')}")
        grouped = in_points & each(lambda cell: re.match(r"[+-]?[1-9][.,]\d{3}(?![\d.,e])", cell.lower()), cells)
        if grouped.any():  # 1,250 and 1.250 are in thousands among hundreds, and not among other such fractions
            others = in_points & quoted & ~grouped
            if not each(lambda cell: re.search(r"[.,]\d{3}(?![.,])", cell), cells[others]).any():
                doubt = "basis points could hold a thousands separator; write it without, or with two decimals"
                refuse(grouped & (not others.any() or np.abs(values[others]).max() < 100), doubt)
                values = np.where(grouped, np.round(1000 * values), values)
    # Rounding gives 5.6% as the float nearest to 0.056, which division alone can miss.
    rates = np.where(divisors > 1, np.round(np.clip(values, -1e9, 1e9) / divisors, 15), values)
    if prices:
        refuse((rates <= 0) | (rates > 5), f"is not a discount factor; if it is a rate, {remedy('rate_type')}")
        rates = -np.log(rates) / np.where(years > 0, years, np.nan)
        if np.isnan(rates).all():
            raise ValueError(f"{sheet.source}: has no discount factor after time 0")
    else:
        advice = f"mend the cell, or {remedy('units', CHOICES['units'])}"
        refuse((rates < _RATE_RANGE[0]) | (rates > _RATE_RANGE[1]), f"would be a rate outside -50% to 500%; {advice}")
        if all(finding.reason != "as given" for finding in said):
            refuse((divisors == 1) & (rates > 1), f"would be over 100% as a decimal; {advice}")
    return rates, signed + said


def _numbers(table: Table, series: list[Series]) -> tuple[Cells, Array, Array]:
    """The cells of all series, and the two parts of each one's `_quote`."""
    cells = np.concatenate([table.sheet.cells[s.rows, s.columns] for s in series])
    values, divisors = np.moveaxis(each(_quote, cells, np.dtype((float, 2))), -1, 0)
    if (faulty := np.isinf(values)).any():
        first = int(np.argmax(faulty))
        fault = unreadable(cells[first], "a number, nor a mark for a gap such as NA")
        raise ValueError(f"{_place(table, series, first)}: {fault}")
    if np.isnan(values).all():
        raise ValueError(f"{table.sheet.source}: has no rates under {listing(s.label for s in series)}")
    return cells, values, divisors


def _units_in_cells(divisors: Array) -> list[Finding]:
    return [Finding(name, "from the cells") for name, divisor in _DIVISORS.items() if np.any(divisors == divisor)]


def _quote(cell: str) -> tuple[float, float]:
    """A cell's number (NaN for a gap, infinity for anything else), and the divisor that its own sign calls for."""
    value = number(cell)
    if not value > -99 and is_gap(cell):
        return np.nan, np.nan
    if np.isnan(value):
        return np.inf, np.nan
    return value, _DIVISORS["percent"] if cell[-1] == "%" else _DIVISORS["bp"] if cell[-1].isalpha() else np.nan


def _panel(dates: Dates, years: Array, rates: Array) -> pd.DataFrame:
    quoted = ~np.isnan(rates)
    index, rows = np.unique(dates[quoted].astype(np.int64), return_inverse=True)
    maturities, columns = np.unique(years, return_inverse=True)
    if index.size * maturities.size > MAX_CELLS:
        raise ValueError(
            f"{index.size:,} dates by {maturities.size:,} maturities pass the limit of {MAX_CELLS:,} cells"
        )
    values = np.full((index.size, maturities.size), np.nan)
    values[rows, columns[quoted]] = rates[quoted]
    days = pd.DatetimeIndex(index.astype("datetime64[D]").astype("datetime64[ns]"), name="date")
    return pd.DataFrame(values, days, pd.Index(maturities, name="maturity"))


def _check_repeats(panel: pd.DataFrame, files: Sequence[_File]) -> None:
    """Refuse a date and maturity that is quoted twice, unless the quotes agree."""
    days = panel.index.to_numpy().astype("datetime64[D]").astype(np.int64)
    for file in files:
        rows = np.searchsorted(days, file.dates.astype(np.int64)).clip(max=len(days) - 1)
        kept = panel.to_numpy()[rows, np.searchsorted(panel.columns, file.years)]
        if (clashes := np.abs(kept - file.rates) > 1e-14).any():
            n = int(np.argmax(clashes))
            on = "" if np.isnat(file.dates[n]) else f" on {file.dates[n]}"
            what = PARAMETERS[int(file.years[n])] if file.parametric else f"{file.years[n]:.4g}-year rate"
            raise ValueError(
                f"{_place(file.table, file.series, n)}: the {what}{on} is repeated, as "
                f"{file.rates[n]:.6g} here and {kept[n]:.6g} later; remove one, or {remedy('select')} to one curve"
            )


def _place(table: Table, series: list[Series], position: int) -> str:
    """Where one of the series' cells is, counting through all of them."""
    rows, columns = np.concatenate([s.rows for s in series]), np.concatenate([s.columns for s in series])
    return table.sheet.place(rows[position], columns[position])
