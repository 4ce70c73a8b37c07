"""`affinery describe`: the statistics and principal components of a yield file."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...files.atomic import replacing
from ..options import parse_times
from ..outputs import check_output, deliver
from ..terminal import Format, note, show
from ..yield_options import Reading, reported_zeros, with_yield_options

if TYPE_CHECKING:
    import pandas as pd

    from ...analytics.yields.components import Components
    from ...analytics.yields.statistics import Description


class Part(StrEnum):
    yields = "yields"
    spreads = "spreads"
    changes = "changes"
    variance = "variance"
    loadings = "loadings"
    regressions = "regressions"
    scores = "scores"
    data = "data"


_OF_FACTORS = {Part.variance, Part.loadings, Part.regressions, Part.scores}
_USUAL = [part for part in Part if part not in (Part.scores, Part.data)]
_Tables = dict[Part, tuple[str, "pd.DataFrame"]]


@with_yield_options
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A yield file, or several to join.")],
    *,
    table: Annotated[
        list[Part] | None, typer.Option(help="Show this table; may be repeated. By default, all but scores and data.")
    ] = None,
    maturities: Annotated[
        str | None, typer.Option(metavar="LIST", help="Use these maturities, as 3m,2y,10 or 1m:10y:1m.")
    ] = None,
    components: Annotated[int, typer.Option(min=1, metavar="N", help="How many principal components.")] = 3,
    standardise: Annotated[bool, typer.Option("--standardise", help="Take them from correlations.")] = False,
    adjusted: Annotated[bool, typer.Option("--adjusted", help="Take them from bonds' yields as they age.")] = False,
    format: Annotated[Format | None, typer.Option(help="Default: a table, or what --out ends in.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the tables there instead.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw charts, as .png, .svg or .pdf.")] = None,
    reading: Reading,
) -> None:
    """Describe a yield file: moments of yields, spreads and changes, and principal components, in percent."""
    from ...analytics.yields import describe_yields, plot_yields, principal_components, resample
    from ...analytics.yields.cells.maturities import maturity_label, nearest

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot: {plot} must end in .png, .svg or .pdf")
    check_output("--out", out, files)
    check_output("--plot", plot, files)
    if out and plot and out.resolve() == plot.resolve():
        raise ValueError(f"--out and --plot both name {out}")
    years = None if maturities is None else parse_times(maturities, "--maturities")
    quotes = resample(reading.quotes(files, years), reading.frequency, end=reading.end)
    count = len(resample(quotes, start=reading.start))
    history = reported_zeros(quotes.iloc[-count - 1 :])  # one date more, for the first change
    if years is not None:
        history = history.iloc[:, sorted({nearest(history.columns, maturity) for maturity in years})]
    sample = history.iloc[-count:]
    data = (100 * sample).rename(columns=maturity_label)
    tables: _Tables = {Part.data: ("Zero yields, continuously compounded (percent)", data)}
    if count == 1 and not plot and set(table or []) <= {Part.data}:
        note("one date has no statistics; this is its curve")
        deliver(
            partial(_show, {Part.data: (tables[Part.data][0], (100 * sample.iloc[0]).to_frame("yield"))}), format, out
        )
        return

    description = describe_yields(history, start=reading.start)
    tables |= _moment_tables(description, sample)
    factors = None
    try:
        factors = principal_components(history, components, standardise=standardise, adjusted=adjusted)
        tables |= _factor_tables(factors)
        if omitted := [maturity_label(float(years)) for years in sample.columns.difference(factors.loadings.index)]:
            note(f"the principal components leave out {', '.join(omitted)}, for gaps or for want of any change")
    except ValueError as error:
        if _OF_FACTORS & set(table or []):
            raise
        note(str(error))
    if plot:
        with replacing(plot) as scratch, scratch.open("wb") as file:  # given a path, a PNG cannot go into a pipe
            plot_yields(sample, description, factors).savefig(file, format=plot.suffix[1:].lower(), dpi=130)
    deliver(partial(_show, {part: tables[part] for part in table or _USUAL if part in tables}), format, out)


def _moment_tables(description: "Description", sample: "pd.DataFrame") -> _Tables:
    from ...analytics.yields.cells.maturities import maturity_label

    span = f"{sample.index[0]:%Y-%m-%d} to {sample.index[-1]:%Y-%m-%d}"
    titles = {
        Part.yields: f"Zero yields, {span} (percent)",
        Part.spreads: f"Spreads over the {maturity_label(description.short)} yield (percent)",
        Part.changes: f"Changes from one date to the next, {1 / description.interval:.3g} a year (percent)",
    }
    frames = {part: getattr(description, part) for part in titles}
    return {p: (titles[p], f.assign(mean=100 * f["mean"], sd=100 * f["sd"])) for p, f in frames.items()}


def _factor_tables(factors: "Components") -> _Tables:
    regressions = factors.regressions.assign(slope=factors.regressions["slope"] / 100)
    return {
        Part.variance: (f"Principal components of {len(factors.scores):,} changes", factors.variance),
        Part.loadings: ("Annualised volatility loadings (percent)", 100 * factors.loadings.add_prefix("factor_")),
        Part.regressions: ("Factor scores regressed on changes in yields and spreads (percent)", regressions),
        Part.scores: ("Factor scores", factors.scores.add_prefix("factor_")),
    }


def _show(tables: _Tables, format: Format) -> None:
    if format is Format.table:
        for position, (title, frame) in enumerate(table for table in tables.values() if len(table[1])):
            print(f"\n{title}" if position else title)
            print(_flat(frame).to_string(index=False, float_format="{:.4f}".format, na_rep="", col_space=8))
    elif len(tables) == 1:
        show(_records(_flat(next(iter(tables.values()))[1])), format)
    else:
        cells = []
        for part, (_, frame) in tables.items():
            for record in _records(_flat(frame)):
                row = " ".join(str(record.pop(name)) for name in frame.index.names)
                cells += [{"table": str(part), "row": row, "column": key, "value": n} for key, n in record.items()]
        show(cells, format)


def _flat(frame: "pd.DataFrame") -> "pd.DataFrame":
    """A table with its index as the first columns, and with maturities and dates as text."""
    from ...analytics.yields.cells.maturities import maturity_label

    spell = {"maturity": maturity_label, "date": "{:%Y-%m-%d}".format}.get(str(frame.index.name))
    return (frame.rename(index=spell) if spell else frame).rename_axis(columns=None).reset_index()


def _records(frame: "pd.DataFrame") -> list[dict[Any, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
