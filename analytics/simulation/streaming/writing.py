"""Paths written to a file a block at a time, in memory that does not grow with their number."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ....files.atomic import naming, replacing
from ...charts import chart_format
from ...curves import prices_on
from ...protocol import Array, DiscountCurve, Measure, Model
from ..charts import FAN_LEVELS, fan_figure
from ..dynamics import Dates, Dynamics, describe_curve
from ..estimates import Estimate, Tally
from ..generation import Generator, bind, grid, unshifted
from ..martingales import check_tally, report, require_curve, tally_deflated, with_zero
from ..paths import Pathologies, Scenarios, Shift
from ..sampling import Design, Sampling, Seed
from .cluster import Mapper, mapper
from .formats import Columns, Layout, layout_for

if TYPE_CHECKING:
    import pandas as pd

RECORD_VERSION = 1
CHUNK_VALUES = 2**19
"""About how many numbers are laid out and written at a time."""
FAN_BLOCKS = 8
"""A fan chart averages the quantiles of this many blocks. More would not move a line by its own width."""


@dataclass(frozen=True)
class Run:
    """What is left of a streamed simulation."""

    record: dict[str, object]
    """The model, parameters, seed and layout, as saved beside the file."""
    martingales: "pd.DataFrame"
    """The `martingale_report` of all the paths."""
    pathologies: Pathologies


@dataclass(frozen=True)
class _Outcome:
    deflated: Tally
    pathologies: Pathologies
    quantiles: Array | None


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. Called with a block's number, it yields the block's `_Outcome` and then its chunks."""

    dynamics: Dynamics
    design: Design
    maturities: Array
    """Those of the martingale report, so that 0 is the first."""
    layout: Layout | None = None
    fan: bool = False
    factors: Array | None = None
    """What the adjustment multiplies deflated prices by, shaped `(times, maturities)`."""

    def __call__(self, block: int) -> Iterator[Any]:
        paths = Scenarios(self.dynamics, self.design, *self.dynamics.run(self.design, range(block, block + 1)))
        if self.factors is not None:
            paths = replace(paths, _shift=Shift(self.factors[:, 0], self._bonds, self.dynamics.today, matched=True))
        quantiles = np.quantile(paths.short_rate, FAN_LEVELS, axis=0) if self.fan and block < FAN_BLOCKS else None
        yield _Outcome(tally_deflated(paths, paths.times, self.maturities), paths.pathologies, quantiles)
        if self.layout is not None:
            rows = max(1, CHUNK_VALUES // (paths.times.size * len(self.names())))
            for start in range(0, len(paths), rows):
                first = block * self.design.block + start
                yield self.layout.encode(self._columns(paths._rows(slice(start, start + rows)), first))

    def names(self) -> list[str]:
        """The columns. A state that has the name of another column gains underscores."""
        others = ["path", "time", "short_rate", "deflator", *(f"yield_{tau:.12g}" for tau in self.maturities[1:])]
        states = []
        for name in self.dynamics.initial:
            while name in others or name in states:
                name += "_"
            states.append(name)
        return [*others[:2], *states, *others[2:]]

    def _columns(self, paths: Scenarios, first: int) -> Columns:
        numbers = np.repeat(np.arange(first, first + len(paths)), paths.times.size)
        curves = np.moveaxis(paths.yields(self.maturities[1:]), -1, 0) if self.maturities.size > 1 else ()
        tables = [*paths.states.values(), paths.short_rate, paths.deflator, *curves]
        values = [numbers, np.tile(paths.times, len(paths)), *(table.ravel() for table in tables)]
        return dict(zip(self.names(), values, strict=True))

    def _bonds(self, dates: Dates, maturities: Array) -> Array:
        assert self.factors is not None
        factors = self.factors[dates]
        return factors[:, np.searchsorted(self.maturities, maturities)] / factors[:, :1]


def write_scenarios(
    out: str | os.PathLike[str] | None,
    model: Model | Generator,
    paths: int,
    horizon: float,
    steps: int,
    seed: Seed = None,
    measure: Measure = "risk-neutral",
    *,
    sampling: Sampling = "plain",
    state: Mapping[str, float] | None = None,
    maturities: ArrayLike = (),
    adjust: bool | float | DiscountCurve = False,
    plot: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda paths: None,
) -> Run:
    """Write the paths of `scenarios` to a `.parquet` or `.csv` file, and their record to that name plus `.json`.

    There is a row for each path and date, with a spot rate for each of `maturities`. With no `out`, the paths are only
    summarised. `adjust` is True, or a curve, for the exact adjustment; it simulates every path twice. `plot` names a
    file for the short rate's fan chart. `workers` starts processes and `scheduler` joins a Dask cluster; neither
    changes a path. `progress` is told the number of paths in each block as it is finished.
    """
    layout = None if out is None else layout_for(out)
    image = None if plot is None else chart_format(plot)
    times = grid(horizon, steps)
    design = Design.choose(paths, times.size - 1, seed, sampling)
    tau = with_zero(maturities)
    model, curve = unshifted(model, state)
    if curve is not None and isinstance(adjust, bool):
        adjust = curve
    job = _Job(bind(model, times, measure, design, state), design, tau)
    # Two paths bring out bad input before any work starts, and leave a nested yield surface fitted for the workers.
    list(replace(job, design=replace(design, paths=2, group=2), layout=layout)(0))
    ends = times[:, None] + tau
    expected = job.dynamics.today(ends) if isinstance(adjust, bool) else prices_on(adjust, ends)
    if adjust is not False:
        require_curve(expected)
    record = {
        "format": "affinery-scenarios",
        "version": RECORD_VERSION,
        **job.dynamics.record,
        "measure": measure,
        "paths": design.paths,
        "horizon": float(times[-1]),
        "steps": times.size - 1,
        "seed": design.seed,
        "sampling": sampling,
        "group": design.group,
        "adjust": adjust if isinstance(adjust, bool) else describe_curve(adjust, times),
        "columns": job.names(),
        "software": {name: version(name) for name in ("affinery", "numpy", "scipy")},
    }
    text = json.dumps(record, indent=2) + "\n"
    with ExitStack() as stack:
        # Each file is complete under a hidden name before any takes its own. The record goes last.
        write: Callable[[Any], object] | None = None
        picture = None
        if out is not None and layout is not None:
            beside = Path(f"{os.fspath(out)}.json")
            stack.enter_context(replacing(beside)).write_text(text, encoding="utf-8")
            scratch = stack.enter_context(replacing(out))
        if plot is not None:
            picture = stack.enter_context(replacing(plot))
        if out is not None and layout is not None:
            stack.enter_context(naming(out))
            write = stack.enter_context(layout.writer(scratch, job.names(), text))
        each = stack.enter_context(mapper(workers, scheduler))
        raw = None if adjust is False else _gather(job, each, None, progress).deflated
        if raw is not None:
            job = replace(job, factors=require_curve(expected) / raw.mean)
        total = _gather(replace(job, layout=layout, fan=plot is not None), each, write, progress)
        if plot is not None and picture is not None and total.quantiles is not None:
            with naming(plot), picture.open("wb") as file:  # given a path, a PNG cannot go into a pipe
                fan_figure(job.dynamics, total.quantiles, "Short rate").savefig(file, format=image)
    total.pathologies.warn()
    check_tally(job.dynamics, times, tau, total.deflated if raw is None else raw)
    value, error = total.deflated.estimate()
    later = report(times[1:], tau, Estimate(value[1:], error[1:]), None if expected is None else expected[1:])
    return Run(record, later, total.pathologies)


def _gather(
    job: _Job, each: Mapper, write: Callable[[Any], object] | None, progress: Callable[[int], None]
) -> _Outcome:
    """Blocks are added in their order, so that even the rounding of a sum does not depend on the workers."""
    deflated = None
    counts = np.zeros(4, dtype=int)
    fans = []
    sizes = []
    blocks: Iterable[Iterator[Any]] = each(job, job.design.blocks)
    for parts in blocks:
        outcome: _Outcome = next(parts)
        if write is not None:
            for chunk in parts:
                write(chunk)
        deflated = outcome.deflated if deflated is None else deflated + outcome.deflated
        counts += outcome.pathologies
        if outcome.quantiles is not None:
            fans.append(outcome.quantiles)
            sizes.append(outcome.deflated.paths)
        progress(outcome.deflated.paths)
    assert deflated is not None
    quantiles = np.average(fans, axis=0, weights=sizes) if fans else None
    return _Outcome(deflated, Pathologies(*counts.tolist()), quantiles)
