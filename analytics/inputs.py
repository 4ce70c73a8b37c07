"""Numbers as a caller gives them: checked on the way in, and plain on the way out."""

import os
import sys
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .protocol import Array, Values

_PACKAGE = os.path.dirname(__file__)


class UnitWarning(UserWarning):
    """A number is probably in the wrong unit, as a rate of 4 for 4% is."""


def floats(name: str, given: ArrayLike, wanted: str = "numbers") -> Array:
    """`given` as floats. NumPy would take a date for its count of days and drop a mask, so both are refused."""
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has masked entries, which have no value: drop them, or fill them in")
    try:
        values = np.asarray(given)
        kinds = (
            {np.asarray(entry).dtype.kind for entry in values.flat} if values.dtype == object else {values.dtype.kind}
        )
        if given is None or "c" in kinds:
            raise TypeError
        if not kinds & {"M", "m"}:
            return values.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {wanted}, not {given!r:.60}") from None
    raise ValueError(
        f"{name} holds dates or durations (datetime64 or timedelta64), but must be numbers: count time from today"
        " by your own day count, such as (dates - today) / np.timedelta64(365, 'D')"
    )


def float_or_array(values: ArrayLike) -> Values:
    """A float for a scalar, otherwise the array."""
    array = np.asarray(values, dtype=float)
    return array if array.ndim else float(array)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package, however deep the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_percent(name: str, rates: ArrayLike, limit: float = 0.75, period: float = 1.0) -> None:
    """Warn if one of the `rates`, each for `period` years, comes to `limit` a year or more."""
    sizes = np.abs(rates)
    if np.max(sizes, initial=0) >= limit * period:
        rate = float(np.ravel(rates)[np.argmax(sizes)])
        unit = "decimals" if period == 1 else "decimals per period"
        hint = f"rates are {unit}, so 4% a year is {0.04 * period:.4g}"
        warn(f"{name} of {rate:g} is {100 * rate / period:.4g}% a year; {hint}", UnitWarning)
