"""From a derivation to the text of a module."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import sympy as sp

from ....derive import Derivation
from ....derive.language.source import suggestion
from ....files.keywords import as_keyword, as_plain_keyword
from ....files.modules import SIGNATURE
from ... import ir
from ...lower import Lowered, lower
from ...lower.textbook import LIMIT, REACH
from .. import describe
from . import link
from .layout import fold, prose
from .printer import Printer, string

BACKENDS = ("numpy", "numba")
PLAIN_FUNCTIONS = {
    "coefficients": ("fitted_coefficients",),
    "discount": ("discount",),
    "spot": ("spot",),
    "forward": ("forward",),
    "short_rate": ("forward",),
    "option_variance": ("real_variance", "neutral_variance"),
    "zero_option": ("zero_option",),
    "futures": ("futures",),
}
"""What `only` may name, and the formulas that each calls."""
_CHECKS = ("check_parameters", "check_state")
_NUMPY = {name: f"np.{name}" for name in ("exp", "log", "sqrt", "expm1", "maximum", "minimum", "sign")}
_NUMPY |= {"select": "np.where", "held_fixed": "np.asarray"}
"""With only arrays to serve, these intrinsics need no names of their own."""


@dataclass(frozen=True)
class Emitted:
    text: str
    bound: float
    """The relative error that its prices are promised to keep."""
    option_method: str
    only: tuple[str, ...] = ()
    """The module's plain functions; none if it has a `Model`."""
    runtime: str | None = None
    """The text of the shared runtime, if the module imports one."""


def emit(
    derivation: Derivation, backend: str = "numpy", *, only: Sequence[str] = (), shared_runtime: bool = False
) -> Emitted:
    """Lower the model, print its functions into a template, and link in the runtime that they use."""
    only = tuple(dict.fromkeys(only))
    _check_request(derivation, backend, only, shared_runtime)
    spec = derivation.spec
    whole = not only
    lowered = lower(
        derivation, curve=whole or spec.volatilities is not None, dynamics=whole, knots=whole, textbook=whole
    )
    option_method = lowered.option_method
    if only:
        roots = [*_CHECKS, *(name for asked in only for name in PLAIN_FUNCTIONS[asked])]
        program = lowered.program.needed_by(roots, sp.Tuple(*lowered.domain.initial).atoms(ir.Constant))
        text = _render("functions.py.jinja", derivation, lowered, program, only=only)
        complex_numbers = _uses(program, ir.invert)
        text = link.standalone(text, short=True, but=["_log1p"] * complex_numbers)
        return Emitted(text, lowered.bound, option_method, only)

    program = lowered.program.needed_by(lowered.program.functions, _textbook_constants(lowered))
    runtime, edition = link.shared_runtime() if shared_runtime else (None, "")
    loop = _loop(lowered) if backend == "numba" else None
    text = _render("model.py.jinja", derivation, lowered, program, backend=backend, edition=edition, loop_body=loop)
    if shared_runtime:
        return Emitted(link.sharing(text), lowered.bound, option_method, runtime=runtime)
    suffixes = ("_of_floats", "_of_duals") if option_method else ("_of_floats",)
    twins = [name + suffix for name in link.names_in("\n".join(_formulas(program))) for suffix in suffixes]
    return Emitted(link.standalone(text, twins), lowered.bound, option_method)


def _check_request(derivation: Derivation, backend: str, only: Sequence[str], shared_runtime: bool) -> None:
    spec = derivation.spec
    if backend not in BACKENDS:
        raise ValueError(f"backend must be {', '.join(BACKENDS)} or c, not {backend!r}")
    for name in (name for name in only if name not in PLAIN_FUNCTIONS):
        known = ", ".join(PLAIN_FUNCTIONS)
        raise ValueError(f"--only takes {known}; not '{name}'{suggestion(name, list(PLAIN_FUNCTIONS))}")
    if only and (shared_runtime or backend != "numpy"):
        raise ValueError("--only writes plain functions that stand alone: it takes no other back end or shared runtime")
    if only and not (spec.affine and spec.states):
        cause = "is not affine, so it has no closed form" if spec.states else "has no finite state"
        raise ValueError(f"{spec.name} {cause}: build it without --only")
    if only and spec.knots:
        raise ValueError(f"{spec.name} has steps in time or dated jumps, which need the class: build it without --only")
    if backend == "numba" and find_spec("numba") is None:
        raise ImportError('the numba back end needs Numba: run `pip install ".[numba]"` in a clone of Affinery')


def _uses(program: ir.Program, *intrinsics: type) -> bool:
    in_constants = any(step.value.has(*intrinsics) for step in program.constants)
    return in_constants or any(function.atoms(*intrinsics) for function in program.functions.values())


def _formulas(program: ir.Program, only_arrays: bool = False) -> list[str]:
    """The textbook formula's constants stand apart: they have poles, and gradients do without them."""
    printer = Printer(program.discrete, renamed=_NUMPY if only_arrays else {})
    stable = [function for name, function in program.functions.items() if name != "textbook"]
    read = {constant for function in stable for constant in function.atoms(ir.Constant)} - {REACH, LIMIT}
    essential = program.needed_by((), read).constants if "textbook" in program.functions else program.constants
    texts = [printer.constants(program.parameters, essential)]
    for name, function in program.functions.items():
        if name == "textbook":
            texts.append(printer.textbook_constants([step for step in program.constants if step not in essential]))
        texts.append(printer.function(function))
    return texts


def _textbook_constants(lowered: Lowered) -> set[ir.Constant]:
    """Those that say where the textbook formula is safe."""
    if lowered.textbook is None:
        return set()
    return set(sp.Tuple(REACH, LIMIT, *lowered.textbook.box or ()).atoms(ir.Constant))


def _textbook_test(lowered: Lowered) -> str:
    """Whether one price may take the textbook formula at once, in terms of `_c`, `_tau`, `t`, `_x1` and so on."""
    if lowered.textbook is None or lowered.textbook.box is None:
        return ""
    text = Printer(False, "_c.").text
    ranges = {"_tau": ("0.0", text(REACH))}
    ranges |= {f"_x{i}": (text(low), text(high)) for i, (low, high) in enumerate(lowered.textbook.box, 1)}
    tests = [f"{text(REACH)} > 0.0", f"not {text(ir.FITTED)}"]
    tests += [f"type({name}) in _SCALARS" for name in ("t", *ranges)]
    tests += ["not t", *(f"{low} <= {name} <= {high}" for name, (low, high) in ranges.items())]
    return " and ".join(tests)


def _loop(lowered: Lowered) -> dict[str, Any] | None:
    """The textbook formula for Numba, which cannot read attributes, and vectorises only what it can inline."""
    function = lowered.program.functions.get("textbook")
    if function is None:
        return None
    printer = Printer(False, "_c_", {"exp": "_moderate_exp", "log1p": "_inline_log1p"})
    return {
        "constants": sorted(constant.name for constant in function.atoms(ir.Constant)),
        "arguments": [argument.symbol.name for argument in function.arguments],
        "lines": list(printer.statements(function)),
    }


def _render(template: str, derivation: Derivation, lowered: Lowered, program: ir.Program, **more: Any) -> str:
    spec = derivation.spec
    priced = bool(spec.affine and spec.states)
    arrays = {name: array for name, array in spec.arrays.items() if array.role in ("parameter", "state")}
    text = (
        _environment()
        .get_template(template)
        .render(
            signature=SIGNATURE,
            spec=spec,
            derivation=derivation,
            lowered=lowered,
            priced=priced,
            stepped=[parameter for parameter in spec.parameters if parameter.stepped],
            dated_shocks=[shock for shock in spec.shocks if shock.dates is not None],
            formulas=_formulas(program, only_arrays="only" in more),
            defined=program.functions,
            has_differences="only" not in more and _uses(program, ir.exp_difference, ir.annuity),
            textbook_is_safe=_textbook_test(lowered),
            needs_scipy=_uses(program, ir.erfcx),
            needs_cache=_uses(program, ir.solve, ir.variance),
            printed=Printer(spec.discrete, "_c.").text,
            stated=describe.stated(derivation),
            derived=list(describe.derived(derivation)) if priced else [],
            states=[as_keyword(x.name) for x in spec.states],
            basis=derivation.basis_names if priced and derivation.basis != spec.states else None,
            arrays={as_keyword(name): (array.shape, _entry_keywords(name, array)) for name, array in arrays.items()},
            initial_names=", ".join(as_keyword(s.name) for s in spec.symbols if sp.Tuple(*spec.initial).has(s)),
            **more,
        )
    )
    return fold(text)


def _entry_keywords(name: str, array: Any) -> list[str]:
    """Nothing for an entry that the array's structure fixes."""
    rows, columns = (*array.shape, 0)[:2]
    own = [f"{name}{i + 1}{f'_{j + 1}' * bool(columns)}" for i in range(rows) for j in range(columns or 1)]
    return [as_keyword(key) if str(entry) == key else "" for key, entry in zip(own, array.entries, strict=True)]


def _number(value: Any) -> str:
    number = float(value)
    return repr(number) if math.isfinite(number) else "-" * (number < 0) + "math.inf"


def _tuple(entries: Sequence[Any]) -> str:
    entries = list(entries)
    return f"({', '.join(map(str, entries))}{',' * (len(entries) == 1)})"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["times"] = lambda dates, discrete: _tuple([int(d) if discrete else _number(d) for d in dates])
    environment.filters |= {"prose": prose, "quoted": string, "keyword": as_keyword, "number": _number, "tuple": _tuple}
    environment.filters["plain_keyword"] = as_plain_keyword
    return environment
