"""The route of `affinery calibrate` that fits option, cap and swaption quotes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..yield_options import Reading

if TYPE_CHECKING:
    from ...analytics.calibration import Fit
    from ...analytics.protocol import Model


def fit_to_quotes(
    start: "Model", quotes: Path, files: list[Path] | None, date: str | None, reading: Reading, **keywords: Any
) -> "Fit":
    """Fit the table in `quotes`, on the curve that the yield `files` give for `date`, if there are any."""
    from ...analytics import on_curve
    from ...analytics.calibration import fit_quotes, read_quotes

    period = start.period if start.time == "discrete" else None
    sheet = None if files else reading.sheet
    table = read_quotes(quotes, sheet=sheet, encoding=reading.encoding, period=period)
    if files:
        today = reading.curve(files, date)
        start = on_curve(start, today.in_periods(period) if period else today)
    return fit_quotes(start, table, **keywords)
