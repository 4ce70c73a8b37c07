import numpy as np
import pytest

from affinery.analytics.instruments import coupon_bond, hedge_profit, hedge_ratios
from affinery.generated import cir, ckls, g2pp, vasicek_discrete

# The parameters of the lecture notes "Vasicek: The Fixed Income Benchmark".
NOTES = vasicek_discrete.Model(theta=0.005569, phi=0.959, sigma=0.0006374, lambda_=-0.1308)


def test_the_ratios_of_the_lecture_notes():
    assert hedge_ratios(NOTES, 60, 24, "duration") == pytest.approx(-60 / 24)
    assert hedge_ratios(NOTES, 60, 24) == pytest.approx(-(1 - 0.959**60) / (1 - 0.959**24))
    assert hedge_ratios(NOTES.replace(phi=1), 60, 24) == pytest.approx(-60 / 24)


def test_duration_overhedges_and_the_model_leaves_only_convexity():
    moves = np.array([-1, 0, 1]) / 1200
    long, short = (1 - 0.959 ** np.array([60, 24])) / 0.041
    by_duration = hedge_profit(NOTES, 60, 24, -2.5, {"z": moves})
    assert by_duration == pytest.approx(np.expm1(-long * moves) - 2.5 * np.expm1(-short * moves), abs=1e-14)
    assert by_duration[0] < -0.01 < 0.01 < by_duration[2]
    by_model = hedge_profit(NOTES, 60, 24, hedge_ratios(NOTES, 60, 24), {"z": moves})
    assert by_model == pytest.approx(long * (long - short) * moves**2 / 2, rel=0.02)


def test_two_hedges_remove_two_factors():
    model, bond = g2pp.Model(), coupon_bond(range(8), 0.05)
    ratios = hedge_ratios(model, bond, [2, 10])
    profits = hedge_profit(model, bond, [2, 10], ratios, {"x": [1e-6, 0], "y": [0, 1e-6]})
    assert np.abs(profits).max() < 1e-10
    assert hedge_ratios(model, 5, [2, 10], "duration") @ [[2, 4], [10, 100]] == pytest.approx([-5, -25])


def test_one_hedge_for_two_factors_leaves_the_least_variance():
    model = g2pp.Model()
    target, hedge = model.coefficients([5, 2])[1] @ model.volatility()
    assert hedge_ratios(model, 5, 2) == pytest.approx(-(target @ hedge) / (hedge @ hedge), rel=1e-3)


def test_a_model_without_closed_forms_is_hedged_on_the_grid():
    disguised = ckls.Model(gamma=0.5, sigma=0.1)
    assert hedge_ratios(disguised, 10, 2) == pytest.approx(hedge_ratios(cir.Model(), 10, 2), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hedge_ratios(NOTES, 60, [12, 24]), "too few to fix 2 ratios"),
        (lambda: hedge_ratios(g2pp.Model(), 5, [2, 2]), "do not carry separate risks"),
        (lambda: hedge_ratios(NOTES, 60, 0), "has matured"),
        (lambda: hedge_ratios(NOTES, 60, 2.5), "hedges must be in whole periods"),
        (lambda: hedge_profit(cir.Model(), 5, 2, -2, {"r": -0.05}), "the moved state r must lie between"),
        (lambda: hedge_profit(NOTES, 60, 24, -2, {"r": 0.01}), "has no state 'r'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
