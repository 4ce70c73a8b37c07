import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from affinery.derive import verify_formula
from affinery.derive.claims.deadline import within

NEUTRAL = {"at": {"lambda": 0}}
GAMMA = {"where": {"gamma": "sqrt(kappa^2 + 2*sigma^2)"}}
CIR_B = "B(tau) = 2*(exp(gamma*tau) - 1)/((kappa + gamma)*(exp(gamma*tau) - 1) + 2*gamma)"
GEOMETRIC = "B[n] = (1 - phi^n)/(1 - phi)"


@pytest.mark.parametrize(
    ("model", "formula", "keys"),
    [
        ("vasicek_discrete", "B[k+2] = 1 + phi + phi^2*B[k]", {}),
        ("vasicek_discrete", "B[n] − φ·B[n−1] = 1", {}),
        ("vasicek_discrete", "forward[n] = A[n+1] - A[n] + phi^n*z", {}),
        ("vasicek_discrete", "B[n] = (1 - theta^n)/(1 - theta)", {"where": {"theta": "phi"}}),
        ("vasicek", "long_rate = theta - lambda/kappa - sigma^2/(2*kappa^2)", {"where": {"lambda": "lambda*sigma"}}),
        ("vasicek_discrete", "covariance(z[t+3], eps[t+2]) = phi*sigma", {}),
        ("vasicek_discrete", "covariance(z[t+n+k], z[t+n]) = phi^k*variance(z[t+n])", {}),
        ("vasicek", "B(tau) = (1 - exp(-kappa*(T - t)))/kappa", {}),
        ("vasicek", "B(expiry + s) = B(expiry) + exp(-kappa*expiry)*B(s)", {}),
        ("cir", CIR_B, GAMMA | NEUTRAL),
        ("vasicek_jump", "limit(spot(tau), tau, 0) = short_rate", {}),
        ("cir", "B(tau) = (1 - exp(-kappa*tau))/kappa", {"at": {"sigma": 0}}),
        ("g2pp", "B_x(tau) = B_y(tau)", {"at": {"a": "b"}}),
        ("fong_vasicek", "derivative(A(tau), tau) = kappa*theta*B_r(tau) + gamma*nu*B_v(tau)", {}),
        ("cir_discrete", "A[n] = (1 - phi)*theta*sum(B[j], j, 0, n - 1)", {}),
        ("hjm_discrete", "f[t+1, n-1] = f[t, n] + forward_drift(n) + sigma*phi^(n - 1)*eps[t+1]", {}),
        ("hjm_general", "forward_volatility(tau) = sigma(t, T)", {}),
    ],
)
def test_true_claims_are_proved(model, formula, keys):
    assert verify_formula(model, formula, **keys).verdict == "proved"


def test_a_closed_form_that_the_engine_lacks_is_proved_by_substitution():
    formula = "A(tau) = h*(tau - log(1 + eta*tau)/eta)"
    assert verify_formula("vasicek_jump", formula, at={"kappa": 0, "sigma": 0}).verdict == "proved"


def test_a_truth_that_does_not_reduce_is_confirmed():
    assert verify_formula("vasicek", "abs(B(tau))^(1/3) = B(tau)^(1/3) + min(0, B(tau))").verdict == "confirmed"


@pytest.mark.parametrize(
    ("model", "formula", "keys"),
    [
        ("vasicek_discrete", GEOMETRIC + " + 1e-30", {}),
        ("vasicek_discrete", GEOMETRIC + " + exp(-300)", {}),
        ("vasicek_discrete", "B[n] = (1 - 0.976^n)/(1 - 0.976)", {}),
        ("vasicek_discrete", "B[n] = (1 - sqrt(phi^2)^n)/(1 - sqrt(phi^2))", {}),
        ("vasicek_discrete", GEOMETRIC + " + max(0, n - 500)", {}),
        ("vasicek_discrete", GEOMETRIC + " + max(0, -0.999 - phi)", {}),
        ("vasicek_discrete", "B[2] = 2", {}),
        ("vasicek", "long_rate = theta - sigma^2/(2*kappa^2)", {}),
        ("vasicek", "forward_volatility(tau) = sigma*exp(-abs(kappa)*tau)", {}),
        ("vasicek", "B(tau) = (1 - exp(-kappa*tau))/kappa", {"at": {"kappa": 0}}),
        ("merton", "long_rate = mu", {}),
        ("fong_vasicek", "derivative(A(tau), tau) = kappa*theta*B_r(tau) + gamma*nu*B_v(tau)*(1 + 1e-30)", {}),
    ],
)
def test_false_claims_are_refuted(model, formula, keys):
    verdict = verify_formula(model, formula, time_limit=6, **keys)
    assert verdict.verdict == "refuted"
    assert verdict.counterexample.left != verdict.counterexample.right


def test_digits_lost_to_cancellation_refute_nothing():
    at = {"kappa": 30, "tau": 40}
    assert verify_formula("vasicek", "forward_volatility(tau) = sigma*exp(-kappa*tau)", at=at).verdict == "proved"


@pytest.mark.parametrize(
    ("number", "outcome"),
    [
        ("0.512436", "confirmed"),
        ("0.51", "confirmed"),
        ("5.124e-1", "confirmed"),
        ("0.510", "refuted"),
        ("1", "refuted"),
    ],
)
def test_a_bare_number_holds_to_its_digits(number, outcome):
    at = {"kappa": 0.02, "theta": 0.7, "sigma": 0.02}
    assert verify_formula("cir", f"long_rate = {number}", at=at).verdict == outcome


@pytest.mark.parametrize(
    ("printed", "mended"),
    [
        ("B[n+1] = 1 - B[n]*phi", "B[n+1] = 1 + B[n]*phi"),
        ("A[2] = (1 - phi)*theta - lambda*sigma - sigma^2", "A[2] = (1 - phi)*theta - lambda*sigma - sigma^2/2"),
        ("variance(z) = sigma^2/(1 - phi)", "variance(z) = sigma^2/(1 - phi^2)"),
        ("risk_premium(2) = lambda*sigma", "risk_premium(2) = -lambda*sigma"),
        ("forward_volatility(1) = -sigma*B[1]", "forward_volatility(1) = sigma*B[1]"),
        ("B[n+3] = 1 + phi*B[n+1]", "B[n+3] = 1 + phi*B[n+2]"),
        ("B[n+1] = 1 + B[n]*theta", "B[n+1] = 1 + B[n]*phi"),
        ("forward_volatility(n) = sigma*phi^n", "forward_volatility(n) = sigma*phi^(n - 1)"),
        ("B[n+1] = 1 + B[n]*phi + sigma", "B[n+1] = 1 + B[n]*phi"),
        ("B[n+1] = B[n]*phi", "B[n+1] = B[n]*phi + 1"),
        ("A[n+1] = A[n] - lambda*sigma*B[n] - (sigma*B[n])^2/2", " + theta*(1 - phi)*B[n]"),
    ],
)
def test_the_smallest_repair_is_found(printed, mended):
    repair = verify_formula("vasicek_discrete", printed).repair
    assert repair.formula == mended if "=" in mended else repair.formula.startswith(printed)
    assert verify_formula("vasicek_discrete", repair.formula).verdict == repair.verdict == "proved"
    (start, end), (_, stop) = repair.before, repair.after
    assert printed[:start] + repair.formula[start:stop] + printed[end:] == repair.formula


def test_a_slip_in_an_abbreviation_is_repaired():
    verdict = verify_formula("cir", CIR_B, where={"gamma": "sqrt(kappa^2 + sigma^2)"}, **NEUTRAL)
    assert verdict.repair.edit.endswith("gamma = sqrt(kappa^2 + 2*sigma^2)")


def test_with_no_repair_the_difference_is_shown():
    verdict = verify_formula("vasicek_discrete", "B[n+1] = 7*theta^3 + 5*sigma")
    assert verdict.repair is None
    assert verify_formula("vasicek_discrete", f"B[n+1] - (7*theta^3 + 5*sigma) = {verdict.difference}").holds
    assert verify_formula("vasicek_discrete", verdict.derived).holds


@settings(max_examples=8)
@given(st.integers(-9, 9).filter(bool), st.integers(1, 120), st.sampled_from(["1", "phi", "sigma*z", "B[n]"]))
def test_any_small_error_is_found(digit, places, factor):
    assert (
        verify_formula("vasicek_discrete", f"B[n+1] = 1 + phi*B[n] + {digit}e-{places}*{factor}").verdict == "refuted"
    )


def test_what_cannot_be_derived_is_undecided():
    verdict = verify_formula("dothan", "discount(tau) = exp(-r*tau)")
    assert (verdict.verdict, verdict.holds) == ("undecided", False)
    assert "not affine" in verdict.note


def test_a_claim_that_leaves_the_model_out_is_told_so():
    assert "uses nothing" in verify_formula("vasicek", "(kappa + 1)^2 = kappa^2 + 2*kappa + 1").note


def test_limits_nest_and_work_in_any_thread():
    def spin():
        while True:
            pass

    def both():
        with pytest.raises(TimeoutError):
            within(0.05, lambda: within(50, spin))
        results.append(within(50, lambda: 1))

    results = []
    thread = threading.Thread(target=both)
    thread.start()
    thread.join()
    assert results == [1]


def test_a_verdict_displays_as_mathematics():
    shown = verify_formula("vasicek_discrete", "B[n+1] = 1 - B[n]*phi")._repr_latex_()
    assert r"B_{n+1} =1 \boxed{+B_{n}\,\phi }" in shown


@pytest.mark.parametrize(
    ("formula", "state"),
    [
        ("short_rate = r + 0.03 - theta + sigma^2*B(t)^2/2", {}),
        ("short_rate = r + 0.03 - theta + sigma^2*(B(u + t) - exp(-kappa*t)*B(u))^2/2", {}),
        ("discount(t) = curve(t)", {"r": "theta"}),
    ],
)
def test_only_a_quantity_that_changes_with_the_date_decides_what_t_means(formula, state):
    assert verify_formula("vasicek", formula, at={"curve": "0.03", "r0": "theta", "lambda": 0} | state).passed


def test_a_refutation_says_how_t_was_read():
    fitted = {"at": {"curve": "0.03"}}
    assert "valuation date is 0" in verify_formula("merton", "forward(t) = 2*r", **fitted).note
    assert "t is read as the valuation date" in verify_formula("merton", "forward(T - t) = 2*r", **fitted).note
