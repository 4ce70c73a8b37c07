"""Options on a lognormal price."""

import math
from typing import Any

import numpy as np

from .arrays import Array


def _normal_cdf(x: Any) -> Any:
    try:
        from scipy.special import ndtr
    except ImportError:
        return np.asarray(np.frompyfunc(math.erfc, 1, 1)(-x / math.sqrt(2)), float) / 2
    return ndtr(x)


def _black_scores(bond: Array, cash: Array, variance: Array) -> tuple[Any, Any]:
    """d1 and d2 for the exchange of `cash` against `bond`, both valued today. With no variance they are ±inf or 0."""
    deviation = np.sqrt(variance)
    moneyness = np.log(bond / cash) / deviation
    moneyness = np.where(np.isnan(moneyness), 0, moneyness)
    return moneyness + deviation / 2, moneyness - deviation / 2


def _black(bond: Array, cash: Array, variance: Array, sign: int) -> Any:
    """A call if `sign` is 1, and a put if it is -1."""
    d1, d2 = _black_scores(bond, cash, variance)
    return np.maximum(sign * (bond * _normal_cdf(sign * d1) - cash * _normal_cdf(sign * d2)), 0)


def _black_slopes(bond: Array, cash: Array, variance: Array, sign: int) -> tuple[Any, Any, Any]:
    """Derivatives of `_black` with respect to log(bond), log(cash) and the variance."""
    d1, d2 = _black_scores(bond, cash, variance)
    vega = np.where(variance > 0, bond * np.exp(-d1 * d1 / 2) / np.sqrt(8 * math.pi * variance), 0)
    return sign * bond * _normal_cdf(sign * d1), -sign * cash * _normal_cdf(sign * d2), vega
