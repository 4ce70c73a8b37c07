"""What a text's symbols may stand for, and the record that a reading leaves of what it relied on.

Until `dating` has found a claim's valuation date, `at(X, date)` is X on a date, and `now` is that valuation date.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import sympy as sp

from ....affine.derivation import Derivation, derive
from ....language.laws import Brownian, Mixture, Normal, Point
from ....language.read_spec import locate, parse_spec
from ....language.source import Source, SpecError
from ....language.syntax import Node
from ...trees import name, template
from ..source.atoms import Atoms
from ..source.chains import Chain
from ..source.document import Formula

NOW = name("now")

_FORMULAS = ("state", "kernel", "where")
_TAKEN = re.compile(
    r"[ABNfmr]|B_\w+|Phi|dt|now|date|term|at|own|inf|exp|log|ln|sqrt|abs|max|min|sum|mean|variance|sd|covariance|price"
    r"|correlation|discount|spot|forward|duration|curve|shift|drift|volatility|futures|skewness|kurtosis|given|limit"
)


@dataclass(frozen=True)
class Meaning:
    """A `value` is constant, a `process` has a date, and a `quantity` has a `date` and a `term` to maturity."""

    kind: Literal["value", "process", "quantity", "function"]
    readings: Mapping[str, Node]
    """By their names, where the text leaves a choice. The first is taken unless the text shows otherwise."""
    topic: str = ""
    """The name of that choice."""
    parameters: tuple[str, ...] = ()
    guess: str = ""
    """If custom alone suggests this meaning, the line of a notation file that confirms it."""
    by_date: bool = False
    """Whether a quantity's lone argument is its date, with the maturity T understood."""
    dated: bool = True
    """Whether the text writes a quantity with two dates, and not with a time to maturity."""

    @property
    def first(self) -> Node:
        return next(iter(self.readings.values()))

    @property
    def function(self) -> str:
        """Its name in the claims language, if it is one of that language's quantities."""
        return self.first.children[0].text if self.first.text == "at" else self.first.text


def value(formula: str | Node, guess: str = "") -> Meaning:
    return Meaning("value", {"": template(formula) if isinstance(formula, str) else formula}, guess=guess)


def process(formula: str) -> Meaning:
    return Meaning("process", {"": template(formula)})


def quantity(function: str, guess: str = "") -> Meaning:
    return Meaning("quantity", {"": template(f"at({function}(term), date)")}, guess=guess)


@dataclass(frozen=True, eq=False)
class Definition:
    """A symbol that the text defines. `indices` of its parameters are written as subscripts."""

    name: str
    parameters: tuple[str, ...]
    indices: int
    inverse: str
    """What gives the symbol from the formula: `sqrt` if its square is defined, and `exp` if its logarithm is."""
    formula: Formula
    chain: Chain
    factor: Mapping[str, str]
    """The factor that its index stands for, where one formula defines a symbol for each."""

    @property
    def bodies(self) -> list[Atoms]:
        count = next((k for k, sign in enumerate(self.chain.signs) if sign not in "=≡"), len(self.chain.signs))
        return list(self.chain.sides[count:0:-1])


@dataclass(frozen=True)
class Abbreviation:
    parameters: tuple[str, ...]
    body: Node
    source: Formula


@dataclass(frozen=True)
class Unknown:
    """A symbol with no meaning. `node` stands for it."""

    name: str
    latex: str
    node: Node


@dataclass
class Trace:
    unknown: list[Unknown] = field(default_factory=list)
    times: set[str] = field(default_factory=set)
    """The names that stand where a time must."""
    used: set[str] = field(default_factory=set)
    where: dict[str, Abbreviation] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The options of each choice that was met, with the one taken first."""
    doubts: list[str] = field(default_factory=list)
    market: bool = False
    """Whether a price or a rate is labelled as the market's."""
    derived: bool = False
    """Whether a side is the model's, though the spec's own words stand for it."""

    @property
    def missing(self) -> list[Unknown]:
        return [u for u in self.unknown if u.node.kind != "name" or u.node.text not in self.times]

    def absorb(self, other: "Trace") -> None:
        self.unknown += other.unknown
        self.times |= other.times
        self.used |= other.used
        self.where |= other.where
        self.guesses |= other.guesses
        self.choices |= other.choices
        self.doubts += other.doubts
        self.market |= other.market


def _as_scalar(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_scalar(formula) for key, formula in value.items()}
    if isinstance(value, list):
        return list(map(_as_scalar, value))
    formula = re.sub(r"\beye\(\d+\)", "1", str(value).replace("'", ""))
    return re.sub(r"\b(inv|diag|trace|chol)\(", lambda call: {"inv": "1/(", "chol": "sqrt("}.get(call[1], "("), formula)


def load_model(model: str) -> "Model":
    path = locate(model, Path())
    return Model(model, path, derive(path))


class Model:
    """What the reader needs to know of a spec."""

    def __init__(self, model: str, path: Path, derivation: Derivation) -> None:
        self.name, self.path, self.derivation, self.spec = model, path, derivation, derivation.spec
        self.discrete = self.spec.discrete
        self.of_forwards = self.spec.volatilities is not None
        self.arrays = self.spec.arrays
        self.parameters = [symbol.name for symbol in self.spec.symbols]
        self.states = [state.name for state in self.spec.states]
        self.shocks = [shock.name for shock in self.spec.shock_symbols]
        self.brownians = [shock.symbol.name for shock in self.spec.shocks if isinstance(shock.law, Brownian)]

    @cached_property
    def words(self) -> frozenset[str]:
        """Those of the spec, by which a text may name the model."""
        return frozenset(re.findall("[A-Za-z]+", f"{self.path.stem.upper()} {self.spec.source.text}"))

    @cached_property
    def sketch(self) -> "Model | None":
        """The model with a number for each vector and matrix, whose equations have the same shape."""
        if not self.arrays:
            return self
        data = {key: _as_scalar(value) if key in _FORMULAS else value for key, value in self.spec.source.data.items()}
        parameters = data.get("parameters", {})
        data["parameters"] = {key: 1 if key in self.arrays else value for key, value in parameters.items()}
        vectors = {key: law["law"] for key, law in data["shocks"].items() if isinstance(law, dict) and "size" in law}
        data["shocks"] = data["shocks"] | vectors
        data.pop("initial", None)
        try:
            derivation = derive(parse_spec(Source("sketch", "", data)))
        except (SpecError, KeyError):
            return None
        return Model(self.name, self.path, derivation)

    @cached_property
    def shock_law(self) -> str:
        """The kind of law that the shocks have, if they have one kind."""

        def kind(law: object) -> str:
            if isinstance(law, Mixture):
                return "discrete" if all(isinstance(part, Point) for _, part in law.branches) else "a mixture"
            return "normal" if isinstance(law, Normal) else "of another law"

        kinds = {kind(shock.law) for shock in self.spec.shocks}
        return kinds.pop() if len(kinds) == 1 else ""

    @property
    def factor_count(self) -> int:
        return len(self.shocks if self.of_forwards else self.states)

    def own(self, text: str) -> str:
        """A name for one of the text's symbols that the claims language does not take for something else."""
        taken = text in self.spec.names or text in self.arrays or text in self.shocks or _TAKEN.fullmatch(text)
        return f"{text}_own" if taken else text

    @cached_property
    def short_rate(self) -> sp.Expr:
        return sp.Symbol("r") if self.spec.functions else self.derivation.short_rate

    @cached_property
    def rate_state(self) -> str:
        """The state that is the short rate, if one is."""
        return self.short_rate.name if self.short_rate in self.spec.states else ""

    @cached_property
    def prices_of_risk(self) -> list[str]:
        """The parameters that are in the kernel's shocks, and in neither the short rate nor the state's equations."""
        stated = sp.Tuple(*(self.spec.volatilities or (*self.spec.motion, self.short_rate)))
        kernel, motion = map(self.spec.written_out, (self.spec.kernel, stated))
        loaded = sp.Tuple(*(kernel.diff(shock) for shock in self.spec.shock_symbols)).free_symbols
        return [symbol.name for symbol in self.spec.symbols if symbol in loaded - motion.free_symbols]

    def premium(self, shock: str) -> sp.Expr:
        """What a Brownian motion gains in drift where it becomes the risk-neutral one."""
        row = self.spec.correlation[self.shocks.index(shock), :]
        pairs = zip(row, self.spec.shock_symbols, strict=True)
        return -sp.Add(*(rho * self.spec.kernel.diff(dw) for rho, dw in pairs if dw.name in self.brownians))


def line(topic: str, option: str, display: str = "") -> str:
    """The line that makes a choice."""
    key = topic if topic.isidentifier() else f"'{topic}'"
    return f'{of_display(display)}read.{key} = "{option}"'


def where_line(latex: str, meaning: str) -> str:
    return f'where.{_key(latex)} = "{meaning}"'


def of_display(display: str) -> str:
    return f"display.{_key(display)}." if display else ""


def _key(text: str) -> str:
    return f"'{text}'" if "'" not in text and text.isprintable() else json.dumps(text)
