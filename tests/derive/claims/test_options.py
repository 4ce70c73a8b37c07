"""Options where the state is not normal."""

from importlib import import_module

import mpmath as mp
import pytest
from scipy.stats import ncx2

from affinery.derive import verify_formula
from affinery.derive.claims.judge import judge
from affinery.derive.claims.read.read_claims import single_claim
from affinery.derive.quantities.chi_square import ChiSquare

# Cox, Ingersoll and Ross (1985), equation 32.
NOTATION = {
    "g": "sqrt(kappa^2 + 2*sigma^2)",
    "rho": "2*g/(sigma^2*(exp(g*T) - 1))",
    "w": "rho + (kappa + g)/sigma^2",
    "critical": "(-A(S - T) - log(K))/B(S - T)",
    "law(x)": "chi2(2*critical*x, 4*kappa*theta/sigma^2, 2*rho^2*r*exp(g*T)/x)",
}
CALL = "zero_option(T, S, K) = discount(S)*law(w + B(S - T)) - K*discount(T)*law(w)"
SHIFTED = """
time = "continuous"
state = ["dx = 0.3*(0.04 - x)*dt + sqrt(0.0001 + 0.01*x)*dW"]
kernel = "dm/m = -2*x*dt"
shocks = { dW = "Brownian" }
initial = { x = 0.03 }
"""


@pytest.mark.parametrize("arguments", [(3.0, 0.5, 2.0), (260.0, 3.2, 240.0), (1e-3, 4.0, 30.0), (5.0, 7.0, 0.0)])
def test_the_chi_square_law_is_scipys(arguments):
    assert float(ChiSquare(*arguments).compute(*map(mp.mpf, arguments))) == pytest.approx(
        ncx2.cdf(*arguments), 1e-11, 0
    )


def test_the_published_formula_is_proved_and_a_slip_in_it_refuted():
    assert verify_formula("cir", CALL, where=NOTATION, at={"lambda": 0}).verdict == "proved"
    slip = NOTATION | {"law(x)": NOTATION["law(x)"].replace("g*T", "g*S")}
    assert judge(single_claim("cir", CALL, {"where": slip, "at": {"lambda": 0}}), repair=False).verdict == "refuted"


@pytest.mark.parametrize(
    ("model", "terms", "keys"),
    [
        ("cir", (1, 5, 0.87, "call"), {}),
        ("cir", (1, 5, 0.88, "put"), {"curve": 0.04}),
        ("cir", (1, 5, 0.872, "call"), {"sigma": 1e-3}),
        ("cir_two_factor", (1, 5, 0.87, "call"), {"curve": 0.03}),
        ("ho_lee_binomial", (6, 24, 0.92, "call"), {}),
        ("das_jump", (6, 60, 0.72, "put"), {}),
    ],
)
def test_a_price_is_the_generated_pricers(model, terms, keys):
    price = import_module(f"affinery.generated.{model}").Model(**keys).zero_option(*terms)
    assert price > 1e-5
    claim = 'zero_option({}, {}, {}, kind="{}") = '.format(*terms)
    verdict = verify_formula(model, f"{claim}{price + 3e-8:.8f}", at=keys)
    assert verdict.verdict == "refuted"
    assert float(verdict.counterexample.left) == pytest.approx(price, abs=1e-9)
    assert verify_formula(model, f"{claim}{price:.8f}", at=keys).verdict == "confirmed"


def test_a_shifted_and_scaled_factor_is_a_cir_rate_less_a_constant(tmp_path):
    (spec := tmp_path / "shifted.toml").write_text(SHIFTED)
    cir = import_module("affinery.generated.cir").Model(kappa=0.3, theta=0.1, sigma=0.02**0.5, r0=0.08)
    price = mp.exp(0.02 * 5) * cir.zero_option(1, 5, float(0.75 * mp.exp(-0.02 * 4)))
    assert verify_formula(spec, f"zero_option(1, 5, 0.75) = {float(price):.11f}").verdict == "confirmed"


def test_inversion_confirms_no_more_digits_than_it_has():
    price = import_module("affinery.generated.das_jump").Model().zero_option(6, 60, 0.72, "put")
    verdict = verify_formula("das_jump", f"zero_option(6, 60, 0.72, put) = {price:.14f}")
    assert (verdict.verdict, "numerically" in verdict.note) == ("undecided", True)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        ("das_jump", "zero_option(T, S, K) - zero_option(T, S, K, put) = discount(S) - K*discount(T)"),
        ("vasicek", "zero_option(0, T, K) = max(discount(T) - K, 0)"),
        ("cir", "zero_option(T, S, 0) = discount(S)"),
    ],
)
def test_parity_and_the_limiting_cases_are_proved(model, formula):
    assert verify_formula(model, formula).verdict == "proved"
