"""Options on zeros."""

import math
from contextlib import AbstractContextManager
from functools import partial
from typing import Any
from unittest.mock import patch

import mpmath as mp
import numpy as np

from .derivatives import direction
from .trial import FLAT_RATE, Trial, combine

CLOSED_BOUND, INVERTED_BOUND, GRADIENT_BOUND = 1e-12, 1e-9, 1e-6


def _black(bond: Any, cash: Any, variance: Any) -> Any:
    if not variance > 0:
        return max(bond - cash, 0)
    d = mp.log(bond / cash) / mp.sqrt(variance) + mp.sqrt(variance) / 2
    return bond * mp.ncdf(d) - cash * mp.ncdf(d - mp.sqrt(variance))


def check_options(trial: Trial, method: str) -> None:
    spec, reference, state = trial.spec, trial.reference, trial.states[0]
    # A discrete state under a root can turn negative, so only its first step has a law to hold the module to.
    bounded = spec.discrete and any(condition.value.has(*spec.states) for condition in spec.conditions)
    expiry, tenor = 1 if bounded else 6 if spec.discrete else (0.25, 1)[trial.number == 1], 4 * trial.year
    points = trial.among(expiry, tenor, expiry + tenor)
    moments = reference.moments(state, expiry, "risk-neutral")
    if len(points) < 3 or moments is None:
        return
    model = trial.model.replace(curve=FLAT_RATE)
    logs = [
        combine(points[t].levels, reference.initial) - combine(points[t].levels, state) - FLAT_RATE * t
        for t in (expiry, expiry + tenor)
    ]
    B = points[tenor].levels[1:]
    variance = mp.fdot(B, [mp.fdot(row, B) for row in moments[1]])
    if max(map(abs, logs)) > 2 or not -1e-30 < variance < 0.3:
        return
    cash, bond = map(mp.exp, logs)
    price, at = (
        partial(model.zero_option, expiry, expiry + tenor, **trial.keywords(state)),
        f"state {state}, expiry {expiry}",
    )
    if method == "black" or variance < 1e-30:
        strikes = [float(bond / cash * mp.exp(k * mp.sqrt(variance))) for k in (-30, -1, 0, 0.5, 3)]
        calls = [_black(bond, cash * strike, variance) for strike in strikes]
        puts = [call - bond + cash * strike for call, strike in zip(calls, strikes, strict=True)]
        for kind, expected in (("call", calls), ("put", puts)):
            bound = CLOSED_BOUND if method in ("black", "chi_square") else INVERTED_BOUND
            trial.ledger.compare("zero_option", partial(price, strikes, kind), expected, 1, bound, at)
    elif variance > 1e-12:
        zero = -combine(points[expiry].levels, state)
        one = points[tenor].levels[0] - combine(points[expiry + tenor].levels, state)

        def log_moment(s: Any) -> Any:
            """log E[(P/F)^s] under the forward measure, or None where it is infinite."""
            rows = reference.transform([s * b for b in B], expiry)
            return rows and -combine(rows, state) - (1 - s) * zero - s * one

        _check_replication(trial, method, price, (cash, bond, variance), log_moment, at)
    if trial.number == 0 and method != "atoms" and variance > 1e-8:
        _check_gradient(trial, model, (expiry, expiry + tenor, float(bond / cash * mp.exp(mp.sqrt(variance) / 3))))


def _exacting(trial: Trial) -> AbstractContextManager[Any]:
    """A module returns a price whose own error bound is below `_DOUBT`. Here it is to own up to any above 1e-9."""
    return patch.dict(trial.namespace, _DOUBT=INVERTED_BOUND)


def _worthless(log_moment: Any, deviation: float, sign: int) -> float | None:
    """A log strike beyond which a call, or a put, is worth less than 1e-14 of the bond, by Chernoff's bound."""
    for power in (3 / deviation, 1 / deviation, 0.3 / deviation):
        if (moment := log_moment((sign > 0) + sign * power)) is not None and moment < 30:
            return sign * float(33 + moment) / power
    return None


def _check_replication(trial: Trial, method: str, price: Any, terms: Any, log_moment: Any, at: str) -> None:
    """A strip of calls replicates any power of the bond, so the module's prices must add up to the transform.

    Black's prices, whose sum is known, are taken out so that the integrand has no kink at the money. The error is
    stated as the mean error in a price that would explain it.
    """
    cash, bond, variance = map(float, terms)
    bound, s = CLOSED_BOUND if method == "chi_square" else INVERTED_BOUND, 0.5 + 1.5j / math.sqrt(variance)
    (low, high), moment = (_worthless(log_moment, math.sqrt(variance), sign) for sign in (-1, 1)), log_moment(s)
    if low is None or high is None or moment is None:
        return
    k = np.linspace(low, high, 8193 if method == "atoms" else 513)
    try:
        with _exacting(trial):
            calls = price(bond / cash * np.exp(k)) / bond
    except ValueError as error:
        if "price it by simulation" in str(error) or "solver's limit" in str(error):
            return  # the module says that it cannot reach its bound here
        raise
    trial.ledger.compare("zero_option", lambda: calls[[0, -1]], [-math.expm1(low), 0], 1, bound, f"{at}, far strikes")
    normal = np.vectorize(math.erfc)
    d = (k - variance / 2) / math.sqrt(2 * variance)
    black = (normal(d) - np.exp(k) * normal(d + math.sqrt(variance / 2))) / 2
    integrand = (calls - black) * np.exp((s - 1) * k)
    fine, coarse, coarser = (integrand[::step].sum() * step / (len(k) - 1) for step in (1, 2, 4))
    expected = (mp.exp(moment) - mp.exp(s * (s - 1) * variance / 2)) / (s * (s - 1) * (high - low))
    # Atoms put kinks in the prices, and then the trapezoid rule's own error has to be allowed for.
    allowance = 3 * max(abs(fine - coarse), abs(coarse - coarser) / 4 * (abs(fine - coarse) > bound / 100))
    trial.ledger.compare("zero_option", lambda: fine, expected, 1 + allowance / bound, bound, at)


def _check_gradient(trial: Trial, model: Any, terms: tuple[Any, Any, float]) -> None:
    """Against differences of the module's own prices, which have just been checked."""
    way, step = direction(trial), 1e-4
    names, values = list(model.parameters), np.array(list(model.parameters.values()))
    try:
        with _exacting(trial):
            prices = [
                model.replace(**dict(zip(names, values + n * step * way, strict=True))).zero_option(*terms)
                for n in (-2, -1, 1, 2)
            ]
        gradient = model.zero_option_gradient(*terms)
    except ValueError:  # the defaults lie on the edge of a condition, or the law is too rough for a derivative
        return
    parts = np.array([gradient[name] for name in names]) * way
    expected = np.dot(prices, (1, -8, 8, -1)) / (12 * step)
    trial.ledger.compare("zero_option_gradient", parts.sum, expected, abs(parts).sum() + 0.1, GRADIENT_BOUND, "")
