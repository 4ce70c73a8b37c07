import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg

from affinery.analytics.calibration import fit_short_rate
from affinery.generated import cir, ckls, g2pp, vasicek, vasicek_discrete

LOGNORMAL = """
time = "continuous"
affine = false
state = ["dx = kappa*(mu - x)*dt + sigma*dW"]
kernel = "dm/m = -exp(x)*dt"
parameters = { kappa = 0.2, mu = -3, sigma = { value = 0.1, domain = "[0, inf)" } }
shocks = { dW = "Brownian" }
initial = { x = "mu" }
"""


@pytest.fixture(scope="module")
def rates(histories):
    return histories(vasicek.Model(kappa=0.6, theta=0.06), 500, [0])[0][0]


def as_vasicek(series):
    regression = AutoReg(series.to_numpy(), 1).fit()
    intercept, phi = regression.params
    kappa = -12 * np.log(phi)
    return [kappa, intercept / (1 - phi), np.sqrt(regression.sigma2 * 2 * kappa / (1 - phi**2))], regression.llf


def test_vasicek_is_an_autoregression(rates):
    fit, (expected, loglikelihood) = fit_short_rate(vasicek.Model(), rates), as_vasicek(rates)
    assert list(fit.model.parameters.values()) == pytest.approx([*expected, 0, rates.iloc[-1]], rel=1e-4)
    assert fit.statistics["loglikelihood"] == pytest.approx(loglikelihood)
    assert list(fit.estimates["status"][["lambda_", "r0"]]) == ["no effect", "last state"]


def test_a_monthly_model_sees_the_same_likelihood(rates):
    fit = fit_short_rate(vasicek_discrete.Model(), rates)
    assert fit.statistics["loglikelihood"] == pytest.approx(as_vasicek(rates)[1])
    assert fit.state == pytest.approx({"z": rates.iloc[-1] / 12})


def test_a_rate_that_is_a_function_of_the_state(compiled, rates, tmp_path):
    (tmp_path / "lognormal.toml").write_text(LOGNORMAL)
    fit = fit_short_rate(compiled(tmp_path / "lognormal.toml"), rates)
    expected, loglikelihood = as_vasicek(np.log(rates))
    assert list(fit.model.parameters.values()) == pytest.approx(expected, rel=1e-4)
    assert fit.statistics["loglikelihood"] == pytest.approx(loglikelihood - np.log(rates[1:]).sum())


def test_ckls_is_recovered(histories, assert_recovered):
    truth = ckls.Model(alpha=0.03, beta=-0.5, sigma=0.4, gamma=1.2, r0=0.06)
    (panel,) = histories(truth, 2000, [0], per_year=52)
    assert_recovered(fit_short_rate(ckls.Model(), panel), truth, ["alpha", "beta", "sigma", "gamma"])


def test_cir_is_recovered_across_gaps(histories, assert_recovered, assert_errors_match_scatter):
    truth = cir.Model(kappa=0.8, theta=0.05, sigma=0.12, r0=0.05)
    panels = histories(truth, 900, [0], count=20)
    kept = np.arange(900) % 5 != 3
    fits = [fit_short_rate(truth, panel[0].where(kept)) for panel in panels]
    assert_recovered(fit_short_rate(cir.Model(), panels[0][0].where(kept)), truth, ["kappa", "theta", "sigma"])
    assert_errors_match_scatter(fits, ["kappa", "theta", "sigma"])


def test_bad_input(rates):
    with pytest.raises(ValueError, match="2 states"):
        fit_short_rate(g2pp.Model(), rates)
    with pytest.raises(ValueError, match=r"on 1801-01-01 is -0\.001, but cir keeps it above 0"):
        fit_short_rate(cir.Model(), rates.mask(rates.index.year == 1801, -0.001))
    with pytest.raises(ValueError, match="never changes"):
        fit_short_rate(vasicek.Model(), pd.Series(0.01, rates.index))
