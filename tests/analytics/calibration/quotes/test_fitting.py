import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from affinery.analytics.calibration import fit_quotes
from affinery.analytics.calibration.quotes.market import Market
from affinery.analytics.calibration.quotes.terms import QuoteTable
from affinery.analytics.calibration.search.unknowns import differences, with_parameters
from affinery.analytics.instruments import cap, cap_volatility, swaption, swaption_volatility
from affinery.generated import cir, g2pp, hull_white, vasicek, vasicek_discrete, vasicek_jump

TRUTH = vasicek.Model(kappa=0.07, sigma=0.013, curve=0.03)
START = vasicek.Model(curve=0.03)


def test_hull_white_from_quantlibs_option_prices():
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed()))
    theirs = ql.HullWhite(curve, 0.07, 0.013)
    terms = [("call", 1, 3, 0.94), ("put", 2, 10, 0.8), ("call", 5, 6, 0.97), ("put", 5, 15, 0.7)]
    quotes = pd.DataFrame(terms, columns=["kind", "expiry", "maturity", "strike"])
    quotes["price"] = [theirs.discountBondOption(getattr(ql.Option, k.title()), x, t, T) for k, t, T, x in terms]
    fit = fit_quotes(START, quotes)
    assert fit.model.parameters == pytest.approx(TRUTH.parameters, rel=1e-7)
    assert list(fit.estimates["status"]) == ["estimated", "no effect", "estimated", "no effect", "no effect"]


def test_recovery_from_noisy_swaption_volatilities(assert_recovered):
    grid = [(expiry, tenor) for expiry in (1, 3, 7) for tenor in (1, 2, 5, 10)]
    quotes = pd.DataFrame(grid, columns=["expiry", "tenor"]).assign(kind="payer")
    exact = [swaption_volatility(TRUTH, np.arange(t, t + n + 1), quote="normal") for t, n in grid]
    quotes["normal_volatility"] = exact + 1e-4 * np.random.default_rng(0).standard_normal(len(grid))
    fit = fit_quotes(START, quotes)
    assert_recovered(fit, TRUTH, ["kappa", "sigma"])
    misses = fit.comparison["model"] - fit.comparison["data"]
    assert fit.statistics["rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=1e-6)


def test_mixed_quotes_are_annual_in_a_monthly_model():
    truth = vasicek_discrete.Model(phi=0.99, sigma=0.0003, curve=0.03 / 12)
    quarters, years = np.arange(3, 61, 3), np.arange(24, 85, 12)
    black = cap_volatility(truth, quarters, 0.04 / 12, shift=0.01 / 12) * 12**0.5
    normal = swaption_volatility(truth, years, quote="normal") * 12**1.5
    floor = cap(truth, [0, 6, 12, 18, 24], 0.025 / 12, "floor")
    quotes = [
        {"kind": "cap", "expiry": 0.25, "maturity": 5, "strike": 0.04, "black_volatility": black, "shift": 0.01},
        {"kind": "receiver", "expiry": 2, "tenor": 5, "normal_volatility": normal},
        {"kind": "floor", "expiry": 0, "maturity": 2, "interval": 0.5, "strike": 0.025, "price": floor},
    ]
    fit = fit_quotes(vasicek_discrete.Model(curve=0.03 / 12), quotes)
    assert fit.model.parameters == pytest.approx(truth.parameters, rel=1e-6)
    assert fit.comparison["model"].to_list() == pytest.approx([black, normal, floor], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (TRUTH, {}),
        (vasicek.Model(lambda_=-0.1), {"r": 0.02}),
        (vasicek_discrete.Model(), {}),
        (g2pp.Model(curve=0.03), {}),
        (g2pp.Model(a=0.1, b=0.1), {"x": 0.01}),
        (hull_white.Model(sigma=[0.01, 0.02], sigma_knots=[1.5], curve=0.03), {}),
        (cir.Model(lambda_=-0.2, curve=0.03), {}),
        (cir.Model(lambda_=-0.2), {}),
        (vasicek_jump.Model(), {"r": 0.01}),
    ],
)
def test_a_book_has_the_prices_and_derivatives_of_its_instruments(model, state):
    terms = [("payer", 2, 0.04), ("receiver", 3, -0.002), ("cap", 0, 0.04), ("floor", 1, 0.03), ("put", 2, 0.85)]
    table = pd.DataFrame(terms, columns=["kind", "expiry", "strike"]).assign(tenor=4, interval=1, price=0.01)
    market, names = Market(model, state, QuoteTable.of(table)), list(model.parameters)[:5]

    def prices(point):
        return np.array([quote.price(with_parameters(model, point), state) for quote in market.quotes])

    assert market.model_prices(model) == pytest.approx(prices(model.parameters), abs=1e-13)
    expected = differences(prices, model.parameters, names)
    assert np.all(np.abs(market.slopes(model, names) - expected) <= 1e-5 * np.abs(expected).max(axis=0) + 1e-7)


@pytest.mark.parametrize("module", [vasicek, g2pp, cir])
def test_a_book_takes_no_differences_where_its_module_derives_gradients(module, monkeypatch):
    model = module.Model(curve=0.03)
    quotes = [{"kind": kind, "expiry": 2, "tenor": 3, "normal_volatility": 0.01} for kind in ("payer", "cap")]
    market = Market(model, {}, QuoteTable.of(quotes))
    monkeypatch.setattr(module.Model, "replace", None)
    assert market.slopes(model, list(model.parameters)).any(axis=1).all()


def test_a_fit_whose_tables_are_unread_can_be_copied_and_stored():
    quotes = [{"kind": "payer", "expiry": 1, "tenor": 2, "strike": None, "normal_volatility": 0.01}]
    fit = fit_quotes(START, quotes, free="sigma")
    quotes[0]["normal_volatility"] = 0.02
    for other in (pickle.loads(pickle.dumps(fit)), replace(fit, notes=())):
        assert other.comparison["model"].to_list() == pytest.approx([0.01])
        assert other.estimates.loc["sigma", "value"] == fit.model.sigma


def test_a_price_of_risk_that_quotes_cannot_identify_is_held():
    truth, grid = cir.Model(kappa=0.1, sigma=0.06, curve=0.03), [(t, n) for t in (1, 3, 7) for n in (2, 10)]
    quotes = pd.DataFrame(grid, columns=["expiry", "tenor"]).assign(kind="payer")
    quotes["normal_volatility"] = [swaption_volatility(truth, np.arange(t, t + n + 1), quote="normal") for t, n in grid]
    fit = fit_quotes(cir.Model(curve=0.03), quotes, fixed="r0")
    assert (fit.estimates.loc["lambda_", "status"], fit.model.lambda_) == ("redundant", 0)
    assert fit.statistics["rmse"] < 1e-6


def test_jumps_from_a_smile():
    truth, strikes = vasicek_jump.Model(sigma=0.007, eta=0.006, curve=0.03), (0.02, 0.03, 0.045)
    quotes = pd.DataFrame({"kind": "payer", "expiry": 1, "tenor": 3, "strike": strikes})
    quotes["price"] = [swaption(truth, [1, 2, 3, 4], strike) for strike in strikes]
    fit = fit_quotes(vasicek_jump.Model(curve=0.03), quotes, free=["sigma", "eta"])
    assert fit.model.parameters == pytest.approx(truth.parameters, rel=1e-6)


def test_two_factors_from_swaptions():
    truth, terms = g2pp.Model(sigma=0.014, eta=0.006, curve=0.03), [(1, 2), (5, 3)]
    exact = [swaption_volatility(truth, np.arange(t, t + n + 1)) for t, n in terms]
    quotes = pd.DataFrame(terms, columns=["expiry", "tenor"]).assign(kind="payer", black_volatility=exact)
    fit = fit_quotes(truth.replace(sigma=0.02), quotes, free="sigma")
    assert fit.model.parameters == pytest.approx(truth.parameters, rel=1e-6)


def test_prices_need_no_curve():
    price = cir.Model(sigma=0.06).zero_option(1, 5, 0.87, r=0.04)
    quote = {"kind": "call", "expiry": 1, "maturity": 5, "strike": 0.87, "price": price}
    fit = fit_quotes(cir.Model(), [quote], free="sigma", state={"r": 0.04})
    assert fit.model.zero_option(1, 5, 0.87) == pytest.approx(price, rel=1e-7)


def test_weights_decide_between_quotes_that_disagree():
    quote = {"kind": "payer", "expiry": 1, "tenor": 1}
    quotes = [quote | {"normal_volatility": 0.008, "weight": 3}, quote | {"normal_volatility": 0.012}]
    assert fit_quotes(START, quotes, free="sigma").comparison["model"].to_list() == pytest.approx([0.009] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (START, {"kind": "payor"}, "quote 0: .*did you mean 'payer'"),
        (START, {"volatility": 0.2}, "did you mean '(black|normal)_volatility'"),
        (START, {"price": 0.01}, "exactly one of"),
        (START, {"normal_volatility": 85}, "write decimals"),
        (START, {"normal_volatility": -0.01}, "must be a positive"),
        (START, {"maturity": 3}, "either a maturity or a tenor"),
        (START, {"expiry": 0}, "expires today"),
        (START, {"kind": "call"}, "quoted by its price"),
        (vasicek.Model(), {}, "needs today's curve"),
    ],
)
def test_bad_input(model, change, message):
    with pytest.raises(ValueError, match=message):
        fit_quotes(model, [{"kind": "payer", "expiry": 1, "tenor": 2, "normal_volatility": 0.01} | change])
