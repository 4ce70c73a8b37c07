"""The quantities and operators that a claim may use. To add one, write its form and enter it in a `FORMS`."""

from collections.abc import Callable

import sympy as sp

from ....language.syntax import PRIME
from ....quantities.results import Quantities
from ..context import Context
from . import looking_ahead, mathematics, rates
from .arguments import Form
from .mathematics import unknown_function

__all__ = ["unknown_function", "vocabulary"]

_YIELDING = ("f", "expm", "indicator", "step", "given", "stationary", "probability", "real_world", "forward_measure")
"""Names that a model may use for something of its own."""


def vocabulary(model: Quantities) -> tuple[dict[str, Form], dict[str, Callable[[Context], sp.Expr]]]:
    """The forms, and the quantities without arguments, for one model."""
    spec = model.spec
    taken = {*map(str, spec.states), *spec.arrays, *(name for name in _YIELDING if name in spec.names)}
    every = rates.FORMS | looking_ahead.FORMS | mathematics.FORMS | {"f": rates.forward_rate}
    forms = {name: form for name, form in every.items() if name not in taken}
    names = [b.name for b in model.derivation.B] if len(model.derivation.B) > 1 else [f"B_{x}" for x in spec.states]
    loadings = {name: rates.loading(index) for index, name in enumerate(names)}
    curves = {name: form for name, form in rates.CURVES.items() if name in forms} | loadings
    forms |= {name + PRIME: rates.primed(form) for name, form in curves.items() if not spec.discrete}
    forms |= {name: rates.with_other_maturities(form) for name, form in (curves | rates.VOLATILITIES).items()}
    for index, shock in enumerate(spec.shock_symbols):
        forms[f"forward_volatility_{shock}"] = rates.by_shock("forward_volatility", "maturity", shock=index)
    forms |= dict.fromkeys(spec.functions, unknown_function)
    constants = {"short_rate": rates.short_rate, "long_rate": rates.long_rate, "inf": lambda _: sp.oo}
    if spec.volatilities is not None:
        forms["f"], constants["r"] = rates.forward_rate, rates.short_rate
    return forms, constants
