"""The sheets of models with matrices, a wider basis, or knots."""

from pathlib import Path

import pytest

from affinery.derive import derive, fact_sheet, verify_formula
from affinery.derive.language.read_spec import parse_spec
from affinery.derive.language.source import Source
from affinery.derive.sheet import blocks
from affinery.derive.sheet.draft import Draft
from affinery.derive.sheet.matrix_form import MatrixForm, MismatchError, pricing_equations, vector_state

SPECS = Path(__file__).parents[2] / "specs"
SQUARE_ROOTS = """
time = "continuous"
state = ["dY = K*(theta - Y)*dt + Sigma*sqrt(S)*dW"]
kernel = "dm/m = -d'*Y*dt - (sqrt(S)*lambda)'*dW"
where = { S = "diag(alpha + beta*Y)" }
shocks = { dW = { law = "Brownian", size = 2 } }
initial = { Y = "theta" }
[parameters]
d = [1, 1]
K = { value = [[0.3, 0], [0.1, 0.8]], structure = "lower" }
theta = [0.03, 0]
Sigma = { value = [[0.05, 0], [0.01, 0.01]], structure = "lower" }
alpha = [0, 1]
beta = [[1, 0], [3, 0]]
lambda = [-0.1, -0.2]
"""


def matrix_form(text):
    derivation = derive(parse_spec(Source.parse(text, "own.toml")))
    return MatrixForm(derivation, Draft(derivation.spec, patience=1), vector_state(derivation))


def test_five_factors_are_printed_as_their_paper_prints_them():
    sheet = fact_sheet("acm")
    assert str(sheet["B[n+1]"]) == "B[n+1] = delta1 + (Phi - lambda1)'*B[n]"
    assert sheet["A[n+1]"].right == "A[n] + delta0 + (mu - lambda0)'*B[n] - B[n]'*Sigma*Sigma'*B[n]/2"
    assert sheet.left_out == ()


def test_square_root_factors_get_dai_and_singleton_s_equation():
    expected = "d - (K + Sigma*diag(lambda)*beta)'*B(tau) - beta'*diag(Sigma'*B(tau))*Sigma'*B(tau)/2"
    *_, loadings = pricing_equations(matrix_form(SQUARE_ROOTS))
    assert str(loadings) == f"derivative(B(tau), tau) = {expected}"


def test_a_block_that_is_no_product_of_the_arrays_is_given_by_its_entries():
    form = matrix_form((SPECS / "matrix.toml").read_text().replace("delta1'*X[t]", "X1[t] - delta0*X2[t]"))
    *_, loadings = pricing_equations(form)
    assert str(loadings) == "B[n+1] = delta + (Phi - lambda1)'*B[n]"
    assert list(map(str, form.draft.definitions.values())) == ["delta = [1, -delta0]"]


def test_a_recursion_that_is_not_the_derived_one_is_not_printed(monkeypatch):
    monkeypatch.setattr(
        blocks.Block, "T", property(lambda block: block if len(block.terms) > 1 else blocks.word(f"{block}'"))
    )
    with pytest.raises(MismatchError):
        matrix_form((SPECS / "matrix.toml").read_text().replace("(lambda0 + lambda1*X[t])", "(mu + lambda1*X[t])"))


@pytest.mark.parametrize(
    ("name", "lefts"),
    [
        ("matrix", ["risk_premium(n)", "forward_drift(n)", "variance(later(X, k + 1))", "long_rate"]),
        ("chain", ["B_s2[n+1]", "discount(n)", "mean(later(indicator(s, 1), k + 1))"]),
        ("quadratic", ["derivative(B_x(tau), tau)", "bond_volatility(tau)"]),
        ("levy", ["drift(r)"]),
    ],
)
def test_the_verifier_accepts_the_formulas(name, lefts):
    sheet = fact_sheet(path := SPECS / f"{name}.toml")
    verdicts = [verify_formula(path, str(sheet[left]), where=sheet.where, free=sheet.free) for left in lefts]
    assert [str(verdict) for verdict in verdicts if not verdict.holds] == []


def test_a_model_with_knots_says_how_to_cross_them():
    sheet = fact_sheet(SPECS / "dated.toml")
    assert sheet["A_before"].right == "A - log(1 - p*(1 - exp(-0.0025*B)))"
    assert "holds between two knots" in sheet.sections[1].notes[0]
    assert not any(formula.claim for formula in sheet.formulas)
