import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from affinery.analytics.curves import Curve
from affinery.analytics.simulation import LognormalShortRate, martingale_report, scenarios

STEEP = Curve.from_zero_rates([0.25, 2, 10, 30], [0.002, 0.02, 0.06, 0.07])


@given(st.integers(1, 300), st.floats(0, 0.6), st.sampled_from([1, 7, 40]), st.sampled_from(["plain", "antithetic"]))
def test_any_number_of_paths_reprices_the_curve_to_one_step_past_the_horizon(count, sigma, steps, sampling):
    paths = scenarios(LognormalShortRate(STEEP, sigma), count, 10, steps, seed=1, sampling=sampling)
    step = paths.times[1]
    by_hand = np.cumprod(1 / (1 + paths.states["r"] * step), axis=1)
    np.testing.assert_allclose(by_hand.mean(axis=0), STEEP.discount(paths.times + step), rtol=0, atol=1e-13)
    np.testing.assert_allclose(paths.deflator[:, 1:], by_hand[:, :-1], rtol=1e-13)


def test_the_drift_is_solved_over_all_blocks_together():
    paths = scenarios(LognormalShortRate(STEEP, 0.2), 9000, 30, 60, seed=1)
    np.testing.assert_allclose(paths.deflator.mean(axis=0), STEEP.discount(paths.times), rtol=1e-12)


def test_the_adjustment_is_one_factor_an_epoch_and_leaves_the_shocks_alone():
    model = LognormalShortRate(STEEP, 0.2, drift=0.05)
    solved, free = (scenarios(model, 4000, 5, 20, 1, measure).states["r"] for measure in ("risk-neutral", "real-world"))
    assert np.ptp(np.log(solved / free), axis=0).max() < 1e-12
    changes = np.diff(np.log(free))
    assert (changes.mean(), changes.std()) == pytest.approx((0.05 / 4, 0.2 / 2), abs=1e-3)


def test_future_curves_are_consistent_with_todays():
    paths = scenarios(LognormalShortRate(STEEP, 0.2), 20_480, 15, 30, seed=1, sampling="sobol")
    np.testing.assert_allclose(paths.discount(0.5), 1 / (1 + paths.states["r"] / 2), rtol=1e-6)
    report = martingale_report(paths, [1, 5, 10], at=[0, 2, 5])
    np.testing.assert_allclose(report.simulated, report.curve, rtol=2e-4)


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_yields_that_reach_past_the_horizon_are_those_of_a_longer_run(sigma):
    paths = scenarios(LognormalShortRate(STEEP, sigma), 4096, 2, 8, seed=1, sampling="sobol")
    report = martingale_report(paths, [0.25, 5, 20], at=[0, 1, 2])
    np.testing.assert_allclose(report.simulated, report.curve, rtol=1e-4 if sigma else 1e-9)
    longer = scenarios(LognormalShortRate(STEEP, sigma), 8192, 12, 48, seed=2, sampling="sobol")
    assert paths.yields(10, at=2).std() == pytest.approx(longer.yields(10, at=2).std(), rel=0.01, abs=1e-12)


def test_a_negative_forward_rate_is_refused_with_its_date():
    with pytest.raises(ValueError, match="forward rate at time 2 "):
        scenarios(LognormalShortRate(Curve.from_forward_rates([2, 3], [0.01, -0.01]), 0.2), 10, 5, 5)
    with pytest.raises(ValueError, match="sigma"):
        LognormalShortRate(0.03, -0.1)
