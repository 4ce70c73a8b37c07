"""The market's two formulas for quoting an option as a volatility: Black's, and Bachelier's normal one."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr

from ..protocol import Array, Values
from .schedules import numbers, plain, side


def quoted_price(
    volatility: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    kind: str = "call",
    *,
    quote: str = "black",
    annuity: ArrayLike = 1.0,
    shift: float = 0.0,
) -> Values:
    """The price of a call or put on a forward that is lognormal (`"black"`) or `"normal"`. Arguments broadcast.

    `annuity` is today's price of a payoff of 1. Black's formula is applied to forward and strike plus `shift`.
    """
    sign = side(kind, "call", "put")
    forwards, strikes, expiries, annuities = _terms(forward, strike, expiry, annuity, quote, shift)
    deviation = _not_negative("volatility", volatility) * np.sqrt(expiries)
    value = time_value(deviation, forwards, strikes, quote)
    return plain(annuities * (np.maximum(sign * (forwards - strikes), 0) + value))


def implied_volatility(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    kind: str = "call",
    *,
    quote: str = "black",
    annuity: ArrayLike = 1.0,
    shift: float = 0.0,
) -> Values:
    """The volatility at which `quoted_price` gives `price`; 0 if that is the intrinsic value, to rounding."""
    sign = side(kind, "call", "put")
    terms = np.broadcast_arrays(numbers("price", price), *_terms(forward, strike, expiry, annuity, quote, shift))
    volatilities = []
    for paid, ahead, struck, length, scale in zip(*(term.flat for term in terms), strict=True):
        intrinsic = max(sign * (ahead - struck), 0)
        if paid / scale < intrinsic - 1e-14 * max(abs(ahead), abs(struck)):
            raise ValueError(f"price {paid:.10g} is below the intrinsic value, {scale * intrinsic:.10g}")
        worth = paid / scale - intrinsic
        worth = 0.0 if worth < 1e-15 * intrinsic else worth
        volatilities.append(flat_volatility(worth, np.ones(1), ahead, struck, np.full(1, length), quote))
    return plain(np.reshape(volatilities, terms[0].shape))


def flat_volatility(
    worth: float, annuities: Array, forwards: Array, strikes: Array, expiries: Array, quote: str
) -> float:
    """The one volatility at which the time values of several options add up to `worth`."""
    if worth <= 0:
        return 0.0
    roots = np.sqrt(expiries)
    if not roots.any():
        raise ValueError("expiry is 0, so no volatility gives a price above the intrinsic value")

    def excess(volatility: float) -> float:
        return float(annuities @ time_value(volatility * roots, forwards, strikes, quote)) - worth

    if quote == "black" and excess(1e3 / roots[roots > 0].min()) <= 0:
        raise ValueError("price is above all that Black's formula can give; use a shift or the normal quote")
    # Time value is greatest at the money, where it is at most the deviation over √(2π).
    high = worth * math.sqrt(2 * math.pi) / float(annuities @ (roots * (forwards if quote == "black" else 1)))
    while excess(high) <= 0:
        high *= 4
    return float(brentq(excess, high / 8, high, xtol=1e-300, rtol=1e-15, maxiter=500))


def time_value(deviation: Array, forward: Array, strike: Array, quote: str) -> Array:
    """The undiscounted price of whichever of call and put is out of the money."""
    moving = deviation > 1e-150
    deviation = np.where(moving, deviation, 1.0)
    if quote == "normal":
        distance = np.minimum(np.abs(forward - strike) / deviation, 40)
        value = deviation * (np.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi) - distance * ndtr(-distance))
    else:
        low, high = np.minimum(forward, strike), np.maximum(forward, strike)
        distance = np.log(high / low) / deviation
        value = low * ndtr(deviation / 2 - distance) - high * ndtr(-deviation / 2 - distance)
    return np.where(moving, np.maximum(value, 0), 0.0)


def shifted_rates(forward: ArrayLike, strike: ArrayLike, quote: str, shift: float) -> tuple[Array, Array]:
    """Forward and strike as the quote's formula takes them."""
    if quote not in ("black", "normal"):
        raise ValueError(f"quote must be 'black' or 'normal', not {quote!r}")
    moved = numbers("shift", shift) * (quote == "black")
    rates = numbers("forward", forward) + moved, numbers("strike", strike) + moved
    for name, rate in zip(("forward", "strike"), rates, strict=True):
        if quote == "black" and (rate <= 0).any():
            raise ValueError(
                f"Black's formula needs a positive {name}, not {rate.min():.6g}; use a shift or the normal quote"
            )
    return rates


def _terms(
    forward: ArrayLike, strike: ArrayLike, expiry: ArrayLike, annuity: ArrayLike, quote: str, shift: float
) -> tuple[Array, Array, Array, Array]:
    annuities = numbers("annuity", annuity)
    if (annuities <= 0).any():
        raise ValueError(f"annuity must be positive, not {annuities.min():g}")
    return *shifted_rates(forward, strike, quote, shift), _not_negative("expiry", expiry), annuities


def _not_negative(name: str, given: ArrayLike) -> Array:
    values = numbers(name, given)
    if (values < 0).any():
        raise ValueError(f"{name} must not be negative, not {values.min():g}")
    return values
