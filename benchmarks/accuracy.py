"""Each library's error in a ten-year zero against mpmath, over mean reversion and volatility, corners included."""

import math
from functools import partial
from pathlib import Path

import mpmath as mp
import numpy as np
import textbook
from libraries import FINANCEPY, QUANTLIB, pricer
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

TAU, RATE, THETA = 10.0, 0.03, 0.04
SPEEDS = [0.0, *(10 ** (n / 2) for n in range(-20, 3)), 25.0]
AXES = {
    "vasicek": ([-0.1, -1e-3, -1e-6, *SPEEDS], [0.0, *np.logspace(-10, -1, 19).tolist()]),
    "cir": (SPEEDS, [0.0, *np.logspace(-10, 0, 21).tolist()]),
}
TITLES = {"vasicek": "Vasicek", "cir": "CIR"}


def exact(name: str, kappa: float, sigma: float):
    """The textbook formula at 250 digits, a hair away from any 0/0."""
    with mp.workdps(250):
        values = map(mp.mpf, (kappa or 1e-40, THETA, sigma or 1e-40, TAU, RATE))
        return getattr(textbook, name)(*values, library=mp)


def affinery(name: str, kappa: float, sigma: float) -> list[float]:
    """By every route: one price, a few, and many with each back end."""
    models = [pricer(name, backend).Model(kappa=kappa, theta=THETA, sigma=sigma) for backend in ("numpy", "numba")]
    many = [model.discount(np.full(5000, TAU), r=np.linspace(RATE, 0.1, 5000))[0] for model in models]
    return [models[0].discount(TAU, r=RATE), models[0].discount([TAU], r=RATE)[0], *many]


def libraries(name: str) -> dict:
    def on_numpy(formula):
        return lambda kappa, sigma: [formula(*np.array([kappa, THETA, sigma, TAU, RATE]))]

    return {
        "Affinery": partial(affinery, name),
        "QuantLib": lambda kappa, sigma: [QUANTLIB[name](kappa, THETA, sigma).discountBond(0.0, TAU, RATE)],
        "FinancePy": lambda kappa, sigma: [FINANCEPY[name](RATE, kappa, THETA, sigma, TAU)],
        "textbook NumPy": on_numpy(getattr(textbook, name)),
        "sympy.lambdify": on_numpy(textbook.lambdified(getattr(textbook, name))),
    }


def error(price, kappa: float, sigma: float, expected) -> float:
    """Relative; NaN where the library refuses, or gives no finite number."""
    try:
        with np.errstate(all="ignore"):
            values = price(kappa, sigma)
    except (RuntimeError, ValueError, ArithmeticError):
        return math.nan
    return max(float(abs(value / expected - 1)) for value in values) if np.isfinite(values).all() else math.nan


def label(value: float) -> str:
    return f"{value:g}" if value == 0 or abs(value) > 0.005 else f"1e{round(math.log10(value))}"


def draw(target: Path) -> None:
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    rows = figure.subplots(2, 5, sharey="row")
    colours, scale = colormaps["YlOrRd"].with_extremes(bad="0.6"), LogNorm(1e-16, 1, clip=True)
    print(f"\nRelative error of a ten-year zero\n{'':32}{'worst':>12}{'above 1e-10':>14}{'no answer':>17}")
    for (name, (speeds, volatilities)), row in zip(AXES.items(), rows, strict=True):
        points = [(kappa, sigma, exact(name, kappa, sigma)) for sigma in volatilities for kappa in speeds]
        for (library, price), panel in zip(libraries(name).items(), row, strict=True):
            errors = np.reshape([error(price, *point) for point in points], (len(volatilities), -1))
            worst, wrong, absent = np.nanmax(errors), np.mean(errors > 1e-10), np.isnan(errors).mean()
            print(f"  {f'{name}, {library}':30}{worst:12.1e}{wrong:14.0%}{absent:17.0%}")
            image = panel.imshow(np.clip(errors, 1e-16, 1), colours, scale, aspect="auto", origin="lower")
            ticks = [i for i, kappa in enumerate(speeds) if kappa in (-0.1, 0, 1e-6, 0.01, 25)]
            panel.set_xticks(ticks, [label(speeds[i]) for i in ticks])
            panel.set_title(f"{library}, {TITLES[name]}", fontsize=10)
            panel.tick_params(labelsize=8)
        ticks = [0, *range(5, len(volatilities), 4)]
        row[0].set_yticks(ticks, [label(volatilities[i]) for i in ticks])
        row[0].set_ylabel("volatility σ")
    figure.supxlabel("mean reversion κ  (grey: refused, or no finite answer)", fontsize=10)
    figure.colorbar(image, ax=rows, label="relative error of a ten-year zero", extend="max", pad=0.015, aspect=30)
    figure.savefig(target, dpi=100, metadata={"Software": None})
    print(f"The map is in {target}")
