"""Parameters that step in time: prices beside QuantLib's `Gsr`, and the fit to coterminal swaptions."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from affinery import specs
from affinery.analytics import (
    Cosine,
    Grid,
    MonteCarlo,
    Tree,
    cap,
    fit_quotes,
    greeks,
    swaption,
    swaption_volatility,
)
from affinery.codegen.backends.python.emit import emit
from affinery.derive import derive
from affinery.files.modules import import_text
from affinery.generated import hull_white

TIMES = np.arange(1.0, 9)
MODEL = hull_white.Model(kappa=0.04, sigma=[0.012, 0.006, 0.01], sigma_knots=[2, 4.5], curve=0.03)
COTERMINALS = pd.DataFrame({"kind": "payer", "expiry": TIMES[:-1], "maturity": 8})
COTERMINALS["normal_volatility"] = [0.0095, 0.0098, 0.0094, 0.009, 0.0088, 0.0089, 0.0085]


@pytest.fixture(scope="module")
def gsr():
    """The European and the Bermudan payer at 3.5%."""
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    days, calendar = ql.SimpleDayCounter(), ql.NullCalendar()
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days))
    index = ql.IborIndex("annual", ql.Period("1Y"), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve)
    dates, knots = ([today + ql.Period(round(12 * t), ql.Months) for t in times] for times in (TIMES, [2, 4.5]))
    volatilities, speeds = ([ql.makeQuoteHandle(x) for x in values] for values in ([0.012, 0.006, 0.01], [0.04]))
    peer, schedule = ql.Gsr(curve, knots, volatilities, speeds, 8.0), ql.Schedule(dates, calendar, ql.Unadjusted)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, 0.035, days, schedule, index, 0, days)
    european, bermudan = (ql.Swaption(swap, ql.BermudanExercise(some)) for some in (dates[4:5], dates[:-1]))
    for option in (european, bermudan):
        option.setPricingEngine(ql.Gaussian1dSwaptionEngine(peer, 400, 7))
    return european.NPV(), bermudan.NPV()


@pytest.mark.parametrize(
    ("method", "error"), [(None, 1e-6), (Grid(), 1e-6), (Cosine(), 1e-6), (MonteCarlo(8192), 1.5e-4)]
)
def test_options_agree_with_gsr(gsr, method, error):
    european = swaption(MODEL, TIMES[4:], 0.035, method=method)
    assert (european, swaption(MODEL, TIMES, 0.035, exercise=TIMES, method=method)) == pytest.approx(gsr, abs=error)


def test_a_compounded_caplet_sees_a_step_within_its_period():
    simulated = cap(MODEL, [1.5, 2.5], 0.03, compounded=True, method=MonteCarlo(8192))
    assert cap(MODEL, [1.5, 2.5], 0.03, compounded=True) == pytest.approx(simulated, abs=4 * simulated.error)


def test_the_tree_declines():
    with pytest.raises(ValueError, match="step in time; leave the method out"):
        swaption(MODEL, TIMES, 0.035, method=Tree())


def test_coterminals_are_repriced_exactly():
    fit = fit_quotes(hull_white.Model(curve=0.03), COTERMINALS)
    assert (list(fit.model.sigma_knots), fit.model.kappa, fit.warnings) == (list(TIMES[:-2]), 0.05, ())
    found = [swaption_volatility(fit.model, TIMES[first:], quote="normal") for first in range(7)]
    assert found == pytest.approx(COTERMINALS["normal_volatility"], abs=1e-11)
    # A coterminal is hedged by its own quote alone, and Bachelier's formula gives the amount.
    zeros = np.exp(-0.03 * TIMES[2:])
    risk = greeks(fit, lambda model: swaption(model, TIMES[2:], np.expm1(0.03)), keys=[5])
    assert risk.quote_vegas.to_list() == pytest.approx(np.eye(7)[2] * zeros[1:].sum() * (1.5 / np.pi) ** 0.5, abs=1e-5)


@pytest.mark.parametrize("row", [3, 6])
def test_a_quote_out_of_reach_is_named(row):
    quotes = COTERMINALS.copy()
    quotes.loc[row, "normal_volatility"] = 0.004
    with pytest.raises(ValueError, match=f"quote {row}: cannot reach the payer from {row + 1} to 8 years"):
        fit_quotes(hull_white.Model(curve=0.03), quotes)


def test_a_matrix_fits_the_speed_as_well():
    quotes = pd.DataFrame([("payer", e, n) for e in (2, 4.5, 7) for n in (1, 10)], columns=["kind", "expiry", "tenor"])
    quotes["price"] = [swaption(MODEL, e + np.arange(n + 1), np.expm1(0.03)) for _, e, n in quotes.to_numpy()]
    start = hull_white.Model(curve=0.03)
    assert fit_quotes(start, quotes).model.parameters == pytest.approx(MODEL.parameters, rel=1e-6)
    assert list(fit_quotes(start, quotes, knots=[]).model.parameters) == ["kappa", "sigma"]


def test_a_square_root_rate_with_steps(tmp_path):
    spec = specs.models()["cir"].read_text("utf-8")
    (tmp_path / "own.toml").write_text(spec.replace("value = 0.1,", "value = [0.04, 0.09], knots = [1.5],"), "utf-8")
    model, times = import_text("own", emit(derive(tmp_path / "own.toml")).text).Model(curve=0.03), TIMES[:4]
    on_grid, by_series = (swaption(model, times, 0.03, exercise=times, method=each) for each in (None, Cosine()))
    assert on_grid == pytest.approx(by_series, abs=1e-7)
    # Here a later step moves the earlier options too, so one pass over the quotes is not enough.
    quotes = COTERMINALS[:3].assign(maturity=4)
    fitted = fit_quotes(model, quotes).model
    found = [swaption_volatility(fitted, times[first:], quote="normal") for first in range(3)]
    assert found == pytest.approx(quotes["normal_volatility"], abs=1e-9)


def _best_date_known_at_one(times, dates, strike):
    """A receiver, where sigma is 2% for a year and then 0: a mean over one normal, under the forward measure."""
    kappa, rate = 0.05, 0.03
    variance = 0.02**2 * -np.expm1(-2 * kappa) / (2 * kappa)
    normals = np.linspace(-8, 8, 2001)

    def zeros(maturities):
        loadings = -np.expm1(-kappa * (maturities[:, None] - 1)) / kappa
        return np.exp(-rate * maturities[:, None] - loadings * normals * variance**0.5 - loadings**2 * variance / 2)

    coupons = strike * np.diff(times)[:, None] * zeros(times[1:])
    accrued = strike * (dates - times[np.searchsorted(times, dates, "right") - 1])
    gains = (times[1:] > dates[:, None]) @ coupons + zeros(times[-1:]) - (1 + accrued[:, None]) * zeros(dates)
    return np.average(gains.max(axis=0, initial=0), weights=np.exp(-(normals**2) / 2))


@pytest.mark.parametrize("sigma", [0, 1e-8])
def test_early_exercise_where_the_volatility_stops(sigma):
    model = hull_white.Model(kappa=0.05, sigma=[0.02, sigma], sigma_knots=[1], curve=0.03)
    quarters = np.arange(1, 8.1, 0.25)
    simulated = swaption(model, quarters, 0.035, "receiver", quarters[:-1], method=MonteCarlo(4096))
    assert simulated == pytest.approx(_best_date_known_at_one(quarters, quarters[:-1], 0.035), abs=6e-4)
    american = swaption(model, TIMES, 0.035, "receiver", "american", method=Grid(200, 101))
    assert american == pytest.approx(_best_date_known_at_one(TIMES, np.linspace(1, 7, 601), 0.035), abs=1e-5)
