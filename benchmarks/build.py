"""Seconds that `affinery build` takes, the guard and the start of Python included."""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path

from contest import describe_machine
from measure import report

SPECS = Path(__file__).resolve().parents[1] / "tests" / "specs"
ONE_FACTOR = {
    "with jumps": "vasicek_jump",
    "with a quadratic short rate": SPECS / "quadratic.toml",
    "with knots, in discrete time": SPECS / "steps_discrete.toml",
    "with knots and dated jumps": SPECS / "dated.toml",
    "with regimes, in continuous time": SPECS / "chain_continuous.toml",
}


def gaussian_spec(count: int) -> str:
    """Mean-reverting factors, each correlated with every other."""
    factors = range(1, count + 1)
    pairs = list(combinations(factors, 2))
    lines = [
        'time = "continuous"',
        f"state = {[f'dx{i} = -kappa{i}*x{i}*dt + sigma{i}*dW{i}' for i in factors]}",
        f'kernel = "dm/m = -(delta + {" + ".join(f"x{i}" for i in factors)})*dt"',
        f"correlations = {[[f'dW{i}', f'dW{j}', f'rho{i}{j}'] for i, j in pairs]}",
        "[parameters]",
        "delta = 0.04",
        *(f'kappa{i} = {{ value = {0.1 * i * i:g}, domain = "[0, inf)" }}' for i in factors),
        *(f'sigma{i} = {{ value = 0.01, domain = "[0, inf)" }}' for i in factors),
        *(f'rho{i}{j} = {{ value = 0.1, domain = "[-1, 1]" }}' for i, j in pairs),
        "[shocks]",
        *(f'dW{i} = "Brownian"' for i in factors),
    ]
    return "\n".join(lines)


def seconds(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "affinery.cli", "build", *arguments, "--out", folder]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start


def main() -> None:
    describe_machine("numpy", "sympy")
    for name in ("vasicek_discrete", "vasicek", "cir"):
        report(name, seconds(name), "at most 6")
    for kind, model in ONE_FACTOR.items():
        report(f"one factor {kind}", seconds(str(model)), "at most 6")
    report("two factors with marked jumps", seconds(str(SPECS / "marks.toml")))
    report("long-run risk", seconds(str(Path(__file__).with_name("long_run_risk.toml"))), "at most 15")
    if find_spec("numba"):
        report("vasicek with --backend numba", seconds("vasicek", "--backend", "numba"))
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "five_factors.toml")
        spec.write_text(gaussian_spec(5), "utf-8")
        report("five correlated Gaussian factors", seconds(str(spec)), "under 60")
    report("the whole catalogue", seconds("--shared-runtime"), "about 120 on two cores")


if __name__ == "__main__":
    main()
