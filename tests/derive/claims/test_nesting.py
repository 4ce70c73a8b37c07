"""Every operator within every other, held to the witness. Each pair is tried in one model, and the models take turns.

With AFFINERY_EVERY_MODEL=1, each pair is tried in every model.
"""

import os
from itertools import product
from pathlib import Path

import pytest

from affinery.derive.claims.decide.witnessing import witness_checks
from affinery.derive.claims.read.read_claims import single_claim
from affinery.derive.claims.read.reading import Reading
from affinery.derive.quantities.calculus import UnavailableError

SPECS = Path(__file__).parents[2] / "specs"
EVERY_MODEL = bool(os.environ.get("AFFINERY_EVERY_MODEL"))

# Each with its state, its kind of total, and what makes its variances large enough to tell.
MODELS = {
    "vasicek": ("r", "integral", {"sigma": 0.1, "lambda": -0.3}),
    "vasicek_discrete": ("z", "sum", {"sigma": 0.05, "phi": 0.7, "lambda": -0.3}),
    "cir": ("r", "integral", {"sigma": 0.3, "kappa": 0.6, "theta": 0.2, "r": 0.3, "lambda": -0.5}),
}
TURNS = ("vasicek_discrete", "vasicek", "vasicek_discrete", "cir")
MORE_MODELS = {
    "g2pp": ("x", "integral", {"sigma": 0.1, "eta": 0.08, "b": 0.3, "curve": 0.04}),
    "vasicek_jump": ("r", "integral", {"eta": 0.1, "sigma": 0.03}),
    "das_jump": ("z", "sum", {"sigma": 0.05, "phi": 0.7}),
    SPECS / "chain.toml": ("r", "sum", {"mu": [0.01, 0.08], "sigma": [0.02, 0.06], "phi": 0.6, "P1_2": 0.3}),
    SPECS / "chain_continuous.toml": ("r", "integral", {}),
    SPECS / "quadratic.toml": ("x", "integral", {"sigma": 0.2}),
    SPECS / "levy.toml": ("r", "integral", {}),
    SPECS / "steps.toml": ("r", "integral", {"sigma": [0.1, 0.05, 0.2]}),
    SPECS / "dated.toml": ("r", "integral", {"sigma": 0.1}),
}
INNER = {
    "state": "X(3)",
    "two dates": "X(1)*X(3)",
    "exponential": "X(1)*exp(-X(3))",
    "later": "later(later(X, 1), 2)",
    "bond": "later(discount(2), 3)",
    "total": "TOTAL(X(u), u, 0, 2)",
    "weighted total": "TOTAL(u*X(u), u, 0, 2)",
    "discount factor": "exp(-TOTAL(X(u), u, 0, 2))",
    "total of squares": "TOTAL(X(u)^2, u, 0, 2)",
    "kink": "max(X(3) - X, 0)",
    "mean": "later(mean(later(X, 2)), 1)",
    "given": "given(risk_neutral(mean(X(3)^2)), 1)",
    "variance": "later(X + variance(later(X, 2)), 1)",
    "price": "later(price(later(X, 1), 1), 2)",
    "probability": "later(probability(later(X, 1) < 0.1), 1)",
    "drift": "later(drift(X^2), 2)",
    "derivative": "derivative(exp(c*X(2)), c)",
    "substitute": "substitute(X(T), T, 2)",
    "limit": "limit((exp(c*X(2)) - 1)/c, c, 0)",
}
OUTER = {
    "mean": "mean(Y)",
    "variance": "variance(Y)",
    "covariance": "covariance(Y, X(2))",
    "risk-neutral": "risk_neutral(mean(Y))",
    "forward measure": "forward_measure(mean(Y), 4)",
    "price": "price(Y, 4)",
    "tower": "mean(given(mean(Y), 1)^2)",
    "stationary": "stationary(mean(Y))",
    "probability": "probability(Y < 0.1)",
    "total": "mean(TOTAL(later(Y, v), v, 0, 1))",
    "drift": "drift(mean(Y))",
}
ALWAYS = list(product(("mean", "covariance", "risk-neutral", "price"), ("state", "two dates", "bond", "total", "mean")))
"""Pairs for which every one of these models has a rule."""


def cases():
    for (row, outer), (column, inner) in product(enumerate(OUTER), enumerate(INNER)):
        chosen = MODELS | MORE_MODELS if EVERY_MODEL else [TURNS[(row + column) % len(TURNS)]]
        yield from (pytest.param(m, outer, inner, id=f"{Path(m).stem}: {inner} in {outer}") for m in chosen)


@pytest.mark.parametrize(("model", "outer", "inner"), list(cases()))
def test_an_operator_within_another_agrees_with_the_witness_or_has_no_rule(model, outer, inner):
    state, total, values = (MODELS | MORE_MODELS)[model]
    formula = OUTER[outer].replace("Y", f"({INNER[inner]})").replace("TOTAL", total).replace("X", state)
    reading = Reading(single_claim(model, f"{formula} = 0", {"at": values, "free": ["c"]}), {})
    try:
        reading.statements()
    except UnavailableError:
        assert (outer, inner) not in ALWAYS
        return
    checks = list(witness_checks(reading.ledger, reading.model))
    assert [check for check in checks if not check.agrees] == []
    if (outer, inner) in ALWAYS:
        assert formula.removeprefix("risk_neutral(").startswith(tuple(check.quantity for check in checks))
