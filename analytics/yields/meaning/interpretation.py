"""One file's table as dates, maturities and rates, with an account of how each was understood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...curves import FREQUENCIES
from ...protocol import Array
from ..cells.dates import Dates
from ..cells.maturities import (
    PER_YEAR,
    is_parameter,
    judge_unit,
    maturity_label,
    unit_at_end,
    unit_of_j,
    unit_of_y,
)
from ..layout.table import Series, Table
from ..options import ReadOptions, listing, remedy
from .conventions import Evidence, Finding
from .rates import as_panel, cell_numbers, decimal_rates, units_in_cells
from .selection import select_series
from .svensson import is_tau
from .units import filled_with_zeros

MATURITY_RANGE = (1e-4, 200)
_MEANINGS = {
    "zero": "zero-coupon yields",
    "par": "par yields",
    "forward": "forward rates for the periods that end at each maturity",
    "instantaneous": "instantaneous forward rates",
    "discount": "discount factors, turned into zero-coupon yields",
    "bill": "bill rates on a discount basis",
}


@dataclass(frozen=True)
class YieldFile:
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


def interpret(table: Table, options: ReadOptions) -> YieldFile:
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
        rates, units = decimal_rates(table, series, evidence, dates, years, kind.value == "discount")
        if (rates == 0).any():
            holidays = filled_with_zeros(as_panel(dates, years, rates))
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
    return YieldFile(
        table, series, dates, years, rates, rate_type, compounding.value, units, skipped, account, parametric
    )


def _parameters(table: Table, series: list[Series], evidence: Evidence) -> tuple[Array, list[Finding], Finding]:
    """The cells of all series, with each tau in years; the units stated for the betas; and the unit of the taus."""
    source = table.sheet.source
    _, values, divisors = cell_numbers(table, series)
    of_tau = np.repeat(list(map(is_tau, series)), [len(s.dates) for s in series])
    units = units_in_cells(divisors[~of_tau])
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
        if maturity and not MATURITY_RANGE[0] <= maturity <= MATURITY_RANGE[1]:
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
