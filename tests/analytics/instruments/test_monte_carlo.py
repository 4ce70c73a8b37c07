"""Prices by simulation, against the formulas and lattices of the same models."""

import numpy as np
import pytest

from affinery.analytics import (
    Curve,
    MonteCarlo,
    cap,
    hedge_ratios,
    spread_option,
    swap_rate,
    swaption,
    zero_price,
)
from affinery.generated import (
    brennan_schwartz,
    cir_correlated,
    cir_discrete,
    cir_two_factor,
    dothan,
    duffie_kan_three_factor,
    g2pp,
    hjm_general,
    hjm_vasicek,
    vasicek,
    vasicek_discrete,
)

TIMES = np.arange(1.0, 5)
CURVE = Curve.from_zero_rates([0.5, 2, 10], [-0.005, -0.001, 0.01])
FEW = MonteCarlo(4096)


@pytest.mark.parametrize(
    ("model", "styles"),
    [
        (g2pp.Model(curve=CURVE), [None, TIMES]),
        (vasicek_discrete.Model(curve=CURVE.in_periods(1 / 12)), [12 * TIMES, "american"]),
        (dothan.Model(), [None, "american"]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_early_exercise_meets_the_lattice(model, styles):
    times = TIMES / model.period
    strike = swap_rate(model, times)
    for exercise in styles:
        simulated = swaption(model, times, strike, exercise=exercise, method=MonteCarlo(4096, steps=24))
        assert simulated == pytest.approx(swaption(model, times, strike, exercise=exercise), rel=0.02)


def test_a_volatility_function_gives_the_bermudan_of_its_formula():
    given = hjm_general.Model(sigma=lambda t, T: 0.01 * np.exp(-0.2 * (T - t)), curve=CURVE)
    stated = hjm_vasicek.Model(sigma=0.01, kappa=0.2, curve=CURVE)
    for times in (TIMES, TIMES - 1):
        expected = swaption(stated, times, [0, 0.004], "receiver", times)
        assert swaption(given, times, [0, 0.004], "receiver", times) == pytest.approx(expected, abs=3e-5)


def test_a_bermudan_on_three_factors_lies_between_its_europeans_and_a_cap():
    model, times = duffie_kan_three_factor.Model(), 6 * TIMES
    strike = swap_rate(model, times)
    best = max(swaption(model, times[first:], strike) for first in range(3))
    assert best < swaption(model, times, strike, exercise=times) < cap(model, times, strike)
    deep = swaption(model, times, -strike, exercise=times)
    assert deep == pytest.approx(swaption(model, times, -strike), abs=1e-6)


def test_two_factors_that_are_not_declared_affine():
    model, exact, times = cir_correlated.Model(rho=0), cir_two_factor.Model(), TIMES / 12
    assert cap(model, times, [0.03, 0.035]) == pytest.approx(cap(exact, times, [0.03, 0.035]), rel=0.005)
    bermudan = swaption(exact, times, 0.032, exercise=times)
    assert swaption(model, times, 0.032, exercise=times, method=FEW) == pytest.approx(bermudan, rel=0.02)
    assert spread_option(model, 1 / 24, 0.25, 0.125) == pytest.approx(
        spread_option(exact, 1 / 24, 0.25, 0.125), rel=0.03
    )
    assert hedge_ratios(model, 2 / 24, 1 / 24) == pytest.approx(hedge_ratios(exact, 2 / 24, 1 / 24), rel=1e-3)


@pytest.mark.parametrize(
    ("model", "times", "method"),
    [
        (brennan_schwartz.Model(), [0.25, 0.5, 1], FEW),
        (brennan_schwartz.Model(), [0, 0.25, 0.25, 1], FEW),
        # So much variance turns negative that the transform fixes no price, and the default is to simulate.
        (cir_discrete.Model(sigma=0.025), [12, 24, 36], None),
    ],
)
def test_parity_is_exact_on_the_paths(model, times, method):
    zeros, strike = zero_price(model, times, method=method), 0.04 * model.period
    swap = zeros[0] - zeros[-1] - strike * np.diff(times) @ zeros[1:]
    for price, long, short in ((cap, "cap", "floor"), (swaption, "payer", "receiver")):
        bought, sold = (price(model, times, strike, kind, method=method) for kind in (long, short))
        assert bought - sold == pytest.approx(swap, abs=1e-10)


def test_without_volatility_simulation_is_exact():
    model = vasicek.Model(sigma=0)
    expected = swaption(model, TIMES, 0.0345, exercise=TIMES)
    assert expected > swaption(model, TIMES, 0.0345)
    assert swaption(model, TIMES, 0.0345, exercise=TIMES, method=FEW) == pytest.approx(expected, abs=1e-14)
