"""Modules from earlier versions, imitated by taking methods away from today's."""

import numpy as np
import pytest

from affinery import analytics
from affinery.generated import cir


def test_a_fit_to_quotes_does_not_use_their_slow_gradients_of_options(monkeypatch):
    true = cir.Model(curve=0.03, kappa=0.1, sigma=0.06)
    quotes = []
    for expiry, tenor in [(1, 2), (1, 8), (3, 3), (5, 5)]:
        price = analytics.swaption(true, expiry + np.arange(tenor + 1), 0.03, "payer")
        quotes.append({"kind": "payer", "expiry": expiry, "tenor": tenor, "strike": 0.03, "price": price})
    owner = next(each for each in cir.Model.__mro__ if "cgf_gradients" in vars(each))
    monkeypatch.delattr(owner, "cgf_gradients")
    monkeypatch.setattr(cir.Model, "zero_option_gradient", lambda *terms, **state: pytest.fail("it takes seconds"))
    fit = analytics.fit_quotes(cir.Model(curve=0.03), quotes, free=["kappa", "theta", "sigma"])
    assert (fit.model.kappa, fit.model.sigma) == pytest.approx((0.1, 0.06), rel=1e-2)
