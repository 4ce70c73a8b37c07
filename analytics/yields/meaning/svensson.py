"""Curves that are published as the parameters of Nelson and Siegel's formula, or of Svensson's."""

import re

import numpy as np
import pandas as pd
from scipy.special import exprel

from ...protocol import Array
from ..cells.maturities import PARAMETERS, PER_YEAR
from ..cells.text import fold
from ..layout.table import Series
from ..options import listing, remedy

USUAL_MATURITIES = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10])
"""The parameters do not show how far out they were fitted, so longer yields must be asked for."""
DENSE_MATURITIES = np.concatenate([[1 / 365], np.arange(1, 96) / 48, np.arange(24, 601) / 12])
"""Close enough together for a `Curve` through them to follow the formula."""


def is_tau(series: Series) -> bool:
    return series.term is not None and PARAMETERS[int(series.term.count)].startswith("tau")


def names_svensson(series: Series) -> bool:
    """Whether a parameter's own heading or code says that its curve has two humps."""
    return re.search(r"svensson|sv_c_ym|\bzst\b", fold(" ".join(series.heading))) is not None


def complete_curves(parameters: pd.DataFrame, source: str, *, svensson: bool, joined: bool) -> pd.DataFrame:
    """The dates that have all their `PARAMETERS`. Where `beta3` is 0, `tau2` is not needed.

    A date with neither has one hump, unless the curve is known to be `svensson`'s, or they come from `joined` files,
    which may cover different dates.
    """
    two_humps = svensson or "beta3" in parameters or "tau2" in parameters
    needed = PARAMETERS if two_humps else ("beta0", "beta1", "beta2", "tau1")
    if missing := [name for name in needed if name not in parameters]:
        raise ValueError(
            f"{source}: holds {listing(parameters.columns)} of a Svensson or Nelson-Siegel curve, which are not "
            f"yields; the curve also needs {listing(missing)}, with each tau in years, from the files read together"
        )
    curves = parameters.reindex(columns=list(PARAMETERS))
    one_hump = curves["beta3"] == 0
    if not two_humps or not (svensson or joined):
        one_hump |= curves[["beta3", "tau2"]].isna().all(axis=1)
    curves.loc[one_hump, ["beta3", "tau2"]] = [0.0, 1.0]
    curves = curves.dropna()
    if curves.empty:
        raise ValueError(f"{source}: no date has all of {listing(needed)}")
    if (faulty := (curves[["tau1", "tau2"]] <= 0).any(axis=1)).any():
        raise ValueError(f"{source}: on {str(faulty.idxmax())[:10]}, a tau is not positive")
    return curves


def check_taus(curves: pd.DataFrame, source: str) -> None:
    """Refuse taus of no stated unit that are too long to be years."""
    if (tau := curves["tau1"].median()) > 50:
        raise ValueError(f"{source}: a tau1 of {tau:g} is long for years; {remedy('maturity_unit', PER_YEAR)}")


def svensson_yields(curves: pd.DataFrame, years: Array) -> pd.DataFrame:
    """Zero yields by date and maturity, in the units and the compounding of the betas."""
    level, slope, first, second, tau1, tau2 = curves.to_numpy().T[..., None]

    def hump(tau: Array) -> Array:
        return np.asarray(exprel(-years / tau) - np.exp(-years / tau))

    rates = level + slope * exprel(-years / tau1) + first * hump(tau1) + second * hump(tau2)
    return pd.DataFrame(rates, curves.index, pd.Index(years, name="maturity"))
