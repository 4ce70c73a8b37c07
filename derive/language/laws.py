"""The laws of shocks. A law is its cumulant generating function and the conditions on its arguments.

To add one, write a subclass of `Law` whose fields are its arguments, and enter it in `NAMED_LAWS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import sympy as sp

from ..algebra.monomials import by_monomial, tidy
from .domains import Condition, reality_conditions

U = sp.Dummy("u", real=True)


@dataclass(frozen=True)
class Law:
    def cgf(self, u: sp.Expr) -> sp.Expr:
        """log E[exp(u X)]."""
        raise NotImplementedError

    def provisos(self, u: sp.Expr) -> Iterator[sp.Expr]:
        """What must be positive for `cgf(u)` to be finite: bases and logarithms' arguments keep their sign at 0."""
        cgf = self.cgf(U)
        poles = [power.base for power in sp.ordered(cgf.atoms(sp.Pow)) if power.exp.is_negative]
        for value in (*(condition.value for condition in reality_conditions(cgf)), *poles):
            start = value.xreplace({U: sp.S.Zero})
            if value.has(U) and start != 0:
                yield (value / start).xreplace({U: u})

    def conditions(self) -> Iterator[Condition]:
        """What the arguments must satisfy."""
        return iter(())

    def arguments(self) -> Iterator[sp.Expr]:
        """Every expression within the law."""
        return (getattr(self, argument.name) for argument in fields(self))

    @property
    def atomic(self) -> bool:
        """Whether the law has countably many values."""
        return False

    def cumulant(self, order: int) -> sp.Expr:
        return self.cgf(U).diff(U, order).xreplace({U: sp.S.Zero})


@dataclass(frozen=True)
class Normal(Law):
    mean: sp.Expr
    sd: sp.Expr

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.mean * u + (self.sd * u) ** 2 / 2

    def provisos(self, u: sp.Expr) -> Iterator[sp.Expr]:
        return iter(())

    def conditions(self) -> Iterator[Condition]:
        roots = [factor for factor in sp.Mul.make_args(self.sd) if factor.is_Pow and not factor.exp.is_integer]
        yield Condition(self.sd / sp.Mul(*roots), "is a standard deviation")


@dataclass(frozen=True)
class Gamma(Law):
    shape: sp.Expr
    scale: sp.Expr

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return -self.shape * sp.log(1 - self.scale * u)

    def conditions(self) -> Iterator[Condition]:
        yield Condition(self.shape, "is the shape of a gamma law")
        yield Condition(self.scale, "is the scale of a gamma or an exponential law")


@dataclass(frozen=True)
class Poisson(Law):
    mean: sp.Expr

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.mean * (sp.exp(u) - 1)

    def conditions(self) -> Iterator[Condition]:
        yield Condition(self.mean, "is an intensity")

    @property
    def atomic(self) -> bool:
        return True


@dataclass(frozen=True)
class Point(Law):
    """A sure value. `Discrete` is a mixture of these."""

    value: sp.Expr

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.value * u

    @property
    def atomic(self) -> bool:
        return True


@dataclass(frozen=True)
class Mixture(Law):
    branches: tuple[tuple[sp.Expr, Law], ...]

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return sp.log(sp.Add(*(weight * sp.exp(law.cgf(u)) for weight, law in self.branches)))

    def provisos(self, u: sp.Expr) -> Iterator[sp.Expr]:
        return (proviso for _, law in self.branches for proviso in law.provisos(u))

    def conditions(self) -> Iterator[Condition]:
        for weight, law in self.branches:
            yield Condition(weight, "is a probability")
            yield from law.conditions()

    def arguments(self) -> Iterator[sp.Expr]:
        return (argument for weight, law in self.branches for argument in (weight, *law.arguments()))

    @property
    def atomic(self) -> bool:
        return all(law.atomic for _, law in self.branches)


@dataclass(frozen=True)
class Compound(Law):
    """The sum of `count` independent draws of `size`."""

    count: Law
    size: Law

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.count.cgf(self.size.cgf(u))

    def provisos(self, u: sp.Expr) -> Iterator[sp.Expr]:
        yield from self.size.provisos(u)
        yield from self.count.provisos(self.size.cgf(u))

    def conditions(self) -> Iterator[Condition]:
        yield from self.count.conditions()
        yield from self.size.conditions()

    def arguments(self) -> Iterator[sp.Expr]:
        yield from self.count.arguments()
        yield from self.size.arguments()

    @property
    def atomic(self) -> bool:
        return self.count.atomic and self.size.atomic


@dataclass(frozen=True)
class Negated(Law):
    """Minus a draw of `law`."""

    law: Law

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.law.cgf(-u)

    def provisos(self, u: sp.Expr) -> Iterator[sp.Expr]:
        return self.law.provisos(-u)

    def conditions(self) -> Iterator[Condition]:
        return self.law.conditions()

    def arguments(self) -> Iterator[sp.Expr]:
        return self.law.arguments()

    @property
    def atomic(self) -> bool:
        return self.law.atomic


@dataclass(frozen=True)
class Custom(Law):
    """A law given by its cumulant generating function, an expression in `U`."""

    formula: sp.Expr

    def cgf(self, u: sp.Expr) -> sp.Expr:
        return self.formula.xreplace({U: u})

    def arguments(self) -> Iterator[sp.Expr]:
        return (part for part in sp.ordered(self.formula.atoms(sp.Pow, sp.log, sp.Symbol)) if not part.has(U))

    def conditions(self) -> Iterator[Condition]:
        parts = self.parts()
        yield from (condition for part in parts for condition in part.conditions())
        yield from () if parts else [Condition(tidy(self.cumulant(2)), "is the variance of a shock")]

    def parts(self) -> list[Law]:
        """Independent laws with atoms that add up to this one, where the formula shows them; otherwise none."""
        parts: list[Law] = []
        for term, weight in by_monomial(self.formula, [U]).items():
            sizes = _sizes(term.args[0] if isinstance(term, sp.log) else term)
            if term in (1, U):
                parts += [Point(weight)] * (term == U)
            elif sizes and isinstance(term, sp.log) and weight.is_Integer and weight > 0:
                total = sp.Add(*(chance for chance, _ in sizes))
                parts.append(Compound(Point(weight), Mixture(tuple((p / total, Point(x)) for p, x in sizes))))
            elif sizes and not isinstance(term, sp.log):
                parts += [Compound(Poisson(weight * rate), Point(size)) for rate, size in sizes]
            else:
                return []
        return parts


def _sizes(total: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The pairs (c, x) of a sum of terms c·exp(x·u), or none if it is not one."""
    pairs = [(c, sp.cancel(term.diff(U) / term), term) for term, c in by_monomial(total, [U]).items()]
    return [] if any(x.has(U) for _, x, _ in pairs) else [(c * term.xreplace({U: 0}), x) for c, x, term in pairs]


@dataclass(frozen=True)
class Brownian:
    """The increment of a standard Brownian motion."""


@dataclass(frozen=True)
class Jumps:
    """The increment of a compound Poisson process, not compensated."""

    intensity: sp.Expr
    size: Law

    def conditions(self) -> Iterator[Condition]:
        yield Condition(self.intensity, "is an intensity")
        yield from self.size.conditions()

    def arguments(self) -> Iterator[sp.Expr]:
        yield self.intensity
        yield from self.size.arguments()


@dataclass(frozen=True)
class Levy:
    """The increment of a Lévy process, not compensated: over dt, its cgf is `unit.cgf(u) * dt`."""

    unit: Law

    def conditions(self) -> Iterator[Condition]:
        return self.unit.conditions()

    def arguments(self) -> Iterator[sp.Expr]:
        return self.unit.arguments()


def outcomes(law: Law) -> list[sp.Expr] | None:
    """The values of a law that has finitely many and lists them; otherwise None."""
    if isinstance(law, Point):
        return [law.value]
    if isinstance(law, Negated):
        values = outcomes(law.law)
        return None if values is None else [-value for value in values]
    if not isinstance(law, Mixture):
        return None
    branches = [outcomes(branch) for _, branch in law.branches]
    return None if None in branches else list(dict.fromkeys(value for values in branches for value in values or ()))


def signs(law: Law) -> set[int]:
    """Which of -1 and 1 a draw may have as its sign, as far as the law's form shows."""
    if isinstance(law, Gamma | Poisson):
        return {1}
    if isinstance(law, Point):
        return {sign for sign in (-1, 1) if not (sign * law.value).is_nonpositive}
    if isinstance(law, Negated):
        return {-sign for sign in signs(law.law)}
    if isinstance(law, Mixture):
        return {sign for _, branch in law.branches for sign in signs(branch)}
    return signs(law.size) if isinstance(law, Compound) else {-1, 1}


def binomial(trials: sp.Expr, probability: sp.Expr) -> Law:
    return Compound(Point(trials), Mixture(((probability, Point(sp.S.One)), (1 - probability, Point(sp.S.Zero)))))


def exponential(mean: sp.Expr) -> Law:
    return Gamma(sp.S.One, mean)


NAMED_LAWS: dict[str, Callable[..., Law]] = {
    "Normal": Normal,
    "Gamma": Gamma,
    "Exponential": exponential,
    "Poisson": Poisson,
    "Binomial": binomial,
}
"""The laws whose arguments are all expressions, by their name in a spec."""
