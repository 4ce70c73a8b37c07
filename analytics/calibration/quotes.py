"""A cross-sectional fit to the quotes of bond options, caps and swaptions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...files.parameters import require_known
from ..instruments import Bond, bond_option, cap, quoted_price, swaption, zero_price
from ..instruments.quotes import flat_volatility, shifted_rates
from ..instruments.schedules import MOST_DATES, todays_state
from ..protocol import Array, Model, Values
from .book import Book, Leg
from .charts import Chart
from .cross_section import BASIS_POINT
from .fit import Fit, conclude, root_mean_square, tabulate
from .jump_book import JumpBook
from .observations import in_units
from .search import DIFFERENCED, Criterion, search
from .unknowns import Names, Point, at, choose, differences, remembered

KINDS = ("call", "put", "cap", "floor", "payer", "receiver")
UNITS = ("price", "normal_volatility", "black_volatility")
TIMES = ("expiry", "maturity", "tenor", "interval")
COLUMNS = ("kind", *TIMES, "strike", *UNITS, "shift", "weight")
MOST_QUOTES = 10_000


@dataclass(frozen=True)
class Quote:
    """One instrument, in the model's unit of time, as options on forward rates that the market's formulas can price."""

    kind: str
    times: Array
    strike: float
    unit: str
    shift: float
    forwards: Array
    expiries: Array
    annuities: Array

    def price(self, model: Model, state: Point) -> float:
        if self.kind in ("call", "put"):
            return float(bond_option(model, Bond(self.times[1:]), self.times[0], self.strike, self.kind, state=state))
        pricer = cap if self.kind in ("cap", "floor") else swaption
        return float(pricer(model, self.times, self.strike, self.kind, state=state))

    def legs(self) -> list[Leg]:
        side = 1 if self.kind in ("call", "floor", "receiver") else -1
        if self.kind in ("call", "put"):
            return [Leg(self.times, np.array([-self.strike, 1]), side)]
        swaps = sliding_window_view(self.times, 2 if self.kind in ("cap", "floor") else len(self.times))
        interest = self.strike * np.diff(swaps)
        flows = np.column_stack([np.full(len(swaps), -1), interest[:, :-1], 1 + interest[:, -1]])
        return [Leg(*leg, side) for leg in zip(swaps, flows, strict=True)]

    def market_price(self, volatility: float) -> float:
        side = "call" if self.kind in ("cap", "payer") else "put"
        terms = self.forwards, self.strike, self.expiries, side
        formula = self.unit.partition("_")[0]
        return float(np.sum(quoted_price(volatility, *terms, quote=formula, annuity=self.annuities, shift=self.shift)))

    def volatility(self, price: float) -> float:
        """The inverse of `market_price`, or NaN if it has none."""
        formula = self.unit.partition("_")[0]
        rates = shifted_rates(self.forwards, self.strike, formula, self.shift)
        try:
            return flat_volatility(price - self.market_price(0), self.annuities, *rates, self.expiries, formula)
        except ValueError:
            return math.nan


def fit_quotes(
    model: Model,
    quotes: pd.DataFrame | Sequence[Mapping[str, Any]],
    *,
    state: Point | None = None,
    fixed: Names = (),
    free: Names | None = None,
    starts: int = 1,
    seed: int | None = 0,
) -> Fit:
    """Fit parameters to option quotes, by least squares. The model is usually fitted to today's curve already.

    Each quote has a `kind` (call or put on a zero; cap or floor; payer or receiver swaption), an `expiry`, a
    `maturity` or a `tenor`, and a `price`, `normal_volatility` or `black_volatility`. It may have a `strike` (by
    default at the money), an `interval` between payments (by default a quarter for caps and a year for swaptions), a
    `shift` for Black's formula and a `weight`. Times are in years, and rates and volatilities are annual decimals.

    Each miss in price is divided by a vega, so that all are close to misses in normal volatility.
    """
    table = pd.DataFrame(quotes)
    require_known([str(column) for column in table.columns], COLUMNS, "quotes have no column")
    if not 0 < len(table) <= MOST_QUOTES:
        raise ValueError(f"a fit takes from 1 to {MOST_QUOTES:,} quotes, not {len(table):,}")
    state = {name: value for name, value in todays_state(model, state).items() if name in (state or {})}
    checked = []
    for label, row in table.iterrows():
        try:
            checked.append(_read(model, state, row.dropna().to_dict()))
        except ValueError as error:
            raise ValueError(f"{table.index.name or 'quote'} {label}: {error}") from None
    instruments = [quote for quote, *_ in checked]
    given, prices, vegas, weights = np.array([numbers for _, *numbers in checked]).T
    scales = np.sqrt(weights) / vegas / BASIS_POINT

    book = _book(model, state, instruments)

    def one_by_one(point: Point, wanted: Values) -> Array:
        trial = at(model, point)
        return np.array([quote.price(trial, state) for quote in compress(instruments, wanted)])

    @remembered
    def model_prices(point: Point) -> Array:
        found = book.prices(at(model, point)) if book else np.full(len(prices), np.nan)
        if (rest := np.isnan(found)).any():
            found[rest] = one_by_one(point, rest)
        return found

    def jacobian(point: Point, names: Sequence[str]) -> Array:
        # Outside a book a derived derivative needs a transform inverted, which costs more than differences of prices.
        slopes = book.slopes(at(model, point), names) if book else np.full((len(prices), len(names)), np.nan)
        if (rest := np.isnan(slopes).any(axis=1)).any():
            slopes[rest] = differences(lambda moved: one_by_one(moved, rest), point, names)
        return np.asarray(slopes * scales[:, None])

    criterion = Criterion(
        lambda point: (model_prices(point) - prices) * scales, jacobian, absolute=1e-4, rounding=DIFFERENCED
    )
    solution = search(criterion, choose(model, fixed, free), starts, seed)
    found = model_prices(solution.point)
    comparison = pd.DataFrame(
        [
            {
                "kind": quote.kind,
                "expiry": quote.times[0] * model.period,
                "maturity": quote.times[-1] * model.period,
                "strike": quote.strike / (1 if quote.kind in ("call", "put") else model.period),
                "unit": quote.unit,
                "data": value,
                "model": price if quote.unit == "price" else quote.volatility(price) / _per_period(model, quote.unit),
            }
            for quote, value, price in zip(instruments, given, found, strict=True)
        ],
        table.index.rename(table.index.name or "quote"),
    )
    statistics = {"rmse": root_mean_square((found - prices) / vegas), "observations": len(table)}
    estimates = tabulate(solution, solution.regression_errors(), solution.spare)
    return conclude(
        "quotes", model, solution, estimates, comparison, statistics, _charts(comparison), state=state or None
    )


def _book(model: Model, state: Point, quotes: Sequence[Quote]) -> Book | None:
    """The quotes laid out to be priced together, if the model allows it."""
    if model.gaussian and model.states:
        return Book(model, state, [quote.legs() for quote in quotes])
    if model.affine and model.has_jumps and len(model.states) == 1:
        return JumpBook(model, state, [quote.legs() for quote in quotes])
    return None


def _per_period(model: Model, unit: str) -> float:
    """What an annual volatility is multiplied by in the model's unit of time."""
    return float(model.period ** (0.5 if unit == "black_volatility" else 1.5))


def _read(model: Model, state: Point, row: dict[Any, Any]) -> tuple[Quote, float, float, float, float]:
    """A quote's instrument, its value as given, its price, its vega to annual normal volatility, and its weight."""
    kind = str(row.pop("kind", "")).lower()
    require_known([kind], KINDS, "there is no kind")
    terms = {name: float(value) for name, value in row.items()}
    for name, value in terms.items():
        if not math.isfinite(value) or (value <= 0 and name not in ("expiry", "strike", "shift")):
            raise ValueError(f"{name} must be a {'positive' if math.isfinite(value) else 'finite'} number, not {value}")
    units = [unit for unit in UNITS if unit in terms]
    if len(units) != 1:
        raise ValueError(f"give exactly one of {', '.join(UNITS)}")
    (unit,), on_zero = units, kind in ("call", "put")
    if on_zero and unit != "price":
        raise ValueError("an option on a zero is quoted by its price")
    if model.curve is None and (unit != "price" or "strike" not in terms):
        raise ValueError("a volatility, or a strike at the money, needs today's curve; fit the model to one (--curve)")
    for name, most in (
        ("price", 1),
        ("normal_volatility", 0.2),
        ("black_volatility", 5),
        ("strike", 2 if on_zero else 1),
    ):
        if terms.get(name, 0) >= most:
            raise ValueError(
                f"{name} is {terms[name]:g}; write decimals, for a notional of 1, or in a file add % or bp"
            )

    times = _times(model, kind, terms)
    zeros = zero_price(model, times, state=state)
    annuities, falls, expiries = np.diff(times) * zeros[1:], -np.diff(zeros), times[:-1]
    at_the_money = zeros[1] / zeros[0] if on_zero else falls.sum() / annuities.sum()
    strike = terms["strike"] * (1 if on_zero else model.period) if "strike" in terms else float(at_the_money)
    if kind in ("payer", "receiver"):
        annuities, falls, expiries = annuities.sum(keepdims=True), falls.sum(keepdims=True), times[:1]
    quote = Quote(
        kind, times, strike, unit, terms.get("shift", 0) * model.period, falls / annuities, expiries, annuities
    )
    vega = float(annuities @ np.sqrt(expiries / (2 * np.pi))) * _per_period(model, "normal_volatility")
    if vega == 0:
        raise ValueError("the option expires today, so its price says nothing about the model")
    price = terms[unit]
    if unit != "price":
        volatility = terms[unit] * _per_period(model, unit)
        price = quote.market_price(volatility)
        level = 1 if unit == "normal_volatility" else (at_the_money + quote.shift) / model.period
        own = (quote.market_price(1.001 * volatility) - price) / (0.001 * terms[unit] * level)
        vega = max(own, vega / 20)  # far from the money a vega vanishes, and would give one quote all the weight
    return quote, terms[unit], price, vega, terms.get("weight", 1)


def _times(model: Model, kind: str, terms: Mapping[str, float]) -> Array:
    if "expiry" not in terms or ("maturity" in terms) == ("tenor" in terms):
        raise ValueError("give an expiry, and either a maturity or a tenor")
    expiry = terms["expiry"]
    maturity = terms["maturity"] if "maturity" in terms else expiry + terms["tenor"]
    if not 0 <= expiry < maturity:
        raise ValueError(f"the expiry, {expiry:g}, must be from 0 and before the maturity, {maturity:g}")
    start, end = in_units(model, [expiry, maturity])
    if kind in ("call", "put"):
        return np.array([start, end])
    usual = 0.25 if kind in ("cap", "floor") else 1
    (step,) = in_units(model, [terms.get("interval", max(usual, model.period) if model.time == "discrete" else usual)])
    if (periods := (end - start) / step) >= MOST_DATES:
        raise ValueError(f"the instrument has more than the limit of {MOST_DATES:,} payments")
    return np.append(start, end - step * np.arange(math.ceil(periods - 1e-9))[::-1])  # a short period comes first


def _charts(comparison: pd.DataFrame) -> list[Chart]:
    charts = []
    for unit, part in comparison.groupby("unit", sort=False):
        title = f"{str(unit).replace('_', ' ').capitalize()}, {'%' if unit == 'black_volatility' else 'basis points'}"
        scaled = part[["data", "model"]].set_axis(np.arange(1, len(part) + 1)) * (100 if "%" in title else 1e4)
        charts.append(Chart(title, "Quotes, in the order given", scaled[["data"]], scaled[["model"]], joined=False))
    return charts
