"""Fits as earlier versions pickled them. They are imitated, since a stored one would depend on pandas's version."""

import pickle
from pathlib import Path

import pandas as pd

from affinery import analytics
from affinery.analytics.calibration.quotes.fitting import parameter_responses
from affinery.generated import vasicek

YIELDS = Path(__file__).parents[2] / "docs" / "examples" / "simulated_yields.csv"


def reloaded(fit, module, earlier):
    text = pickle.dumps(fit, protocol=0)
    assert module in text
    return pickle.loads(text.replace(module, earlier))


def test_a_fit_to_a_panel_from_the_first_release(tmp_path):
    fit = analytics.fit_panel(vasicek.Model(), analytics.read_yields(YIELDS).iloc[:24], free=["theta"], starts=1)
    kept = {name: getattr(fit.filtered, name) for name in ("states", "state_errors", "yields", "term_premia")}
    vars(fit.filtered).clear()
    vars(fit.filtered).update(kept)
    for chart in fit._charts:
        del vars(chart)["bands"]
    old = reloaded(fit, b"affinery.analytics.charts", b"affinery.analytics.calibration.charts")
    pd.testing.assert_frame_equal(old.estimates, fit.estimates)
    assert sum(axes.has_data() for axes in old.plot().axes) == len(fit._charts)
    old.filtered.save(tmp_path / "filtered.csv")
    headings = pd.read_csv(tmp_path / "filtered.csv", index_col="date").columns
    assert {heading.partition(":")[0] for heading in headings} == {"state", "state_error", "yield", "term_premium"}


def test_a_fit_that_kept_its_quotes_in_a_data_frame():
    quotes = pd.DataFrame({"kind": ["payer"], "expiry": 1, "tenor": 2, "normal_volatility": 0.01})
    fit = analytics.fit_quotes(vasicek.Model(curve=0.03), quotes, free=["sigma"])
    responses = parameter_responses(fit)
    vars(fit)["_quotes"] = quotes
    old = reloaded(fit, b"calibration.quotes.fitting", b"calibration.quotes")
    pd.testing.assert_frame_equal(parameter_responses(old), responses)
