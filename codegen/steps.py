"""The formulas of a simulation's step, one set for each measure that needs its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import sympy as sp

from ..derive.derivation import MEASURES
from ..derive.draws import Routine, Writer
from ..derive.expectation import brownian_loadings
from ..derive.monomials import tidy
from ..derive.spec import DT
from ..derive.steps import Scheme, derive_scheme
from .draft import Constants, Draft, call


@dataclass(frozen=True)
class StepPlan:
    """How the measures in `condition` step. Without a `scheme`, the step is exact from the state's moments."""

    condition: str
    """The measure, or nothing if this plan serves all that earlier ones do not."""
    suffix: str
    scheme: Scheme | None


def plan_steps(draft: Draft) -> tuple[StepPlan, ...]:
    spec = draft.spec
    if spec.functions:
        shocks = spec.shock_symbols
        priced = (
            [spec.kernel.diff(shock) for shock in shocks] if spec.discrete else brownian_loadings(spec.kernel, spec)
        )
        draft.constants.values["kernel_loadings"] = tuple(priced)
        return ()
    real, neutral = (derive_scheme(draft.derivation, measure) for measure in MEASURES)
    plans = (StepPlan("real-world", "_real_world", real), StepPlan("", "_risk_neutral", neutral))
    if real == neutral:
        plans = (StepPlan("", "", neutral),)  # type: ignore[assignment]
    if real or neutral:
        printer = _Routines(draft, draft.group("_step_constants", "What a simulation's step needs of the parameters."))
        for plan in plans:
            if plan.scheme:
                printer.define_scheme(plan.scheme, plan.suffix)
    return plans


@dataclass
class _Routines:
    draft: Draft
    group: Constants
    cgfs: dict[sp.Lambda, str] = field(default_factory=dict)

    def define_scheme(self, scheme: Scheme, suffix: str) -> None:
        normals, draw, level = map(Writer(self.draft.spec).argument, ("normals", "draw", "level"))
        if self.draft.spec.discrete:
            about = "Next period's state, and the factor on the deflator."
            self._define(f"_move{suffix}", about, [normals, draw], scheme.move)
            return
        about = f"The state after `dt`{' with no jump' if scheme.jump else ''}, and the factor on the deflator."
        self._define(f"_move{suffix}", about, [DT, normals, draw], scheme.move)
        if scheme.ceiling and scheme.jump:
            self._define(f"_ceiling{suffix}", "What the jumps' intensity stays below over `dt`.", [DT], scheme.ceiling)
            about = "The same after a candidate jump, which is real if `level` is below the intensity."
            self._define(f"_jump{suffix}", about, [level, normals, draw], scheme.jump)

    def _define(self, name: str, about: str, arguments: Sequence[sp.Symbol], routine: Routine) -> None:
        spec = self.draft.spec
        # A root of today's state often scales a shock in the state, in its tilt and in the kernel.
        values = sp.Tuple(*(value for _, value in routine.assignments), *routine.results)
        counts = Counter(part for part in sp.preorder_traversal(values) if part.is_Pow and part.exp == sp.S.Half)
        known = {*spec.states, *spec.symbols}
        shared = [r for r in sp.ordered(counts) if counts[r] > 1 and r.has(*spec.states) and r.free_symbols <= known]
        names = Writer(spec)
        roots = {root: names.fresh(f"root_{root.base}" if root.base.is_Symbol else "root") for root in shared}
        steps = [(symbol, self._hoisted(root, "root")) for root, symbol in roots.items()]
        for target, value in routine.assignments:
            text = _pattern(self.draft.localised(target))
            steps.append((sp.Symbol(text), self._hoisted(value.xreplace(roots), min(map(str, target.free_symbols)))))
        results = tuple(self._hoisted(result.xreplace(roots), name.split("_")[1]) for result in routine.results)
        self.draft.define(name, about, [*arguments, *spec.states], results if results[1:] else results[0], steps)

    def _hoisted(self, e: sp.Basic, role: str) -> sp.Basic:
        """Parameters stay in view, save in a quotient or a function, whose limits the constants know how to take."""
        parameters = set(self.draft.spec.symbols)
        if isinstance(e, sp.Lambda):
            return self._cgf(e)
        if e in parameters:
            return self.group.named(e, role)
        if not e.args:
            return e

        def delicate(part: sp.Basic) -> bool:
            plain = all(power.exp.is_Rational and power.exp > 0 for power in part.atoms(sp.Pow))
            return not plain or part.has(sp.exp, sp.log, sp.E)

        if e.is_Add or e.is_Mul:
            constant, rest = e.as_independent(*(e.free_symbols - parameters), as_Add=e.is_Add)
            if e.free_symbols <= parameters:
                constant, rest = e, e.identity
            if delicate(constant):
                return e.func(self.group.named(tidy(constant), f"{role}_constant"), self._hoisted(rest, role))
        elif e.free_symbols <= parameters and not isinstance(e, sp.Tuple) and delicate(e):
            return self.group.named(tidy(e), f"{role}_constant")
        return e.func(*(self._hoisted(argument, role) for argument in e.args))

    def _cgf(self, function: sp.Lambda) -> sp.Expr:
        if function not in self.cgfs:
            name = self.cgfs[function] = f"_shock_cgf_{len(self.cgfs) + 1}"
            about = "A shock's cumulant generating function, up to a constant."
            self.draft.define(name, about, function.variables, self._hoisted(function.expr, "cgf"))
        return call("partial", sp.Symbol(self.cgfs[function]), sp.Symbol("c"))


def _pattern(target: sp.Basic, nested: bool = False) -> str:
    """The left-hand side of an assignment."""
    if not isinstance(target, sp.Tuple):
        return str(target)
    text = ", ".join(_pattern(part, nested=True) for part in target) + "," * (len(target) == 1)
    return f"({text})" if nested else text
