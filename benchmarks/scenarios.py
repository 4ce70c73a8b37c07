"""Scenarios: speed beside pyesg, the five samplers on a bond option, and the memory of a streamed run.

`python benchmarks/scenarios.py [PATHS]` streams a million paths unless told otherwise, to a temporary file of 10 GB.
"""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from measure import best_times, report

from affinery.analytics.simulation import Scenarios, present_value, scenarios
from affinery.generated import cir, vasicek

PATHS, YEARS, STEPS = 20_000, 30, 360
SAMPLERS = ("plain", "antithetic", "stratified", "antithetic-stratified", "sobol")


def speed() -> None:
    model = vasicek.Model()
    calls = {
        "Vasicek states": lambda: scenarios(model, PATHS, YEARS, STEPS, 1, deflator=False),
        "Vasicek states and exact deflator": lambda: scenarios(model, PATHS, YEARS, STEPS, 1),
        "CIR states and deflator": lambda: scenarios(cir.Model(), PATHS, YEARS, STEPS, 1),
        "normals alone, as Affinery draws them": lambda: np.random.Generator(np.random.SFC64(1)).standard_normal(
            (STEPS, PATHS)
        ),
    }
    if find_spec("pyesg"):
        from pyesg import OrnsteinUhlenbeckProcess

        peer = OrnsteinUhlenbeckProcess(mu=model.theta, sigma=model.sigma, theta=model.kappa)
        calls["pyesg's Vasicek states"] = lambda: peer.scenarios(model.r0, YEARS / STEPS, PATHS, STEPS, random_state=1)
        calls["normals alone, as pyesg draws them"] = lambda: np.random.RandomState(1).standard_normal((STEPS, PATHS))
        ours, theirs = calls["Vasicek states"]().states["r"][:, -1], calls["pyesg's Vasicek states"]()[:, -1]
        np.testing.assert_allclose([ours.mean(), ours.std()], [theirs.mean(), theirs.std()], rtol=0.03)
    seconds = dict(zip(calls, best_times(*calls.values(), rounds=5), strict=True))
    print(f"\nNanoseconds a path and step, {PATHS:,} paths of {STEPS} steps")
    for label, elapsed in seconds.items():
        report(f"  {label}", 1e9 * elapsed / (PATHS * STEPS))
    if "pyesg's Vasicek states" in seconds:
        report("pyesg / Affinery, states", seconds["pyesg's Vasicek states"] / seconds["Vasicek states"], "at least 2")
    else:
        print("pyesg is not installed, so the comparison with it is skipped: pip install pyesg")


def samplers(runs: int = 100) -> None:
    model = vasicek.Model()
    strike = model.discount(10) / model.discount(2)
    exact = model.zero_option(2, 10, strike)

    def call(paths: Scenarios) -> np.ndarray:
        return np.maximum(paths.discount(8, at=2) - strike, 0)

    print(f"\nA 2-year call on a 10-year zero, 4,096 paths of 24 steps, {runs} seeds")
    print(f"{'':24}{'error / price':>14}{'reported / actual':>20}{'variance reduction':>20}{'time / plain':>14}")
    plain = None
    for sampling in SAMPLERS:
        start = time.process_time()
        estimates = [
            present_value(scenarios(model, 4096, 2, 24, seed, sampling=sampling), call) for seed in range(runs)
        ]
        elapsed = time.process_time() - start
        values, errors = np.transpose(estimates)
        actual, reported = np.sqrt(np.mean((values - exact) ** 2)), np.sqrt(np.mean(errors**2))
        plain = plain or (actual, elapsed)
        gain, cost = (plain[0] / actual) ** 2, elapsed / plain[1]
        print(f"  {sampling:22}{actual / exact:14.2%}{reported / actual:20.2f}{gain:20.1f}{cost:14.1f}")


def memory(paths: int) -> None:
    import resource

    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / ("paths.parquet" if find_spec("pyarrow") else "paths.csv")
        command = ["simulate", "vasicek", "--paths", str(paths), "--steps", str(STEPS), "--out", str(out)]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "affinery.cli", *command], check=True, capture_output=True)
        elapsed = time.perf_counter() - start
        print(f"{paths:,} paths of {STEPS} steps: {out.stat().st_size / 1e9:.1f} GB in {elapsed:.0f} s")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    report("peak memory of `affinery simulate`, MB", peak / 1e6, "under 500")


if __name__ == "__main__":
    # First, because a child's peak memory starts from its parent's.
    memory(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
    speed()
    samplers()
