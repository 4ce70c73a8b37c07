"""The generated pricers against their own targets: grids, pairs, singular points, scalars, memory and import.

Name some parts, such as `single_prices`, to run those alone.
"""

import compileall
import itertools
import math
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import QuantLib as ql
import textbook
from contest import describe_machine
from measure import best_times, peak_bytes, report

from affinery.analytics import Curve
from affinery.codegen import load
from affinery.codegen.driver import sources
from affinery.derive import derive
from affinery.generated import (
    cir,
    cir_two_factor,
    duffie_kan_three_factor,
    fong_vasicek,
    g2pp,
    hjm_two_factor,
    hull_white,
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
        report(f"  {name}", ours / bare)


def grids_by_hand() -> None:
    print("\nThe same grid: time / a matmul and an exp by hand, in blocks of 650 states, with A and B given")
    years, rates = np.linspace(0.3, 30, 100), RATES[:10_000]
    for name in ("vasicek", "cir", "g2pp", "fong_vasicek (no closed form)"):
        model = MODELS[name]
        rows = -np.column_stack(model.coefficients(years)).T

        def by_hand(rows=rows):
            states, out = np.column_stack([np.ones_like(rates), *[rates] * (len(rows) - 1)]), np.empty((10_000, 100))
            for first in range(0, len(out), 650):
                block = np.matmul(states[first : first + 650], rows, out=out[first : first + 650])
                np.exp(block, out=block)
            return out

        call = pricing(model, years, rates[:, None])
        np.testing.assert_allclose(call(), by_hand(), rtol=1e-13)
        ours, theirs = best_times(call, by_hand, rounds=100)
        report(f"  {name}", ours / theirs, "at most 1.1")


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


class Pair(NamedTuple):
    """One result, from Affinery and from QuantLib."""

    ours: Callable[[], float]
    theirs: Callable[[], float]
    tolerance: float
    target: str = "at most 3"


def hull_white_pairs(ours, curve) -> dict[str, Pair]:
    """`ours` has a speed of 0.2 and a volatility of 0.01, and is fitted to the same curve."""
    theirs, call, bias = ql.HullWhite(curve, 0.2, 0.01), ql.Option.Call, ql.HullWhite.convexityBias
    later = {"t": 2.5, ours.states[0]: 0.005}
    rate, bond = ours.short_rate(**later), theirs.discountBond
    return {
        "option": Pair(
            lambda: ours.zero_option(1.0, 5.0, 0.87), lambda: theirs.discountBondOption(call, 0.87, 1.0, 5.0), 1e-12
        ),
        "spot rate at a later date": Pair(
            lambda: ours.spot(5.0, **later), lambda: -math.log(bond(2.5, 7.5, rate)) / 5, 1e-10
        ),
        "forward rate at a later date": Pair(
            lambda: ours.forward(5.0, **later),
            lambda: math.log(bond(2.5, 7.499, rate) / bond(2.5, 7.501, rate)) / 0.002,
            1e-9,
        ),
        # QuantLib gives the convexity bias of a rate, which holds a variance more, and leaves the curve to its caller.
        "futures price": Pair(
            lambda: ours.futures(1.0, 1.25),
            lambda: curve.discount(1.25) / curve.discount(1.0) * math.exp(-0.25 * bias(97.0, 1.0, 1.25, 0.01, 0.2)),
            1e-5,
        ),
        "futures price, beside that bias alone": Pair(  # which is another quantity, so the two are not compared
            lambda: ours.futures(1.0, 1.25), lambda: bias(97.0, 1.0, 1.25, 0.01, 0.2), 1, ""
        ),
    }


def single_prices(count: int = 100) -> None:
    print("\nOne result from plain numbers: time / QuantLib's")
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days))
    nodes = [0, *CURVE.times]
    dates = [today + round(365 * years) for years in nodes]
    shaped = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, CURVE.discount(nodes).tolist(), days))
    root, their_root = MODELS["cir"], ql.CoxIngersollRoss(0.03, 0.04, 0.2, 0.1)
    rows = {
        "a new Vasicek model and its first price": Pair(
            lambda: vasicek.Model(kappa=0.2, theta=0.04, sigma=0.01).discount(5.0, r=0.03),
            lambda: ql.Vasicek(0.03, 0.2, 0.04, 0.01).discountBond(0.0, 5.0, 0.03),
            1e-14,
        ),
        "a CIR option": Pair(
            lambda: root.zero_option(1.0, 5.0, 0.87),
            lambda: their_root.discountBondOption(ql.Option.Call, 0.87, 1.0, 5.0),
            1e-10,
            "at most 10",
        ),
    }
    for name, model, curve in (
        ("vasicek on a flat rate", vasicek.Model(curve=0.03), flat),
        ("vasicek on a Curve", vasicek.Model(curve=CURVE), shaped),
        ("hull_white on a Curve", hull_white.Model(kappa=0.2, curve=CURVE), shaped),
    ):
        rows |= {f"{name}: {label}": pair for label, pair in hull_white_pairs(model, curve).items()}
    for label, pair in rows.items():
        np.testing.assert_allclose(pair.ours(), pair.theirs(), rtol=0, atol=pair.tolerance)
        own, peer = best_times(*(partial(timeit.Timer(call).timeit, count) for call in pair[:2]), rounds=100)
        report(f"  {label}", own / peer, pair.target)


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
    (seconds,) = best_times(lambda: vasicek_discrete.Model().discount(360), rounds=100)
    report("  vasicek_discrete, with its first price of 360 periods", 1e6 * seconds, "at most 230")


def memory() -> None:
    print("\nPeak memory of a million prices / their size: the worst of the models above")
    for label, inputs in (("grid", (np.linspace(0.3, 30, 100), RATES[:10_000, None])), ("pairs", (YEARS, RATES))):
        worst = max(peak_bytes(pricing(model.replace(), *inputs)) for model in MODELS.values())
        report(f"  {label}", worst / (8 * COUNT), "at most 1.5")


def importing() -> None:
    print("\nImporting a pricer: milliseconds beyond NumPy")
    for name, shared in itertools.product(("vasicek", "duffie_kan_three_factor"), (False, True)):
        with tempfile.TemporaryDirectory() as folder:
            for file, text in sources(derive(name), shared_runtime=shared).items():
                Path(folder, file).write_text(text, "utf-8")
            script = f"import numpy, time; t = time.perf_counter(); import {name}; print(time.perf_counter() - t)"
            run = partial(subprocess.check_output, [sys.executable, "-B", "-c", script], cwd=folder)
            first = min(float(run()) for _ in range(7))
            compileall.compile_dir(folder, quiet=1)
            label = f"  {name}, {'with the shared runtime' if shared else 'as one file'}"
            report(label, 1e3 * min(float(run()) for _ in range(7)), "at most 30")
            report("    before Python has cached its bytecode", 1e3 * first)


if __name__ == "__main__":
    describe_machine("numpy", "QuantLib")
    parts = (grids, grids_by_hand, pairs, singular_pairs, scalars, single_prices, construction, memory, importing)
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
