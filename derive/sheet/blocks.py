"""A matrix of derived scalars, written again in the spec's own vectors and matrices.

The derivation is in scalars. To print `Phi - lambda1` for its 25 persistences, short sums of products of the spec's
arrays are tried at a random point, in doubles. What fits is then read back as a formula and checked to 40 digits.
"""

import itertools
import random
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import mpmath as mp
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..algebra.evaluation import evaluate_all
from ..language.matrices import MatrixScope, Value, as_matrix
from ..language.source import FormulaError
from ..language.spec import Spec
from ..language.syntax import parse_expression

MAX_WORDS = 20_000
MAX_IN_THREES = 300
"""How many of the shortest products are tried in sums of three."""

_DIGITS = 80
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    """A sum of products, each with its sign. With none it is 0."""

    terms: tuple[tuple[int, str], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __str__(self) -> str:
        lead = next((term for term in self.terms if term[0] > 0), None)
        terms = sorted(self.terms, key=lambda term: term is not lead)
        text = "".join(f" {'+' if sign > 0 else '-'} {word}" for sign, word in terms)
        return re.sub(r"^ \+ ", "", re.sub(r"^ - ", "-", text)) or "0"

    def __add__(self, other: "Block") -> "Block":
        return Block(self.terms + other.terms)

    def __neg__(self) -> "Block":
        return Block(tuple((-sign, word) for sign, word in self.terms))

    def __sub__(self, other: "Block") -> "Block":
        return self + -other

    def __mul__(self, other: "Block") -> "Block":
        if not (self and other):
            return Block()
        (first, left), (second, right) = self._as_factor(), other._as_factor()
        words = [text for text in (left, right) if not re.fullmatch(r"eye\(\d+\)", text)] or [left]
        return Block(((first * second, "*".join(words)),))

    def over(self, divisor: object) -> "Block":
        sign, text = self._as_factor()
        return Block(((sign, f"{text}/{divisor}"),)) if self else self

    @property
    def T(self) -> "Block":
        sign, text = self._as_factor()
        if not self or re.fullmatch(r"eye\(\d+\)", text):
            return self
        node = parse_expression(text)
        if node.kind == "transpose":
            return Block(((sign, text[:-1]),))
        enclosed = len(self.terms) > 1 or node.kind in ("name", "call", "index", "tuple")
        return Block(((sign, f"{text}'" if enclosed else f"({text})'"),))

    def _as_factor(self) -> tuple[int, str]:
        if len(self.terms) == 1:
            return self.terms[0]
        sign = 1 if any(sign > 0 for sign, _ in self.terms) else -1
        return sign, f"({self if sign > 0 else -self})"


def word(text: object) -> Block:
    return Block(((1, str(text)),))


class Arrays:
    """The spec's arrays and scalars at one random point near the defaults, with values for `extra` vectors too."""

    def __init__(self, spec: Spec, extra: Mapping[str, Sequence[sp.Symbol]]) -> None:
        self.spec = spec
        self._point = _random_point(spec, [x for symbols in extra.values() for x in symbols])
        self._stated = {name: a.matrix for name, a in spec.arrays.items() if not a.matrix.has(*spec.shock_symbols)}
        own = (matrix for name, matrix in self._stated.items() if spec.arrays[name].role != "abbreviation")
        entries = {x for matrix in own for x in matrix}
        scalars = {name: value for name, value in spec.names.items() if self._is_known(value)}
        declared = {*spec.where, *map(str, spec.symbols)}
        self._scalars = {name: value for name, value in scalars.items() if value not in entries and name in declared}
        named = scalars | self._stated | {name: sp.ImmutableMatrix(symbols) for name, symbols in extra.items()}
        self._values: dict[str, Value] = {
            name: self._exact(value) for name, value in named.items() if self._is_known(value)
        }

    def _is_known(self, value: Value) -> bool:
        return bool(value.free_symbols <= self._point.keys() | self.spec.definitions.keys())

    def _exact(self, value: Value) -> Value:
        """As fractions, to more digits than a check looks at."""
        matrix = as_matrix(value)
        with mp.workdps(_DIGITS):
            numbers = evaluate_all(list(matrix), self.spec.definitions | self._point)
            fractions = sp.ImmutableMatrix(*matrix.shape, [sp.Rational(mp.nstr(mp.mpf(x), _DIGITS)) for x in numbers])
        return fractions if isinstance(value, sp.ImmutableMatrix) else fractions[0]

    def _read(self, text: str) -> sp.ImmutableMatrix:
        for name in re.findall(r"chol\((\w+)\)", text):  # exact roots within roots would be slow
            with mp.workdps(_DIGITS):
                matrix = mp.matrix([[mp.mpf(x.p) / x.q for x in row] for row in self._values[name].tolist()])
                rows = [[sp.Rational(mp.nstr(x, _DIGITS)) for x in row] for row in mp.cholesky(matrix).tolist()]
                self._values[f"chol__{name}"] = sp.ImmutableMatrix(rows)
        return as_matrix(MatrixScope(self._values).value(parse_expression(re.sub(r"chol\((\w+)\)", r"chol__\1", text))))

    def name(self, name: str, value: sp.ImmutableMatrix) -> None:
        """Let formulas use one more name."""
        self._values[name] = self._exact(value)

    def agrees(self, text: str, target: Value) -> bool:
        """Whether a formula, as it is read, has the value of the derived scalars."""
        wanted = as_matrix(self._exact(target))
        try:
            found = self._read(text)
        except FormulaError:
            return False
        scale = max(map(abs, wanted))
        return found.shape == wanted.shape and all(abs(gap) <= scale / 10**40 for gap in found - wanted)

    def fitted(self, target: sp.ImmutableMatrix, more: Sequence[str] = ()) -> Block | None:
        """The shortest sum of up to three products that is `target`, or None. `more` are other factors to try."""
        wanted = np.array(self._exact(target), float)
        if all(entry == 0 for entry in target):
            return Block()
        words = self._words(wanted.shape, self._letters(target, more))
        weights = np.random.default_rng(0).uniform(1, 2, wanted.shape)
        signed = [(sign, text) for text in words for sign in (1, -1)]
        numbers = np.array([sign * np.sum(weights * words[text]) for sign, text in signed])
        for chosen in itertools.islice(_sums(numbers, float(np.sum(weights * wanted))), 50):
            terms = [signed[index] for index in sorted(chosen)]
            # A diagonal S is its own transpose, but a reader expects S*S'.
            primed = [(sign, re.sub(r"^(\w+)(\*.*)?\*\1$", r"\g<0>'", text)) for sign, text in terms]
            for block in (Block(tuple(primed)), Block(tuple(terms))):
                if self.agrees(str(block), target):
                    return block
        return None

    def by_name(self, block: Block) -> Block:
        """One of the spec's vectors, if a longer formula is just that."""
        try:
            value = self._read(str(block))
        except FormulaError:
            return block
        return next((word(name) for name in self._stated if self.agrees(name, value)), block)

    def _letters(self, target: sp.ImmutableMatrix, more: Sequence[str]) -> dict[str, Floats]:
        """The factors that may appear: those made of what the target is made of."""
        held = self._roots(target)
        stated = str(self.spec.source.data)
        texts = [f"eye({target.rows})", *more]
        for name, matrix in self._stated.items():
            roots = self._roots(matrix)
            is_relevant = roots <= held if self.spec.arrays[name].role == "abbreviation" else roots & held
            if name in self._values and is_relevant:
                forms = [name, *(f"{f}({name})" for f in ("inv", "chol") if f"{f}({name})" in stated)]
                texts += [name, f"diag({name})"] if matrix.cols == 1 else [*forms, *(f"{form}'" for form in forms)]
        texts += [name for name, value in self._scalars.items() if value.free_symbols and self._roots(value) <= held]
        letters: dict[str, Floats] = {}
        for text in texts:
            try:
                value = np.array(self._read(text), float)
            except (FormulaError, ValueError):
                continue
            if not any(np.array_equal(value, other) for other in letters.values()):
                letters[text] = value
        return letters

    def _roots(self, value: Value) -> set[sp.Symbol]:
        """The symbols that it holds, through any named steps."""
        held = set(value.free_symbols)
        for symbol, definition in reversed(self.spec.intermediates):
            if symbol in held:
                held = held - {symbol} | definition.free_symbols
        return held

    @staticmethod
    def _words(shape: tuple[int, ...], letters: Mapping[str, Floats]) -> dict[str, Floats]:
        """Products of up to three letters, shortest first. A scalar stands in front."""
        words, last = dict(letters), dict(letters)
        for _ in range(2):
            longer = {}
            for (first, a), (rest, b) in itertools.islice(itertools.product(letters.items(), last.items()), MAX_WORDS):
                if a.size == 1:
                    longer[f"{first}*{rest}"] = a * b
                elif a.shape[1] == b.shape[0] and not (first.startswith("eye(") or rest.startswith("eye(")):
                    longer[f"{first}*{rest}"] = a @ b
            words |= (last := longer)
        shortest_first = sorted(words, key=lambda text: (text.count("*"), "diag" in text))
        return {text: words[text] for text in shortest_first if words[text].shape == shape}


def _sums(numbers: Floats, total: float) -> Iterator[tuple[int, ...]]:
    """The positions of one, two or three of the numbers that add up to `total`, early ones first."""
    order = np.argsort(numbers, kind="stable")
    few = range(min(len(numbers), MAX_IN_THREES))
    groups: list[list[tuple[int, ...]]] = [
        [()],
        [(i,) for i in range(len(numbers))],
        list(itertools.combinations(few, 2)),
    ]
    for group in groups if len(numbers) else ():
        chosen = np.array(group, int).reshape(len(group), -1)
        rest = total - numbers[chosen].sum(axis=1)
        slack = 1e-12 * (abs(total) + abs(numbers[chosen]).sum(axis=1))
        low, high = (np.searchsorted(numbers[order], rest + side * slack) for side in (-1, 1))
        found = {tuple(sorted({*group[k], int(order[low[k] : high[k]].min())})) for k in np.flatnonzero(high > low)}
        yield from sorted(found, key=lambda positions: positions[::-1])


def _random_point(spec: Spec, others: Sequence[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Each parameter moves by a thousandth of the largest default in its array, so that no entry stays 0."""
    draw = random.Random(0)

    def random_fraction() -> sp.Expr:
        return sp.Rational(draw.randrange(10**15, 2 * 10**15), 10**15)

    defaults = {parameter.symbol: parameter.default for parameter in spec.parameters}
    scales = {x: abs(default) for x, default in defaults.items()}
    for array in spec.arrays.values():
        if array.role == "parameter":
            free = [x for x in array.entries if x in defaults]
            scales |= dict.fromkeys(free, max((abs(defaults[x]) for x in free), default=0))
    point = {x: default + (scales[x] or 1) * random_fraction() / 1000 for x, default in defaults.items()}
    with mp.workdps(30):
        today = evaluate_all(spec.initial, spec.definitions | spec.defaults)
    for x, value in zip(spec.states, today, strict=True):
        point[x] = sp.Rational(float(value)) + random_fraction() / 1000
    return point | {x: random_fraction() for x in others}
