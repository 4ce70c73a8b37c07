"""Pictures of a model against its data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..files.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#1f5fa8", "#d1701c", "#2f8a5b", "#8a4fa3", "#b23a48", "#6b6b6b")
_SHADES = ("#dbe7f3", "#aac6e3", "#6f9fd0")


@dataclass(frozen=True)
class Chart:
    """One panel. Both tables have the horizontal axis as their index, and a column for each series."""

    title: str
    axis: str
    data: pd.DataFrame
    model: pd.DataFrame
    joined: bool = True
    """Whether the model's values lie on a curve."""
    bands: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Shaded ranges by label, widest first, each with a column of lows and one of highs."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"bands": {}} | state)  # the first release pickled none


def draw(title: str, charts: Sequence[Chart], path: str | os.PathLike[str] | None = None) -> "Figure":
    """Lay out the charts, and write them to `path` (.png, .svg or .pdf) if one is given."""
    from matplotlib.figure import Figure

    across = min(len(charts), 3 if len(charts) % 2 else 2)
    down = -(-len(charts) // across)
    figure = Figure(figsize=(1.5 + 4.5 * across, 0.4 + 3.6 * down), dpi=120, layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    for place, chart in enumerate(charts, 1):
        axes = figure.add_subplot(down, across, place)
        for name, series in chart.data.items():
            style = "o" if len(series) < 80 else "-"
            axes.plot(_dated(series), style, color="#222222", markersize=4, linewidth=0.6, label=name, zorder=3)
        for index, (name, series) in enumerate(chart.model.items()):
            colour = _COLOURS[index % len(_COLOURS)]
            axes.plot(
                _dated(series), "-" if chart.joined else "x", color=colour, linewidth=1.4, markersize=8, label=name
            )
        for index, (name, band) in enumerate(chart.bands.items()):
            low, high = (_dated(series) for _, series in band.items())
            shade = _SHADES[min(index, len(_SHADES) - 1)]
            axes.fill_between(low.index, low, high, color=shade, linewidth=0, label=name)
        axes.set_title(chart.title, loc="left", fontsize="medium")
        axes.set_xlabel(chart.axis)
        axes.spines[["top", "right"]].set_visible(False)
        for text in axes.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    if path is not None:
        with replacing(path) as scratch, scratch.open("wb") as file:
            figure.savefig(file, format=chart_format(path))
    return figure


def _dated(series: "pd.Series[float]") -> "pd.Series[float]":
    return series.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series


def by_maturity(title: str, data: "pd.Series[float]", model: "pd.Series[float]", scale: float = 100) -> Chart:
    return Chart(title, "Maturity, years", scale * data.to_frame("data"), scale * model.to_frame("model"))


def chart_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise ValueError(f"{os.fspath(path)}: a chart's name must end in .png, .svg or .pdf")
    return suffix[1:]
