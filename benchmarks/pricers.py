"""The generated pricers against their own targets: grids, pairs, singular points, scalars, memory and import."""

import compileall
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import QuantLib as ql
import textbook
from contest import describe_machine
from measure import best_times, peak_bytes, report

from affinery.analytics import Curve
from affinery.codegen import load
from affinery.generated import (
    cir,
    cir_two_factor,
    duffie_kan_three_factor,
    fong_vasicek,
    g2pp,
    hjm_two_factor,
    vasicek,
    vasicek_discrete,
)

COUNT = 1_000_000
YEARS, RATES = textbook.maturities_and_rates(COUNT)
CURVE = Curve.from_zero_rates([1, 5, 10, 30], [0.02, 0.03, 0.035, 0.037])
THREE_FACTORS = load(Path(__file__).parents[1] / "docs" / "examples" / "gaussian_three_factor.toml").Model()
MODELS = {
    "vasicek": vasicek.Model(),
    "vasicek, kappa = 0": vasicek.Model(kappa=0),
    "vasicek on a curve": vasicek.Model(curve=CURVE),
    "cir": cir.Model(),
    "cir_two_factor": cir_two_factor.Model(),
    "g2pp": g2pp.Model(),
    "hjm_two_factor on a curve": hjm_two_factor.Model(curve=CURVE),
    "three Gaussian factors": THREE_FACTORS,
    "three Gaussian factors on a curve": THREE_FACTORS.replace(curve=CURVE),
    "fong_vasicek (no closed form)": fong_vasicek.Model(),
    "vasicek_discrete": vasicek_discrete.Model(),
    "duffie_kan_three_factor": duffie_kan_three_factor.Model(),
}
SINGULAR = {
    "vasicek": [{"kappa": 0.01}, {"kappa": 1e-7}, {"kappa": 0}, {"kappa": -0.05}, {"sigma": 0}],
    "cir": [{"sigma": 1e-10}, {"sigma": 0}, {"kappa": 0}, {"kappa": 0, "sigma": 0}, {"lambda_": -3}],
    "g2pp": [{"a": 0.3, "b": 0.3}, {"a": 0}, {"a": 1e-7, "b": 2e-7}],
    "three Gaussian factors": [{"kappa1": 0}, {"kappa1": 0.5, "kappa3": 0.5}],
}


def pricing(model, years=YEARS, rates=RATES):
    """A call with every state given."""
    tau = np.ceil(years / model.period).astype(int) if model.time == "discrete" else years
    return partial(model.discount, tau, **dict.fromkeys(model.states, rates * model.period))


def grids() -> None:
    print("\n10,000 states by 100 maturities: time / a bare exp of a million values")
    floor = partial(np.exp, -YEARS * RATES)
    for name, model in MODELS.items():
        ours, bare = best_times(pricing(model, np.linspace(0.3, 30, 100), RATES[:10_000, None]), floor, rounds=25)
        report(f"  {name}", ours / bare, "at most 1.5")


def pairs() -> None:
    print("\nA million unrelated pairs")
    items = list(zip(YEARS[:20_000].tolist(), RATES[:20_000].tolist(), strict=True))
    peers = {"vasicek": ql.Vasicek(0.03, 0.2, 0.04, 0.01), "cir": ql.CoxIngersollRoss(0.03, 0.04, 0.2, 0.1)}
    for name, peer in peers.items():
        model, bond = MODELS[name], peer.discountBond
        calls = (
            pricing(model),
            partial(getattr(textbook, name), model.kappa, model.theta, model.sigma, YEARS, RATES),
            lambda bond=bond: [bond(0.0, tau, r) for tau, r in items],
        )
        for call in calls[1:]:
            np.testing.assert_allclose(call()[: len(items)], calls[0]()[: len(items)], rtol=1e-12)
        ours, by_hand, theirs = best_times(*calls, rounds=15)
        report(f"  {name}: times faster than the textbook formula", by_hand / ours, "more than 1")
        report(f"  {name}: times faster than QuantLib", theirs / len(items) * COUNT / ours, "at least 40")
    for name, seconds in zip(MODELS, best_times(*map(pricing, MODELS.values())), strict=True):
        report(f"  {name}: nanoseconds a price", 1e9 * seconds / COUNT)


def singular_pairs() -> None:
    print("\nThe same near a singular point, on a new model each time: time / the ordinary time")
    for name, points in SINGULAR.items():
        model = MODELS[name]
        calls = [
            lambda m=model, p=point: m.replace(**p).discount(YEARS, **dict.fromkeys(m.states, RATES))
            for point in points
        ]
        ordinary, *others = best_times(pricing(model), *calls)
        for point, seconds in zip(points, others, strict=True):
            where = ", ".join(f"{key} = {value:g}" for key, value in point.items())
            report(f"  {name}, {where}", seconds / ordinary, "at most 2.5")


def scalars() -> None:
    print("\nOne scalar call: time / QuantLib's Vasicek call")
    bond, years = ql.Vasicek(0.03, 0.2, 0.04, 0.01).discountBond, YEARS[:2000].tolist()
    whole = [1 + int(tau) for tau in years]
    cases = {
        "vasicek": (MODELS["vasicek"], years),
        "vasicek, whole years": (MODELS["vasicek"], whole),
        "vasicek on a flat curve": (vasicek.Model(curve=0.03), years),
        **{
            name: (MODELS[name], whole if MODELS[name].time == "discrete" else years)
            for name in ("cir", "g2pp", "vasicek, kappa = 0", "fong_vasicek (no closed form)", "vasicek_discrete")
        },
        "duffie_kan_three_factor": (MODELS["duffie_kan_three_factor"], whole),
        "vasicek on a Curve": (MODELS["vasicek on a curve"], years),
    }
    for name, (model, maturities) in cases.items():
        ours, theirs = best_times(
            lambda price=model.discount, maturities=maturities: [price(tau) for tau in maturities],
            lambda: [bond(0.0, tau, 0.03) for tau in years],
        )
        report(f"  {name}", ours / theirs, "at most 3")


def construction(count: int = 200) -> None:
    print("\nA model from its parameters: microseconds")
    for name in ("vasicek", "cir", "g2pp"):
        fresh = type(MODELS[name])
        alone, priced = best_times(
            lambda fresh=fresh: [fresh() for _ in range(count)],
            lambda fresh=fresh: [fresh().discount(5.0) for _ in range(count)],
        )
        report(f"  {name}", 1e6 * alone / count)
        report(f"  {name}, with its first price", 1e6 * priced / count)


def memory() -> None:
    print("\nPeak memory of a million prices / their size: the worst of the models above")
    for label, inputs in (("grid", (np.linspace(0.3, 30, 100), RATES[:10_000, None])), ("pairs", (YEARS, RATES))):
        worst = max(peak_bytes(pricing(model.replace(), *inputs)) for model in MODELS.values())
        report(f"  {label}", worst / (8 * COUNT), "at most 1.5")


def importing() -> None:
    print("\nImporting a pricer: milliseconds beyond NumPy")
    with tempfile.TemporaryDirectory() as folder:
        for module in (vasicek, duffie_kan_three_factor):
            path = Path(shutil.copy(module.__file__, folder))
            script = f"import numpy, time; t = time.perf_counter(); import {path.stem}; print(time.perf_counter() - t)"
            run = partial(subprocess.check_output, [sys.executable, "-B", "-c", script], cwd=folder)
            first = min(float(run()) for _ in range(5))
            compileall.compile_file(path, quiet=1)
            report(f"  {path.stem}", 1e3 * min(float(run()) for _ in range(5)), "at most 30")
            report(f"  {path.stem}, before Python has cached its bytecode", 1e3 * first)


if __name__ == "__main__":
    describe_machine("numpy", "QuantLib")
    for part in (grids, pairs, singular_pairs, scalars, construction, memory, importing):
        part()
