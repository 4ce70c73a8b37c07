"""Sampling, moments and principal components."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from affinery.analytics.yields import describe_yields, plot_yields, principal_components, resample
from affinery.analytics.yields.sampling import adjusted_changes, changes, sampling_interval

YEARS = np.array([0.25, 1, 2, 5, 10])
LOADINGS = np.array([[0.01] * 5, 0.004 * (YEARS - YEARS.mean()) / YEARS.std()]).T  # orthogonal: a shift and a twist


def walk(count, frequency="B", per_year=252, noise=1e-5):
    random = np.random.default_rng(3)
    steps = random.standard_normal((count, 2)) @ LOADINGS.T / np.sqrt(per_year)
    yields = 0.04 + steps.cumsum(axis=0) + noise * random.standard_normal((count, 5))
    return pd.DataFrame(yields, pd.date_range("2000-01-03", periods=count, freq=frequency), YEARS)


def test_resampling_takes_the_last_row_of_each_period_within_the_range():
    panel = walk(300)
    monthly = resample(panel, "monthly", "2000-03", "2000-05-10")
    assert list(monthly.index.strftime("%m-%d")) == ["03-31", "04-28", "05-10"]
    assert monthly.equals(panel.loc[monthly.index])
    assert resample(panel, end=2000).index[-1] == pd.Timestamp("2000-12-29")


@pytest.mark.parametrize(
    ("frequency", "per_year"), [(None, 252), ("weekly", 52), ("monthly", 12), ("quarterly", 4), ("annual", 1)]
)
def test_sampling_interval(frequency, per_year):
    assert sampling_interval(resample(walk(1500), frequency)) == 1 / per_year


def test_calendar_days_are_not_trading_days():
    assert sampling_interval(walk(100, "D")) == 1 / 365


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": "M"}, "frequency must be"),
        ({"start": "01/02/2000"}, "not a date like"),
        ({"end": "1999"}, "no yields"),
    ],
)
def test_bad_sampling(options, message):
    with pytest.raises(ValueError, match=message):
        resample(walk(5), **options)


def test_no_change_spans_a_hole_in_the_dates():
    panel = walk(12, "ME").drop(pd.Timestamp("2000-06-30"))
    assert list(changes(panel).dropna().index.month) == [2, 3, 4, 5, 8, 9, 10, 11, 12]


def test_moments_agree_with_scipy_and_statsmodels():
    acf = pytest.importorskip("statsmodels.tsa.stattools").acf
    panel = walk(200)
    description = describe_yields(panel, start="2000-02")
    for table, series in [
        (description.yields, panel[5]),
        (description.spreads, panel[5] - panel[0.25]),
        (description.changes, panel[5].diff()),
    ]:
        x = series["2000-02":].to_numpy()
        expected = [
            len(x),
            x.mean(),
            x.std(ddof=1),
            stats.skew(x, bias=False),
            stats.kurtosis(x, bias=False),
            acf(x)[1],
        ]
        assert_allclose(table.loc[5], expected, rtol=1e-10)


def test_gaps_do_not_lower_the_autocorrelation():
    panel = walk(3000)
    holed = panel.mask(np.random.default_rng(0).random(panel.shape) < 0.3)
    assert_allclose(*(describe_yields(p).yields["autocorrelation"] for p in (holed, panel)), atol=0.03)


def test_spreads_are_over_a_yield_that_is_mostly_there():
    panel = walk(100)
    panel.iloc[:50, 0] = np.nan
    assert describe_yields(panel).short == 1
    assert list(principal_components(panel).loadings.index) == [1, 2, 5, 10]


def test_constant_yields_have_no_shape():
    flat = walk(30) * 0 + 0.03
    assert describe_yields(flat).yields[["skewness", "kurtosis", "autocorrelation"]].isna().all(axis=None)
    with pytest.raises(ValueError, match="yields that change"):
        principal_components(flat)


@pytest.mark.parametrize(("frequency", "per_year"), [("B", 252), ("W", 52)])
def test_components_recover_annual_volatilities(frequency, per_year):
    found = principal_components(walk(5000, frequency, per_year), 2)
    assert_allclose(found.loadings, LOADINGS, atol=4e-4)  # four standard errors of the larger
    assert_allclose(found.variance["share"], [1 / 1.16, 0.16 / 1.16], atol=0.015)


@pytest.mark.parametrize("standardise", [False, True])
def test_all_components_together_give_back_the_changes(standardise):
    panel = walk(100)
    moves = panel.diff().dropna()
    found = principal_components(panel, 9, standardise=standardise)
    assert_allclose(found.scores @ found.loadings.T / np.sqrt(252), moves - moves.mean(), atol=1e-15)
    assert_allclose(found.scores.cov(), np.eye(5), atol=1e-12)
    eigenvalues = np.linalg.eigvalsh(moves.corr() if standardise else moves.cov())[::-1]
    assert_allclose(found.variance["eigenvalue"], eigenvalues / eigenvalues.mean(), rtol=1e-8)


def test_there_are_no_more_components_than_the_data_have():
    assert list(principal_components(walk(50, noise=0)).scores) == [1, 2]


def test_regressions_agree_with_scipy():
    panel = walk(100, noise=1e-4)
    found = principal_components(panel)
    for name, series in {"2Y": panel[2], "10Y-3M": panel[10] - panel[0.25]}.items():
        line = stats.linregress(series.diff().dropna(), found.scores[2])
        expected = [line.intercept, line.slope, line.slope / line.stderr, line.rvalue**2]
        assert_allclose(found.regressions.loc[2, name], expected, rtol=1e-9)


def test_adjusted_changes_vanish_where_forward_rates_come_true():
    # With forwards a + b (t + tau), yields move by b dt; the adjustment leaves only the error in the short rate.
    t, years = np.arange(10)[:, None] / 52, np.array([0, 1, 2, 5, 10])
    panel = pd.DataFrame(0.03 + 0.01 * (t + years / 2), pd.date_range("2000-01-02", periods=10, freq="W"), years)
    assert_allclose(changes(panel).iloc[1:], 0.01 / 52)
    assert_allclose(adjusted_changes(panel).iloc[1:, 1:], 0, atol=1e-16)


def test_the_plot_shows_percent():
    panel = walk(100)
    components = principal_components(panel, 2)
    history, _, volatility, _ = plot_yields(panel, describe_yields(panel), components).axes
    assert_allclose(history.lines[-1].get_ydata(), 100 * panel[10])
    assert_allclose(volatility.lines[-1].get_ydata(), 100 * components.loadings[2])
