import runpy
import sys

import numpy as np
import pytest

from affinery.analytics.calibration import FitWarning, fit_moments, read_moments, yield_moments
from affinery.analytics.yields import read_yields, resample
from affinery.generated import (
    central_tendency,
    cir,
    cir_discrete,
    ckls,
    das_jump,
    hjm_vasicek,
    merton,
    vasicek,
    vasicek_discrete,
    vasicek_jump,
    vasicek_two_factor_discrete,
)

SHORT = ["mean:1M", "sd:1M", "autocorrelation:1M"]
# The shipped defaults are the paper's results, so every fit here starts somewhere else.
VASICEK = vasicek_discrete.Model(theta=0.002, phi=0.8, sigma=0.001, lambda_=0)
CIR = cir_discrete.Model(theta=0.002, phi=0.8, sigma=0.02, lambda_=0)
DAS = das_jump.Model(theta=0.002, phi=0.9, lambda_=0, tau1=1, tau2=3)
TWO_FACTOR = vasicek_two_factor_discrete.Model(
    delta=0.002, phi1=0.98, sigma1=0.0004, lambda1=0, phi2=0.7, sigma2=0.0004, lambda2=0
)


@pytest.fixture(scope="module")
def printed(examples):
    return read_moments(examples / "backus_moments.csv")


def to_digits(model, **expected):
    """A model's parameters, rounded as the expected texts are, beside those texts."""
    return {name: f"{model.parameters[name]:.{len(text.split('.')[1])}f}" for name, text in expected.items()}, expected


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        # The paper's price of risk is -0.0824, but its own inputs give -0.0823.
        (VASICEK, {"theta": "0.004428", "phi": "0.976", "sigma": "0.0005560", "lambda_": "-0.0823"}),
        (CIR, {"theta": "0.004428", "phi": "0.976", "sigma": "0.008356", "lambda_": "-1.07"}),
        (TWO_FACTOR, {"delta": "0.004428", "phi1": "0.997", "sigma1": "0.000177", "lambda1": "-0.0240"}),
        (TWO_FACTOR, {"phi2": "0.858", "sigma2": "0.000511", "lambda2": "-0.2884"}),
    ],
    ids=["4.1", "4.2", "8.1 slow", "8.1 fast"],
)
def test_backus_parameters_from_the_printed_moments(printed, start, expected):
    fit = fit_moments(start, printed)
    found, expected = to_digits(fit.model, **expected)
    assert found == expected
    assert fit.converged
    assert fit.estimates["error"].isna().all()


def test_backus_section_7_from_the_printed_moments(printed):
    model = fit_moments(DAS, printed, [*SHORT, "shock_kurtosis:1M", "mean:10Y"], fixed=["pi", "sigma"]).model
    tau1, tau2 = model.parameters["tau1"], model.parameters["tau2"]
    assert tau2 / tau1 == pytest.approx(14.56, abs=0.005)
    # Sigma is held at its rounded value, which moves the scale of both variances.
    assert np.sqrt([tau1, tau2]) == pytest.approx([0.7720, 2.945], rel=3e-4)
    # The paper's price of risk follows from its rounded values, which are the model's defaults.
    risk = fit_moments(das_jump.Model(lambda_=0), {"mean:10Y": 0.06683}, free="lambda")
    assert risk.model.parameters["lambda_"] == pytest.approx(-0.0817, abs=5e-5)


def test_the_lecture_notes():
    moments = {"mean:1M": 0.06683, "sd:1M": 0.02699, "autocorrelation:1M": 0.959, "mean:120M": 0.08529}
    model = fit_moments(VASICEK, moments).model
    found, expected = to_digits(model, theta="0.005569", phi="0.959", sigma="0.0006374", lambda_="-0.1308")
    assert found == expected


def test_backus_parameters_from_the_papers_data(real_data, printed):
    data = resample(read_yields(real_data / "mcculloch_kwon.csv"), start="1952-01", end="1991-02")
    jumps = {"match": [*SHORT, "shock_kurtosis:1M", "mean:10Y"], "fixed": ["pi", "sigma"]}
    for module, options in [
        (vasicek_discrete, {}),
        (cir_discrete, {}),
        (vasicek_two_factor_discrete, {}),
        (das_jump, jumps),
    ]:
        fit, paper = (fit_moments(module.Model(), source, **options) for source in (data, printed))
        assert fit.comparison["data"][paper.comparison.index.intersection(fit.comparison.index)].to_dict() == {
            moment: pytest.approx(value, abs=1e-3 if moment[0] == "a" or "kurt" in moment else 1e-5)
            for moment, value in paper.comparison["data"].items()
            if moment in fit.comparison.index
        }
        # The paper works from autocorrelations rounded to three digits, which moves sigma1 of section 8.1 by 4%.
        assert fit.model.parameters == pytest.approx(paper.model.parameters, rel=0.05 if len(fit.state) == 2 else 0.01)


def test_the_figures_are_redrawn(examples, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["backus_figures.py", "--out", str(tmp_path)])
    script = runpy.run_path(str(examples / "backus_figures.py"), run_name="__main__")
    assert [path.name for path in sorted(tmp_path.iterdir())] == [f"backus-{number}.png" for number in (1, 2, 3)]
    fit = fit_moments(TWO_FACTOR, read_moments(examples / "backus_moments.csv"))
    line, stars = (dict(curve.get_xydata()) for curve in script["draw"]("", {"two": fit}).axes[0].lines)
    assert [line[month] for month in (1, 60, 120)] == pytest.approx([5.314, 6.531, 6.683])
    assert stars[24] == pytest.approx(6.272)


def test_moments_of_a_spread_follow_backus_equations_32_and_33():
    model = vasicek_two_factor_discrete.Model()
    phi, sigma = np.array([0.997, 0.858]), np.array([0.000177, 0.000511])
    shares = ((1 - phi**60) / (1 - phi) / 60 - 1) ** 2 * sigma**2 / (1 - phi**2)
    spread = yield_moments(model, 60, minus=1, lag=3).loc[60]
    assert spread["mean"] == pytest.approx(model.spot(60) - 0.004428)
    assert spread["variance"] == pytest.approx(shares.sum(), rel=1e-10)
    assert spread["autocorrelation"] == pytest.approx(shares @ phi**3 / shares.sum())


def test_moments_of_the_square_root_short_rate():
    rate = yield_moments(cir.Model(kappa=0.5, theta=0.05, sigma=0.1, lambda_=-1), 0).loc[0]
    assert list(rate) == pytest.approx([0.05, 0.0005, 0.0005**0.5, np.exp(-0.5 / 12)], rel=1e-7)


def test_moments_of_linked_factors_agree_with_simulation(histories):
    model = central_tendency.Model(phi2=0.9, sigma2=0.005)
    spreads = np.array([(h[5] - h[1 / 12]).iloc[-2:] for h in histories(model, 60, [1 / 12, 5], count=2000)]) / 12
    exact = yield_moments(model, 60, minus=1).loc[60]
    assert spreads.std() == pytest.approx(exact["sd"], rel=0.05)
    assert np.corrcoef(spreads.T)[0, 1] == pytest.approx(exact["autocorrelation"], abs=0.025)


def test_the_kurtosis_of_jumps_in_continuous_time():
    kappa, sigma, h, eta, dt = 0.2, 0.01, 0.5, 0.004, 1 / 12
    second = (sigma**2 + 2 * h * eta**2) * -np.expm1(-2 * kappa * dt) / (2 * kappa)
    fourth = 24 * h * eta**4 * -np.expm1(-4 * kappa * dt) / (4 * kappa)
    start = vasicek_jump.Model(kappa=kappa, sigma=sigma, h=h, eta=0.002)
    fit = fit_moments(start, {"shock_kurtosis:1Y": fourth / second**2}, free="eta", starts=1)
    assert fit.model.parameters["eta"] == pytest.approx(eta, rel=1e-4)


def test_recovery_from_simulated_yields(histories, assert_recovered, assert_errors_match_scatter):
    truth = vasicek.Model(kappa=0.8, theta=0.05, sigma=0.015, lambda_=-0.4, r0=0.05)
    panels = histories(truth, 1200, [0.25, 10], count=20)
    fits = [fit_moments(truth, panel, starts=1) for panel in panels]
    assert_recovered(fit_moments(vasicek.Model(), panels[0]), truth, ["kappa", "theta", "sigma", "lambda_"])
    assert_errors_match_scatter(fits, ["kappa", "theta", "sigma", "lambda_"])


def test_moments_beyond_the_models_reach_are_reported():
    with pytest.warns(FitWarning, match="on a bound|misses autocorrelation:1M"):
        fit = fit_moments(CIR, {"mean:1M": 0.05, "sd:1M": 0.02, "autocorrelation:1M": -0.3})
    assert len(fit.warnings) == 2
    assert fit.comparison["model"]["autocorrelation:1M"] == pytest.approx(0, abs=1e-6)


def test_more_moments_than_parameters_are_matched_by_least_squares(printed):
    fit = fit_moments(VASICEK, printed, ["mean:1M", "mean:2Y", "mean:10Y"], free=["theta", "lambda"])
    misses = (fit.comparison["model"] - fit.comparison["data"])[fit.comparison["matched"]]
    assert misses.sum() == pytest.approx(0, abs=1e-9)  # theta is an intercept
    assert "least squares misses" in fit.notes[0]


@pytest.mark.parametrize(
    ("model", "moments", "match", "message"),
    [
        (ckls.Model(), {"mean:1M": 0.05}, None, "not affine"),
        (hjm_vasicek.Model(), {"mean:1M": 0.05}, None, "use the volatility or quotes method"),
        (merton.Model(), {"mean:1M": 0.05}, None, "does not revert to a mean"),
        (VASICEK, {"mean:1M": 5.3}, None, "rates are decimals"),
        (VASICEK, {"maen:1M": 0.05}, None, "did you mean 'mean'"),
        (VASICEK, {"mean:2W": 0.05}, None, "2W is not a whole number"),
        (VASICEK, {"mean:1M": 0.05}, ["sd:1M"], "do not give sd:1M"),
        (VASICEK, {"mean:1M": 0.05}, ["mean:5Y"], "no 5Y yield, only 1M"),
        (VASICEK, {}, None, "no moments"),
    ],
)
def test_bad_input(model, moments, match, message):
    with pytest.raises(ValueError, match=message):
        fit_moments(model, moments, match)
