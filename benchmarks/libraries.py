"""Each library's Vasicek and CIR zero, by the name of the model."""

import contextlib
import io
from functools import cache
from importlib import import_module
from types import ModuleType

import numba
import numpy as np
import QuantLib as ql

from affinery.codegen import load

with contextlib.redirect_stdout(io.StringIO()):  # FinancePy prints a banner
    from financepy.models import cir_montecarlo, vasicek_mc

QUANTLIB = {
    "vasicek": lambda kappa, theta, sigma: ql.Vasicek(0.03, kappa, theta, sigma),
    "cir": lambda kappa, theta, sigma: ql.CoxIngersollRoss(0.03, theta, kappa, sigma),
}
FINANCEPY = {"vasicek": vasicek_mc.zero_price, "cir": cir_montecarlo.zero_price}


@cache
def pricer(name: str, backend: str = "numpy") -> ModuleType:
    return import_module(f"affinery.generated.{name}") if backend == "numpy" else load(name, backend=backend)


@cache
def compiled_financepy(name: str, parallel: bool = False):
    """FinancePy at its fastest: called from a loop that Numba compiles, on one thread or on all."""
    price = FINANCEPY[name]

    @numba.njit(fastmath=True, parallel=parallel)
    def loop(kappa, theta, sigma, tau, r):
        out = np.empty(len(tau))
        for i in numba.prange(len(tau)):
            out[i] = price(r[i], kappa, theta, sigma, tau[i])
        return out

    return loop
