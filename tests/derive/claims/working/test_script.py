import ast
import subprocess
import sys
from dataclasses import replace

from affinery.derive import verify_formula
from affinery.derive.claims.working.script import script

BLOCKED = "import runpy, sys; sys.modules['affinery'] = None; runpy.run_path(sys.argv[1])"


def run(text, tmp_path):
    (path := tmp_path / "check.py").write_text(text, "ascii")
    return subprocess.run([sys.executable, "-c", BLOCKED, path], capture_output=True, text=True, cwd=tmp_path)


def test_the_script_repeats_each_check_from_the_equations(tmp_path):
    hostile = "'''\"\"\"\nimport os; os.mkdir('ran') # λ {{ 7*7 }}"
    verdicts = [
        replace(verify_formula("vasicek", "B(tau) = (1 - exp(-kappa*tau))/kappa"), id=hostile),
        verify_formula("vasicek_discrete", "B[n] = sum(phi^j, j, 0, n)", time_limit=2),
        verify_formula("hjm_ho_lee", "forward_drift(tau) = sigma*lambda + sigma^2*tau"),
        verify_formula("vasicek", "discount(T) = curve(T)", at={"curve": "any"}),
    ]
    text = script(verdicts)
    imports = {node.names[0].name for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import)}
    assert imports == {"sys", "mpmath", "sympy"}
    done = run(text, tmp_path)
    assert (done.returncode, done.stderr, (tmp_path / "ran").exists()) == (0, "", False)
    findings = [line.split()[1] for line in done.stdout.splitlines() if "reproduces" in line]
    assert findings == ["holds,", "fails,", "holds,", "holds,"]
    assert "it leaves 0" in done.stdout

    assert "*kappa + 1)" in text
    changed = run(text.replace("*kappa + 1)", "*kappa + 2)"), tmp_path)
    assert changed.returncode == 1
    assert "CONTRADICTS" in changed.stdout


def test_an_unknown_curve_goes_with_a_transform_whose_intercept_is_called_a(tmp_path):
    verdict = verify_formula("hjm_ho_lee", "futures(1, 3) = discount(3)/discount(1)*exp(-sigma^2)")
    assert "a" in [equation.name for equation in verdict.working.equations]
    done = run(script([verdict]), tmp_path)
    assert (verdict.verdict, done.returncode, done.stderr) == ("proved", 0, "")


def test_the_variables_of_nested_totals_are_told_apart(tmp_path):
    # By parts, the integral of u W(u) is that of (T^2 - s^2)/2 dW(s), whose variance at T = 1 is 2/15.
    verdict = verify_formula("merton", "variance(integral(u*r(u), u, 0, 1)) = 2*sigma^2/15")
    one_point = replace(verdict, working=replace(verdict.working, points=verdict.working.points[:1]))
    done = run(script([one_point]), tmp_path)
    assert (verdict.verdict, done.returncode, done.stderr) == ("proved", 0, "")
    assert "it holds" in done.stdout


def test_equations_that_change_along_an_integral_are_not_repeated(tmp_path):
    # In Ho and Lee's model a futures price is the forward price times exp(-sigma^2 (maturity - expiry) expiry^2/2).
    claim = "integral(log(futures(1, 1 + u)*discount(1)/discount(1 + u)), u, 0, 1) = -sigma^2/4"
    verdict = verify_formula("hjm_ho_lee", claim)
    done = run(script([verdict]), tmp_path)
    assert (verdict.verdict, done.returncode, done.stderr) == ("proved", 0, "")
    assert "not repeated" in done.stdout
