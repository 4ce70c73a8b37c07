"""The workloads of `peers.py`. A library appears in each that it can do."""

from functools import partial
from pathlib import Path

import numpy as np
import QuantLib as ql
import textbook
from contest import Contender, contest
from libraries import FINANCEPY, QUANTLIB, compiled_financepy, pricer
from measure import report
from scipy.integrate import solve_ivp

from affinery.analytics import fit_quotes, scenarios, swaption_volatility
from affinery.codegen import load

KAPPA, THETA, RATE = 0.2, 0.04, 0.03
SIGMA = {"vasicek": 0.01, "cir": 0.1}
LOOP = 0.02
"""The share of a million items that a loop in Python is given."""


def model(name: str = "vasicek", backend: str = "numpy", **changes):
    return pricer(name, backend).Model(kappa=KAPPA, theta=THETA, sigma=SIGMA[name], r0=RATE, **changes)


def on_arrays(function, inputs=textbook.maturities_and_rates, **options) -> Contender:
    return Contender(lambda count: partial(function, *inputs(count)), **options)


def on_floats(loop, inputs=textbook.maturities_and_rates, **options) -> Contender:
    """`loop` takes a list of tuples of floats, which is made before the clock starts."""

    def prepare(count: int):
        columns = (array.ravel().tolist() for array in np.broadcast_arrays(*inputs(count)))
        return partial(loop, list(zip(*columns, strict=True)))

    return Contender(prepare, **options)


def python_loops(name: str) -> dict:
    sigma, theirs = SIGMA[name], FINANCEPY[name]
    bond = QUANTLIB[name](KAPPA, THETA, sigma).discountBond
    return {
        "QuantLib": lambda items: [bond(0.0, tau, r) for tau, r in items],
        "FinancePy": lambda items: [theirs(r, KAPPA, THETA, sigma, tau) for tau, r in items],
    }


def formulas(name: str) -> dict:
    formula, parameters = getattr(textbook, name), (KAPPA, THETA, SIGMA[name])
    return {
        "textbook NumPy": partial(formula, *parameters),
        "sympy.lambdify": partial(textbook.lambdified(formula), *parameters),
    }


def scalar() -> None:
    discount = model().discount
    loops = {"Affinery": lambda items: [discount(tau, r=r) for tau, r in items], **python_loops("vasicek")}
    loops |= {name: lambda items, f=f: [f(tau, r) for tau, r in items] for name, f in formulas("vasicek").items()}
    contenders = {name: on_floats(loop) for name, loop in loops.items()}
    contenders["np.exp, the floor"] = on_floats(lambda items: [np.exp(r) for _, r in items], tolerance=None)
    seconds = contest("One scalar call, Vasicek", 10_000, contenders)
    report("  Affinery / QuantLib", seconds["Affinery"] / seconds["QuantLib"], "at most 3")


def zeros(title: str, name: str, inputs) -> dict[str, float]:
    def compiled(parallel: bool) -> Contender:
        loop = partial(compiled_financepy(name, parallel), KAPPA, THETA, SIGMA[name])
        return on_arrays(loop, lambda count: [array.flatten() for array in np.broadcast_arrays(*inputs(count))])

    ours = {"Affinery": model(name), "Affinery, Numba": model(name, "numba")}
    contenders = {label: on_arrays(lambda tau, r, m=m: m.discount(tau, r=r), inputs) for label, m in ours.items()}
    contenders |= {label: on_floats(loop, inputs, share=LOOP) for label, loop in python_loops(name).items()}
    contenders |= {"FinancePy, compiled loop": compiled(False), "FinancePy, parallel loop": compiled(True)}
    contenders |= {label: on_arrays(formula, inputs) for label, formula in formulas(name).items()}
    contenders["np.exp, the floor"] = on_arrays(np.exp, lambda count: [-np.linspace(0.01, 2, count)], tolerance=None)
    return contest(title, 1_000_000, contenders)


def pairs() -> None:
    for name in SIGMA:
        seconds = zeros(f"A million unrelated pairs of maturity and rate, {name}", name, textbook.maturities_and_rates)
        ours, compiled = seconds["Affinery"], seconds["Affinery, Numba"]
        report("  textbook NumPy / Affinery", seconds["textbook NumPy"] / ours, "more than 1")
        report("  QuantLib / Affinery", seconds["QuantLib"] / ours, "at least 40")
        report("  FinancePy's compiled loop / Numba", seconds["FinancePy, compiled loop"] / compiled, "at least 4")


def grid() -> None:
    def inputs(count: int):
        return np.linspace(0.3, 30, 100), textbook.maturities_and_rates(count // 100)[1][:, None]

    seconds = zeros("A grid of 10,000 states by 100 maturities, vasicek", "vasicek", inputs)
    report("  Affinery / np.exp", seconds["Affinery"] / seconds["np.exp, the floor"], "at most 1.5")


def flat_curve():
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    return ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.SimpleDayCounter()))


def options() -> None:
    from financepy.models.hw_tree import HWTree

    def inputs(count: int):
        expiry, tenor, moneyness = np.random.default_rng(0).uniform([0.1, 0.1, 0.9], [10, 20, 1.1], (count, 3)).T
        return expiry.copy(), expiry + tenor, moneyness * np.exp(-RATE * tenor)

    sigma, times = SIGMA["vasicek"], np.array([0.0, 40])
    quantlib, call = ql.HullWhite(flat_curve(), KAPPA, sigma).discountBondOption, ql.Option.Call
    financepy, factors = HWTree(sigma, KAPPA).option_on_zcb, np.exp(-RATE * times)
    contenders = {
        "Affinery": on_arrays(model(curve=RATE).zero_option, inputs),
        "QuantLib": on_floats(lambda items: [quantlib(call, k, s, t) for s, t, k in items], inputs, share=LOOP),
        "FinancePy": on_floats(
            lambda items: [financepy(s, t, k, 1.0, times, factors)[0] for s, t, k in items],
            inputs,
            share=LOOP / 4,
            tolerance=1e-6,  # its normal distribution function is an approximation to seven digits
        ),
        "textbook NumPy": on_arrays(partial(textbook.hull_white_call, KAPPA, sigma, RATE), inputs),
    }
    contest("A million calls on zeros, Hull-White", 1_000_000, contenders)


def solver() -> None:
    spec = Path(__file__).with_name("three_factor.toml")
    plain, compiled = (load(spec, backend=backend).Model for backend in ("numpy", "numba"))
    m = plain()

    def riccati(_, y):
        _, rate, mean, variance = y
        return (
            m.alpha * m.mu * mean + m.gamma * m.nu * variance,
            1 - m.kappa * rate,
            m.kappa * rate - m.alpha * mean - (m.eta * mean) ** 2 / 2,
            -(rate**2) / 2 - m.gamma * variance - (m.xi * variance) ** 2 / 2,
        )

    def by_scipy(tau, r):
        y = solve_ivp(riccati, (0, tau.max()), np.zeros(4), "DOP853", dense_output=True, rtol=1e-11, atol=1e-13).sol(
            tau
        )
        return np.exp(-y[0] - y[1] * r - y[2] * m.mu - y[3] * m.nu)

    contenders = {
        "Affinery": on_arrays(lambda tau, r: plain().discount(tau, r=r)),
        "Affinery, Numba": on_arrays(lambda tau, r: compiled().discount(tau, r=r)),
        "SciPy's solve_ivp": on_arrays(by_scipy, share=0.1, tolerance=1e-10),
    }
    contest("A million pairs in three factors with no closed form, the solve included", 1_000_000, contenders)


def paths(years: int = 30, steps: int = 360) -> None:
    from financepy.models.vasicek_mc import rate_path_mc
    from pyesg import OrnsteinUhlenbeckProcess

    sigma, dt = SIGMA["vasicek"], years / steps

    def ours(count: int):
        return scenarios(model(), count, years, steps, 1, deflator=False).states["r"]

    def quantlib(count: int):
        normals = ql.GaussianRandomSequenceGenerator(
            ql.UniformRandomSequenceGenerator(steps, ql.UniformRandomGenerator(1))
        )
        process = ql.OrnsteinUhlenbeckProcess(KAPPA, sigma, RATE, THETA)
        generator = ql.GaussianPathGenerator(process, years, steps, normals, False)
        return [[generator.next().value().back()] for _ in range(count)]  # reading whole paths would be far slower

    def financepy(count: int):
        return [rate_path_mc(RATE, KAPPA, THETA, sigma, years, dt, seed) for seed in range(count)]

    def pyesg(count: int):
        return OrnsteinUhlenbeckProcess(THETA, sigma, KAPPA).scenarios(RATE, dt, count, steps, random_state=1)

    def by_hand(count: int):
        r, decay = np.random.default_rng(1).standard_normal((steps + 1, count)), np.exp(-KAPPA * dt)
        r *= sigma * np.sqrt((1 - decay**2) / (2 * KAPPA))
        r[0] = RATE
        for step in range(steps):
            r[step + 1] += THETA + decay * (r[step] - THETA)
        return r.T

    runs = {"Affinery": ours, "QuantLib": quantlib, "FinancePy": financepy, "pyesg": pyesg, "textbook NumPy": by_hand}
    # The last rate's mean and deviation are compared. Four standard errors of a difference come to 0.0013.
    contenders = {
        name: Contender(lambda count, run=run: partial(run, count // steps), tolerance=0.0013)
        for name, run in runs.items()
    }
    title = f"5,000 Vasicek paths of {steps} steps, for each step"
    contest(title, 5000 * steps, contenders, lambda r: (r[:, -1].mean(), r[:, -1].std()))


def calibration() -> None:
    curve, days, year = flat_curve(), ql.SimpleDayCounter(), ql.Period(1, ql.Years)
    index = ql.IborIndex("annual", year, 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, curve)
    truth, start = model(curve=RATE), model(curve=RATE).replace(kappa=0.05, sigma=0.02)

    def quotes(count: int):
        terms = [(1 + i % 10, 1 + (3 * i + i // 10) % 20) for i in range(count)]
        return [(e, n, swaption_volatility(truth, np.arange(e, e + n + 1.0))) for e, n in terms]

    def ours(count: int):
        rows = [{"kind": "payer", "expiry": e, "tenor": n, "black_volatility": v} for e, n, v in quotes(count)]
        return lambda: [fit_quotes(start, rows).model.parameters[name] for name in ("kappa", "sigma")]

    def quantlib(count: int):
        today, terms = curve.referenceDate(), []
        for e, n, volatility in quotes(count):
            # Its helpers count a volatility's time in days over 365, whatever the day count of the swap.
            scaled = volatility * (e / ql.Actual365Fixed().yearFraction(today, today + e * year)) ** 0.5
            terms.append((e * year, n * year, ql.QuoteHandle(ql.SimpleQuote(scaled))))

        def fit():
            fitted = ql.HullWhite(curve, start.kappa, start.sigma)
            helpers = [ql.SwaptionHelper(*term, index, year, days, days, curve) for term in terms]
            for helper in helpers:
                helper.setPricingEngine(ql.JamshidianSwaptionEngine(fitted))
            fitted.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))
            return list(fitted.params())

        return fit

    # QuantLib's fit ends about one step of its finite differences away from the parameters that made the quotes.
    contenders = {"Affinery": Contender(ours), "QuantLib": Contender(quantlib, tolerance=1e-4)}
    contest("Hull-White calibrated to 5 swaptions, for each swaption", 5, contenders)


def building() -> None:
    def speeds(count: int):
        return [textbook.maturities_and_rates(count)[1] + KAPPA]

    ours, theirs, sigma = pricer("vasicek").Model, QUANTLIB["vasicek"], SIGMA["vasicek"]
    contenders = {
        "Affinery": lambda items: [ours(kappa=k, theta=THETA, sigma=sigma).discount(5.0, r=RATE) for (k,) in items],
        "QuantLib": lambda items: [theirs(k, THETA, sigma).discountBond(0.0, 5.0, RATE) for (k,) in items],
    }
    title = "A Vasicek model from its parameters, and its first price"
    contest(title, 500, {name: on_floats(loop, speeds) for name, loop in contenders.items()})
