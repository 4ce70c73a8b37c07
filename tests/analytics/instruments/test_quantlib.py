"""Prices beside QuantLib's, on whole years so that no calendar convention comes between them."""

import numpy as np
import pytest

from affinery.analytics.curves import Curve
from affinery.analytics.instruments import (
    Bond,
    bond_option,
    callable_bond,
    cap,
    cap_volatility,
    coupon_bond,
    quoted_price,
    swaption,
    swaption_volatility,
)
from affinery.generated import cir, g2pp, hjm_vasicek, vasicek

ql = pytest.importorskip("QuantLib")

TODAY, DAYS, CALENDAR = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
YEARS = np.arange(13)
FACTORS = np.exp(-YEARS * (0.04 - 0.025 * np.exp(-YEARS / 4)))
CURVE = Curve.from_discount_factors(YEARS[1:], FACTORS[1:])
TIMES = list(range(2, 9))
G2 = {"a": 0.5, "sigma": 0.01, "b": 0.05, "eta": 0.008, "rho": -0.7}


def dates(years):
    return [TODAY + ql.Period(int(year), ql.Years) for year in years]


@pytest.fixture(autouse=True)
def handle():
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates(YEARS), FACTORS.tolist(), DAYS))


def their_swap(handle, strike, kind="payer"):
    year = ql.Period(1, ql.Years)
    index = ql.IborIndex("annual", year, 0, ql.EURCurrency(), CALENDAR, ql.Unadjusted, False, DAYS, handle)
    schedule = ql.Schedule(dates(TIMES), CALENDAR, ql.Unadjusted)
    leg = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
    return ql.VanillaSwap(leg, 1, schedule, strike, DAYS, schedule, index, 0, DAYS)


def their_swaption(handle, engine, strike, kind="payer", bermudan=False):
    exercise = ql.BermudanExercise(dates(TIMES[:-1])) if bermudan else ql.EuropeanExercise(dates(TIMES)[0])
    return priced(ql.Swaption(their_swap(handle, strike, kind), exercise), engine)


def priced(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


@pytest.mark.parametrize("kind", ["call", "put"])
def test_zero_options(handle, kind):
    pairs = [
        (vasicek.Model(kappa=0.2, theta=0.04, sigma=0.01, r0=0.03), ql.Vasicek(0.03, 0.2, 0.04, 0.01)),
        (cir.Model(kappa=0.2, theta=0.04, sigma=0.1, r0=0.03), ql.CoxIngersollRoss(0.03, 0.04, 0.2, 0.1)),
        (vasicek.Model(kappa=0.05, sigma=0.012, curve=CURVE), ql.HullWhite(handle, 0.05, 0.012)),
        (g2pp.Model(**G2, curve=CURVE), ql.G2(handle, *G2.values())),
    ]
    strikes, theirs = [0.8, 0.85, 0.9], ql.Option.Call if kind == "call" else ql.Option.Put
    for model, peer in pairs:
        expected = [peer.discountBondOption(theirs, strike, 2, 6) for strike in strikes]
        assert bond_option(model, Bond(6), 2, strikes, kind) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("module", [vasicek, hjm_vasicek])
@pytest.mark.parametrize("strike", [-0.005, 0.04, 0.06])
def test_hull_white_caps_and_swaptions(handle, module, strike):
    model, peer = module.Model(kappa=0.05, sigma=0.012, curve=CURVE), ql.HullWhite(handle, 0.05, 0.012)
    for kind, instrument in (("cap", ql.Cap), ("floor", ql.Floor)):
        theirs = instrument(their_swap(handle, strike).floatingLeg(), [strike])
        expected = priced(theirs, ql.AnalyticCapFloorEngine(peer, handle))
        assert cap(model, TIMES, strike, kind) == pytest.approx(expected, abs=1e-13)
    for kind in ("payer", "receiver"):
        # QuantLib finds Jamshidian's root to 1e-8 only.
        expected = their_swaption(handle, ql.JamshidianSwaptionEngine(peer, handle), strike, kind)
        assert swaption(model, TIMES, strike, kind) == pytest.approx(expected, abs=2e-8)


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.05])
def test_two_factor_swaptions(handle, strike):
    expected = their_swaption(handle, ql.G2SwaptionEngine(ql.G2(handle, *G2.values()), 10, 400), strike)
    assert swaption(g2pp.Model(**G2, curve=CURVE), TIMES, strike) == pytest.approx(expected, abs=1e-11)


def test_bermudan_swaptions(handle):
    # QuantLib's grids take the short rate from the curve's slope, which is constant only on a flat one.
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.04, DAYS))
    engine = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(flat, 0.05, 0.012), 400, 800)
    ours = swaption(vasicek.Model(kappa=0.05, sigma=0.012, curve=0.04), TIMES, 0.04, exercise=TIMES)
    assert ours == pytest.approx(their_swaption(flat, engine, 0.04, bermudan=True), abs=1e-6)
    # This coarse grid is itself 2e-5 short of where finer ones go.
    engine = ql.FdG2SwaptionEngine(ql.G2(flat, *G2.values()), 50, 60, 100)
    ours = swaption(g2pp.Model(**G2, curve=0.04), TIMES, 0.04, exercise=TIMES)
    assert ours == pytest.approx(their_swaption(flat, engine, 0.04, bermudan=True), abs=3e-5)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_callable_and_puttable_bonds(handle, kind):
    right = ql.Callability.Call if kind == "call" else ql.Callability.Put
    rights = [ql.Callability(ql.BondPrice(101, ql.BondPrice.Clean), right, date) for date in dates(range(2, 8))]
    schedule = ql.Schedule(dates(range(9)), CALENDAR, ql.Unadjusted)
    theirs = ql.CallableFixedRateBond(0, 100, schedule, [0.04], DAYS, ql.Unadjusted, 100, TODAY, rights)
    expected = priced(theirs, ql.TreeCallableFixedRateBondEngine(ql.HullWhite(handle, 0.05, 0.012), 1000))
    model = vasicek.Model(kappa=0.05, sigma=0.012, curve=CURVE)
    ours = callable_bond(model, coupon_bond(range(9), 0.04, face=100), range(2, 8), 101, kind)
    assert ours == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("quote", ["black", "normal"])
def test_implied_volatilities_give_quantlib_our_prices(handle, quote):
    model = vasicek.Model(kappa=0.05, sigma=0.012, curve=CURVE)
    swaptions, caps, law = {
        "black": (ql.BlackSwaptionEngine, ql.BlackCapFloorEngine, ql.ShiftedLognormal),
        "normal": (ql.BachelierSwaptionEngine, ql.BachelierCapFloorEngine, ql.Normal),
    }[quote]
    for strike in (0.03, 0.05):
        implied = ql.QuoteHandle(ql.SimpleQuote(swaption_volatility(model, TIMES, strike, quote=quote)))
        expected = their_swaption(handle, swaptions(handle, implied, DAYS), strike)
        assert swaption(model, TIMES, strike) == pytest.approx(expected, abs=1e-13)
        flat = cap_volatility(model, TIMES, strike, quote=quote)
        implied = ql.OptionletVolatilityStructureHandle(
            ql.ConstantOptionletVolatility(TODAY, CALENDAR, ql.Unadjusted, flat, DAYS, law)
        )
        expected = priced(ql.Cap(their_swap(handle, strike).floatingLeg(), [strike]), caps(handle, implied))
        assert cap(model, TIMES, strike) == pytest.approx(expected, abs=1e-13)


def test_shifted_black_formula():
    expected = ql.blackFormula(ql.Option.Put, -0.002, -0.004, 0.3 * 2**0.5, 0.9, 0.02)
    assert quoted_price(0.3, -0.004, -0.002, 2, "put", annuity=0.9, shift=0.02) == pytest.approx(expected, rel=1e-13)
