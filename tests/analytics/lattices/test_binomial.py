import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from affinery.analytics.lattices import BinomialStep
from affinery.generated import ho_lee_binomial

PROBABILITIES = st.floats(0.01, 0.99)


@given(PROBABILITIES, PROBABILITIES, st.floats(-0.1, 0.3))
def test_the_three_descriptions_are_one(true, neutral, rate):
    step = BinomialStep(true, neutral, rate)
    for other in (
        BinomialStep.from_kernel(true, *step.kernel),
        BinomialStep.from_state_prices(true, *step.state_prices),
        BinomialStep.from_price_of_risk(true, step.price_of_risk, rate),
    ):
        assert (other.risk_neutral, other.rate) == pytest.approx((neutral, rate), abs=1e-14)
    logs = [step.delta + rate + step.price_of_risk * shock for shock in (2 * (1 - true), -2 * true)]
    assert [math.exp(-log) for log in logs] == pytest.approx(step.kernel)
    assert step.price(3, 5) == pytest.approx(true * step.kernel[0] * 3 + (1 - true) * step.kernel[1] * 5)


def test_a_step_prices_as_the_generated_model_does():
    model = ho_lee_binomial.Model(pi=0.3, pi_star=0.6, sigma=0.01, r0=0.05)
    up, down = model.discount(4, r=0.05 + 0.014), model.discount(4, r=0.05 - 0.006)
    assert BinomialStep(0.3, 0.6, 0.05).price(up, down) == pytest.approx(model.discount(5), rel=1e-14)


def test_an_arbitrage_is_refused():
    with pytest.raises(ValueError, match="state prices must be positive"):
        BinomialStep.from_state_prices(0.5, 1.1, -0.1)
    with pytest.raises(ValueError, match="risk_neutral must lie strictly between 0 and 1"):
        BinomialStep(0.5, 1, 0.01)
