"""`affinery simulate`: scenarios streamed to a file, and a check of their mean deflators against the curve."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import (
    CurveOption,
    ModelArgument,
    ParamsOption,
    SetOption,
    StateOption,
    load_curve,
    load_model,
    load_state,
    parse_number,
    parse_numbers,
)
from .terminal import Format, note, progress, show

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_YEARS = 30
TABLE_DATES = 10


class Measure(StrEnum):
    risk_neutral = "risk-neutral"
    real_world = "real-world"


class Sampling(StrEnum):
    plain = "plain"
    antithetic = "antithetic"
    stratified = "stratified"
    antithetic_stratified = "antithetic-stratified"
    sobol = "sobol"


def command(
    model: ModelArgument,
    paths: Annotated[int, typer.Option(help="How many paths.")] = 10_000,
    horizon: Annotated[
        str | None, typer.Option(metavar="TIME", help="In years, or a discrete model's periods. Default: 30 years.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Equal steps to the horizon. Default: months, or a discrete model's periods.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: a fresh one, which is reported and recorded.")] = None,
    measure: Annotated[
        Measure, typer.Option(help="In the real world the deflator is the kernel.")
    ] = Measure.risk_neutral,
    sampling: Annotated[Sampling, typer.Option(help="How the random numbers are drawn.")] = Sampling.plain,
    maturities: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Add spot rates at every date, such as 1,5,10; unit as --horizon."),
    ] = None,
    adjust: Annotated[
        bool,
        typer.Option("--adjust", help="Shift rates so that the paths reprice the curve exactly; takes two passes."),
    ] = False,
    settings: SetOption = None,
    params: ParamsOption = None,
    curve: CurveOption = None,
    state: StateOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the paths as .parquet or .csv, with FILE.json beside.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the short rate's fan chart as .png, .svg or .pdf.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Start a local Dask cluster.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a running Dask cluster.")] = None,
    format: Annotated[Format, typer.Option(help="A table shows ten dates; CSV and JSON show all.")] = Format.table,
) -> None:
    """Simulate scenarios, and compare their mean deflators with today's curve."""
    from ..analytics.simulation import write_scenarios

    pricer = load_model(model, settings, params)
    fitted = None if curve is None else load_curve(curve, pricer)
    if fitted is not None and pricer.affine:
        pricer = pricer.replace(curve=fitted)
    # A model that is not affine can meet a curve only by the adjustment.
    target = adjust if fitted is None or pricer.affine else fitted
    end = round(DEFAULT_YEARS / pricer.period) if horizon is None else parse_number(horizon, "--horizon")
    if steps is None:
        steps = max(1, math.ceil(min(end * (1 if pricer.time == "discrete" else 12), 1e18) - 1e-9))
    with _tidy_on_termination(), progress("paths", paths * (1 if target is False else 2)) as advance:
        run = write_scenarios(
            out,
            pricer,
            paths,
            end,
            steps,
            seed,
            measure.value,
            sampling=sampling.value,
            state=load_state(pricer, state, params),
            maturities=() if maturities is None else parse_numbers(maturities, "--maturities"),
            adjust=target,
            plot=plot,
            workers=workers,
            scheduler=scheduler,
            progress=advance,
        )
    written = "" if out is None else f"; wrote {out} and {out}.json"
    note(f"{pricer.name}: {paths:,} {measure.value} paths of {steps:,} steps, seed {run.record['seed']}{written}")
    _show_report(run.martingales, format)


def _show_report(report: "pd.DataFrame", format: Format) -> None:
    if format is Format.table:
        dates = report["time"].unique()
        shown = report["time"].isin(dates[:: -math.ceil(dates.size / TABLE_DATES)])
        report = report[shown].dropna(axis="columns", how="all")
        report = report.round({"z": 2})
    show([{str(name): value for name, value in row.items()} for row in report.to_dict("records")], format, digits=6)


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Let `kill` unwind as Ctrl-C does, which removes a scratch file that may hold gigabytes."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
