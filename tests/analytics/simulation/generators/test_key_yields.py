import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from affinery.analytics.curves import Curve
from affinery.analytics.simulation import KeyYields, PathologyWarning, martingale_report, scenarios
from affinery.analytics.yields import read_yields, resample

KEYS = np.array([0.25, 1, 2, 5, 10])
QUOTES = [0.03, 0.034, 0.038, 0.043, 0.046]
CURVE = Curve.from_par_yields(KEYS, QUOTES)
CORRELATION = np.exp(-0.06 * np.abs(np.log(KEYS[:, None] / KEYS)))
MODEL = KeyYields(CURVE, KEYS, [0.16, 0.15, 0.14, 0.12, 0.1], [0.2, 0.18, 0.16, 0.14, 0.12], CORRELATION)
pytestmark = pytest.mark.filterwarnings("error::affinery.analytics.simulation.PathologyWarning")


def logs(paths):
    """Shaped (keys, paths, times)."""
    return np.log(list(paths.states.values()))


def test_curves_interpolate_par_yields_and_bootstrap_them():
    paths = scenarios(MODEL, 3, 2, 8, seed=1)
    np.testing.assert_allclose(np.exp(logs(paths)[:, 0, 0]), QUOTES, rtol=1e-13)
    dates = np.arange(1, 25) / 2
    yields = np.interp(dates, KEYS, np.exp(logs(paths)[:, 1, -1]))
    np.testing.assert_allclose(paths.yields(dates, at=2, kind="par")[1], yields, rtol=1e-12)
    np.testing.assert_allclose(paths.discount(dates, at=2)[1], Curve.from_par_yields(dates, yields).discount(dates))


@pytest.mark.parametrize("rates", ["par", "spot"])
@pytest.mark.parametrize("steps", [20, 60])
def test_partially_arbitrage_free_paths_reprice_every_key_zero_at_every_date(rates, steps):
    paths = scenarios(MODEL.replace(rates=rates), 101, 5, steps, seed=1)
    report = martingale_report(paths, KEYS)
    np.testing.assert_allclose(report.simulated, CURVE.discount(report.time + report.maturity), rtol=0, atol=1e-12)


def test_in_the_real_world_yields_revert_to_tilleys_long_run_mean():
    model = MODEL.replace(phi=0.6, levels=0.05)
    np.testing.assert_allclose(model.long_run_means, 0.05 * np.exp(model.sigma**2 / (2 * (1 - 0.4**2))))
    paths = scenarios(model, 4000, 10, 40, 1, "real-world", sampling="antithetic")
    mean, error = paths.mean(np.exp(logs(paths)[..., -1].T))
    assert np.all(np.abs(mean - model.long_run_means) < 4 * error)


def test_views_set_the_expected_yields_until_reversion_takes_over():
    model = MODEL.replace(views={1: 0.05, 3: 0.06}, levels=0.02)
    paths = scenarios(model, 4000, 5, 20, 1, "real-world", sampling="antithetic")
    means = paths.states["y5"].mean(axis=0)
    assert means[[2, 4, 8, 12]] == pytest.approx([0.0465, 0.05, 0.055, 0.06], rel=3e-3)
    assert np.all(np.diff(means[12:]) < 0)


def test_fully_arbitrage_free_spot_rates_earn_the_short_rate_in_every_state():
    model = MODEL.replace(rates="spot", arbitrage_free="full")
    paths = scenarios(model, 6, 2, 8, seed=1, sampling="antithetic")
    median = np.exp(logs(paths)[3, :2, 1].mean())  # a mirrored pair's first shocks cancel
    sd = model.rescaled(0.25).sigma[3]
    mean = quad(lambda z: np.exp(-5 * median * np.exp(sd * z) - z * z / 2), -10, 10)[0] / np.sqrt(2 * np.pi)
    assert mean * paths.discount(0.25, at=0)[0] == pytest.approx(paths.discount(5.25, at=0)[0], rel=1e-12)


@pytest.mark.parametrize("settings", [{"rates": "spot"}, {"factors": 2}, {"factors": 3}])
def test_fully_arbitrage_free_paths_price_bonds_from_any_state(settings):
    keys = np.arange(1, 7) / 2
    correlation = np.exp(-0.03 * np.abs(keys[:, None] - keys))
    model = KeyYields(CURVE, keys, 0.15, 0.1, correlation, arbitrage_free="full", **settings)
    paths = scenarios(model, 5120, 1.5, 3, seed=1, sampling="sobol")
    assert martingale_report(paths, [0.5, 1.5]).z.abs().max() < 4
    # Excess returns cannot be foreseen from the state either, as they can when only the mean is adjusted.
    scores = []
    for run in (paths, scenarios(model.replace(arbitrage_free="partial", phi=0.5), 5120, 1.5, 3, seed=1)):
        gain = run.discount(0.5, at=1) * run.discount(2, at=1.5) - run.discount(2.5, at=1)
        value, error = run.mean(gain * (run.short_rate[:, 2] - run.short_rate[:, 2].mean()))
        scores.append(abs(value / error))
    assert scores[0] < 4 < 10 < scores[1]


def test_fewer_factors_keep_each_keys_volatility():
    model = MODEL.replace(factors=2)
    covariance = np.cov(logs(scenarios(model, 20_480, 0.25, 1, 1, "real-world", sampling="sobol"))[..., 1])
    assert np.linalg.matrix_rank(covariance, tol=1e-12) == 2
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), model.rescaled(0.25).sigma, rtol=2e-3)


@given(st.integers(1, 13), st.lists(st.sampled_from([0, 1e-12, 0.02, 0.5, 1]), min_size=5, max_size=5))
def test_rescaling_is_the_difference_equation_applied_again_and_again(times, phi):
    model = MODEL.replace(phi=phi)
    covariance, persistence = np.zeros((5, 5)), 1 - model.phi
    for _ in range(times):
        covariance = np.outer(persistence, persistence) * covariance + np.outer(model.sigma, model.sigma) * CORRELATION
    scaled = model.rescaled(times)
    np.testing.assert_allclose(1 - scaled.phi, persistence**times, atol=1e-15)
    np.testing.assert_allclose(np.outer(scaled.sigma, scaled.sigma) * scaled.correlation, covariance, rtol=1e-12)


def test_rescaling_to_a_shorter_step_and_back_changes_nothing():
    back = MODEL.rescaled(1 / 52).rescaled(1)
    for name in ("phi", "sigma", "correlation", "long_run_means"):
        np.testing.assert_allclose(getattr(back, name), getattr(MODEL, name), rtol=1e-12)


def test_estimates_are_least_squares_and_recover_the_truth():
    sm = pytest.importorskip("statsmodels.api")
    truth = MODEL.replace(phi=0.9, levels=0.04).rescaled(1 / 52)
    values = np.exp(logs(scenarios(truth.replace(rates="spot"), 1, 50, 2600, 1, "real-world"))[1:, 0].T)
    history = pd.DataFrame(values, pd.date_range("1970-01-02", periods=2601, freq="W-FRI"), KEYS)
    history.iloc[100, 0] = np.nan
    fitted = KeyYields.estimate(history)
    column = np.log(history[5.0].where(history[0.25].notna()))
    ols = sm.OLS(column, sm.add_constant(column.shift()), missing="drop").fit()
    intercept, slope = ols.params
    expected = (1 / 52, 1 - slope, np.sqrt(ols.scale), np.exp(intercept / (1 - slope)))
    assert (fitted.step, fitted.phi[3], fitted.sigma[3], fitted.levels[3]) == pytest.approx(expected)
    np.testing.assert_allclose(fitted.sigma, truth.sigma, rtol=0.05)
    np.testing.assert_allclose(fitted.correlation, truth.correlation, atol=0.02)
    np.testing.assert_allclose(fitted.curve.par_yield(KEYS), values[-1])


def test_treasury_history_gives_a_generator_that_reprices_its_last_curve(real_data):
    history = resample(read_yields(real_data / "ust_par_2023.csv"), "weekly")
    model = KeyYields.estimate(history, [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PathologyWarning)
        paths = scenarios(model, 200, 5, 20, seed=1)
    np.testing.assert_allclose(paths.deflator.mean(axis=0), model.curve.discount(paths.times), rtol=1e-12)


def test_pathological_curves_are_counted_and_warned_of():
    wild = KeyYields(0.05, [0.5, 10, 30], 0.3, 0, 0.2)
    with pytest.warns(PathologyWarning, match="negative forward"):
        paths = scenarios(wild, 200, 5, 10, 1, "real-world")
    prices = paths.discount(np.arange(1, 61) / 2)[:, 1:]
    rising, negative = ((np.diff(prices) > 0) & (prices[..., :-1] > 0)).any(axis=-1), (prices <= 0).any(axis=-1)
    assert paths.pathologies == (2000, rising.sum(), negative.sum(), (rising | negative).sum())
    assert min(paths.pathologies) > 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturities": [1, 1, 2, 3, 4]}, "ascending"),
        ({"sigma": [0.1, 0.2]}, "one for each of the 5 keys"),
        ({"phi": 1.5}, "phi must be between 0 and 1"),
        ({"correlation": -0.5}, "positive semidefinite"),
        ({"curve": -0.01}, "positive yields"),
        ({"curve": Curve.from_forward_rates([1, 2, 3], [0.05, -0.01, 0.05])}, "no drift lets positive rates"),
        ({"maturities": [0.1, 1, 2, 5, 10]}, "longer than the shortest key"),
        ({"arbitrage_free": "full"}, "set factors to at most 3"),
        ({"arbitrage_free": "yes"}, "arbitrage_free must be"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        scenarios(MODEL.replace(**changes), 10, 2, 8)
