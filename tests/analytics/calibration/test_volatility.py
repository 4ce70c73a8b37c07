import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from scipy.stats import t

from affinery.analytics.calibration import FitWarning, fit_volatility, smile
from affinery.generated import cir, hjm_discrete, hjm_ho_lee, hjm_two_factor_vasicek, hjm_vasicek, vasicek

YEARS = np.arange(2, 39) / 4


def equation_17(tau, sigma1, kappa1, sigma2, kappa2):
    return (sigma1 * np.expm1(kappa1 * tau) / (kappa1 * tau)) ** 2 + (
        sigma2 * np.expm1(-kappa2 * tau) / (kappa2 * tau)
    ) ** 2


def test_the_regression_is_the_papers():
    noise = 1e-6 * np.random.default_rng(0).standard_normal(len(YEARS))
    variances = pd.Series(equation_17(YEARS, 0.003, 0.21, 0.012, 0.58) + noise, YEARS)
    values, covariance = curve_fit(equation_17, YEARS, variances, [0.003, 0.2, 0.01, 0.6], xtol=1e-14, ftol=1e-14)
    fit = fit_volatility(hjm_two_factor_vasicek.Model(), variances)
    found = fit.estimates.iloc[:4]
    assert found["value"].to_numpy() == pytest.approx(values, rel=1e-5)
    reach = t.ppf(0.975, len(YEARS) - 4) * np.sqrt(np.diag(covariance))
    assert (found["regression_high"] - found["value"]).to_numpy() == pytest.approx(reach, rel=1e-3)
    misses = variances - equation_17(YEARS, *values)
    assert fit.statistics["r_squared"] == pytest.approx(1 - (misses**2).mean() / variances.var(ddof=0))
    assert fit.notes == ("without effect on this fit, so held at the starting value: lambda1, lambda2",)


def test_ho_lee_takes_the_mean_variance_and_explains_nothing():
    variances = pd.Series(equation_17(YEARS, 0.003, 0.21, 0.012, 0.58), YEARS)
    fit = fit_volatility(hjm_ho_lee.Model(), variances)
    assert fit.model.parameters["sigma"] == pytest.approx(np.sqrt(variances.mean()))
    assert fit.statistics["r_squared"] == pytest.approx(0, abs=1e-9)


def test_smile_measures():
    """The slope of 1990 and 1991 in Table 6, as far as Table 5's rounding allows; its convexity does not follow."""
    parameters = 0.0035, 0.1859, 0.0129, 0.7662
    slope, convexity = smile(hjm_two_factor_vasicek.Model(), 0.5, 9.5)
    assert slope == pytest.approx(-0.31057, abs=0.03)
    short, long = 1e4 * equation_17(np.array([0.5, 9.5]) + 1e-20j, *parameters)
    assert (slope, convexity) == pytest.approx(((long - short).real, (long - short).imag * 1e20), rel=1e-5)


def test_without_a_smile_the_rising_volatility_stops_at_zero_growth():
    variances = pd.Series(equation_17(YEARS, 0.005, -0.02, 0.014, 0.7), YEARS)
    with pytest.warns(FitWarning, match="on a bound.*kappa1"):
        fit = fit_volatility(hjm_two_factor_vasicek.Model(), variances)
    assert fit.converged


def test_recovery_from_weekly_yields(histories, assert_recovered, assert_errors_match_scatter):
    truth = hjm_vasicek.Model(sigma=0.016, kappa=0.3, lambda_=-0.3, curve=0.06)
    panels = histories(truth, 208, YEARS, noise=1e-4, count=20, per_year=52)
    fits = [fit_volatility(hjm_vasicek.Model(), panel, starts=1) for panel in panels]
    assert_recovered(fits[0], truth, ["sigma", "kappa"])
    assert_errors_match_scatter(fits, ["sigma", "kappa"])


def test_a_discrete_model(histories):
    truth = hjm_discrete.Model(sigma=0.0004, phi=0.96, curve=0.005)
    fit = fit_volatility(hjm_discrete.Model(), histories(truth, 600, np.arange(1, 37) / 12)[0])
    sigma, phi = fit.estimates.loc["sigma"], fit.estimates.loc["phi"]
    assert sigma["value"] == pytest.approx(0.0004, abs=3 * sigma["error"])
    assert phi["value"] == pytest.approx(0.96, abs=1e-3)


def test_a_square_root_volatility_is_taken_at_the_mean_rate(histories, assert_recovered):
    truth = cir.Model(kappa=0.3, theta=0.1, sigma=0.05, r0=0.1)
    assert_recovered(fit_volatility(cir.Model(), histories(truth, 500, YEARS, per_year=52)[0]), truth, ["sigma"])


def test_bad_input():
    with pytest.raises(ValueError, match=r"1% a year is 0\.0001"):
        fit_volatility(vasicek.Model(), pd.Series([1.5, 1.2], [1, 2]))
    with pytest.raises(ValueError, match="at least 5 changes"):
        fit_volatility(vasicek.Model(), pd.DataFrame(0.01, pd.date_range("2020", periods=3), [1, 2]))
