import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from affinery.analytics.calibration import FitWarning, fit_curve
from affinery.analytics.calibration.search import descent
from affinery.analytics.curves import Curve
from affinery.files.parameters import read_parameters
from affinery.generated import cir, ckls, merton, vasicek, vasicek_discrete

YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
TRUTH = vasicek.Model(kappa=0.35, theta=0.06, sigma=0.04, r0=0.02)
RATES = pd.Series(TRUTH.spot(YEARS), YEARS)


@settings(max_examples=2)
@given(st.floats(0.05, 1), st.floats(0.02, 0.08), st.floats(0.05, 0.2), st.floats(0.001, 0.1))
def test_a_models_own_curve_is_matched(kappa, theta, sigma, r0):
    rates = cir.Model(kappa=kappa, theta=theta, sigma=sigma, r0=r0).spot(YEARS)
    assert fit_curve(cir.Model(), Curve.from_zero_rates(YEARS, rates)).model.spot(YEARS) == pytest.approx(
        rates, abs=1e-7
    )


def test_recovery_from_a_noisy_curve(assert_recovered):
    rates = RATES + 1e-5 * np.random.default_rng(0).standard_normal(len(YEARS))
    fit = fit_curve(vasicek.Model(), rates, starts=1)
    names = ["kappa", "theta", "sigma", "r0"]
    assert_recovered(fit, TRUTH, names)

    def spot(tau, *values):
        return vasicek.Model(**dict(zip(names, values, strict=True))).spot(tau)

    _, covariance = curve_fit(spot, YEARS, rates, [TRUTH.parameters[name] for name in names])
    assert fit.estimates["error"][names].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-2)


def test_a_state_without_a_parameter_is_estimated_and_saved(tmp_path):
    rates = 12 * vasicek_discrete.Model(phi=0.95, theta=0.006).spot(12 * YEARS, z=0.001)
    fit = fit_curve(vasicek_discrete.Model(), dict(zip(YEARS, rates, strict=True)), fixed="sigma")
    fit.save(tmp_path / "fit.toml")
    saved = read_parameters(tmp_path / "fit.toml")
    assert saved.state == pytest.approx({"z": 0.001})
    assert saved.parameters == pytest.approx({"theta": 0.006, "phi": 0.95, "sigma": 0.000556, "lambda_": -0.0824})


def test_a_model_that_is_not_affine():
    rates = pd.Series(cir.Model(kappa=0.2, theta=0.06, sigma=0.1, r0=0.02).spot(YEARS[2:6]), YEARS[2:6])
    fit = fit_curve(ckls.Model(beta=-0.2, sigma=0.1, gamma=0.5), rates, free=["alpha", "r0"], starts=1)
    assert fit.estimates["value"][["alpha", "r0"]].to_list() == pytest.approx([0.012, 0.02], rel=1e-3)


def test_the_price_of_risk_is_held_unless_it_is_asked_for():
    fit = fit_curve(TRUTH.replace(theta=0.03), RATES)
    assert fit.estimates["status"]["lambda_"] == "redundant"
    assert "not identified" in fit.notes[0]
    with pytest.warns(FitWarning, match="not identified.*: theta, lambda;"):
        fit = fit_curve(TRUTH.replace(theta=0.03), RATES, free=list(TRUTH.parameters))
    assert fit.estimates["error"].isna().to_list() == [False, True, False, True, False]


def test_a_convex_curve_drives_mertons_volatility_to_zero():
    with pytest.warns(FitWarning, match="on a bound.*: sigma$"):
        fit = fit_curve(merton.Model(), pd.Series(0.02 + 1e-5 * YEARS**2, YEARS))
    assert fit.converged
    assert 0 <= fit.model.parameters["sigma"] < 1e-5


def test_a_start_on_a_bound_is_left():
    assert fit_curve(vasicek.Model(sigma=0), RATES).model.parameters["sigma"] == pytest.approx(0.04, rel=1e-5)


def test_a_search_cut_short_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(descent, "_EVALUATIONS", 1)
    with pytest.warns(FitWarning, match="did not converge"):
        fit = fit_curve(vasicek.Model(), RATES)
    fit.save(tmp_path / "fit.toml")
    assert read_parameters(tmp_path / "fit.toml").fit["converged"] is False
    assert "warning: did not converge" in repr(fit)


def test_the_plot_shows_data_and_model_in_percent(tmp_path):
    data, model = fit_curve(TRUTH, RATES).plot(tmp_path / "fit.svg").axes[0].lines
    assert data.get_ydata() == pytest.approx(100 * RATES.to_numpy())
    assert model.get_ydata() == pytest.approx(100 * TRUTH.spot(model.get_xdata()), abs=1e-6)
    assert (tmp_path / "fit.svg").read_text().startswith("<?xml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["kapa"]}, "did you mean 'kappa'"),
        ({"fixed": "lambda", "free": "lambda_"}, "lambda cannot be both"),
        ({"free": []}, "nothing to estimate"),
        ({"starts": 0}, "starts must be from 1"),
        ({"state": {"x": 0}}, "no state 'x'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fit_curve(vasicek.Model(), RATES, **options)
