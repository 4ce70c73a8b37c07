"""The verdict on one claim: a search for a counterexample, then a proof, then a wider search."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import TypeVar

import mpmath as mp
import sympy as sp

from ..calculus import UnavailableError, Unknown
from ..numeric import Number
from ..source import SpecError
from .comparison import Comparer, Comparison, specimen
from .deadline import within
from .edits import Edit
from .explanation import explain
from .options import Covered
from .proof import prove
from .read_claims import Claim, Entry
from .reading import Reading, printed_number
from .repairs import as_repair, search
from .sampling import Point, across_kinks, neighbours, points
from .sieve import Sieve
from .statement import Statement, substitute
from .typeset import text
from .verdicts import Counterexample, Outcome, Repair, Verdict

T = TypeVar("T")

TIME_LIMIT = 20.0
"""Seconds of processor time for one formula. A refuted one gets less than that again to be explained and repaired."""
FIRST_POINTS = 6
MORE_POINTS = 90
FEWEST_POINTS = 10
"""That must agree for a claim to be confirmed. More are tried while they are quick."""
SEARCH_SECONDS = 2.0
DESCENTS = 8

_BEYOND_US = (UnavailableError, ArithmeticError, RecursionError, NotImplementedError)


@dataclass(frozen=True)
class _Finding:
    outcome: Outcome
    reading: Reading | None = None
    statement: Statement | None = None
    failure: Comparison | None = None
    note: str = ""
    ordinary: bool = False
    """Whether the failure is at one of the first points, and so did not have to be hunted for."""


def judge(claim: Claim, time_limit: float = TIME_LIMIT, repair: bool = True) -> Verdict:
    """Raises `SpecError` if the claim cannot be understood."""
    finding = _decide(claim, time_limit)
    setting, reading, statement = claim.setting, finding.reading, finding.statement
    given = [f"{name} = {entry.text}" for name, entry in setting.at.items() if name not in setting.solve]
    given += [entry.text for entry in (*setting.solve.values(), *setting.assume)]
    for key, value in claim.file.value(setting.variant).items() if setting.variant else ():
        given += (
            [value] if key in ("kernel", "forward") else value if key == "state" and isinstance(value, list) else []
        )
        given += [f"{name} = {formula}" for name, formula in value.items()] if key == "where" else []
    notes = [finding.note, reading.date_note if reading and finding.failure else ""]
    if reading and statement and finding.failure is None:
        notes.append(_implied(reading, statement))
    if reading and not reading.modelled:
        notes.append("The claim uses nothing that is derived from the model.")
    if claim.tolerance is not None:
        notes.append(f"To within {claim.tolerance:g}.")
    verdict = Verdict(
        claim.id,
        setting.model,
        claim.formula.text,
        finding.outcome,
        claim.citation,
        claim.about,
        where={
            f"{name}({', '.join(a.parameters)})" if a.parameters else name: a.entry.text
            for name, a in (reading.abbreviations.items() if reading else ())
        },
        given=tuple(given),
        provided=_provided(statement) if statement else (),
        corrected=judge(claim.corrected, time_limit, repair) if claim.corrected else None,
        note=" ".join(filter(None, notes)),
    )
    if finding.failure is None or reading is None or statement is None:
        return verdict
    failure = finding.failure
    verdict = replace(verdict, counterexample=_counterexample(failure, statement))
    if not repair or claim.rows or statement.sign != "=":
        return verdict
    if statement.tolerance is not None and (mended := _rounded(reading, failure, time_limit)):
        return replace(verdict, repair=mended)
    derived, difference, missing = (
        _attempt(time_limit / 8, lambda: explain(reading, statement))
        or _attempt(time_limit / 8, lambda: explain(reading, statement, simplify=False))
        or (None,) * 3
    )
    if failure.left is not None and mp.isinf(failure.left):
        return replace(verdict, derived=derived)

    def judged(formula: str) -> Outcome:
        """An edit may drop the model from a claim, or push a faint error out of sight. Neither mends it."""
        again = _decide(claim.reworded(formula), time_limit / 2)
        hidden = again.outcome == "confirmed" and not (finding.ordinary and failure.is_plain)
        return "undecided" if hidden or (again.reading and again.reading.modelled < reading.modelled) else again.outcome

    found = _attempt(
        time_limit / 2,
        lambda: search(reading, Sieve(reading, Comparer(statement), failure.point), missing, judged, time_limit / 6),
    )
    return replace(verdict, derived=derived, difference=None if found else difference, repair=found)


def _attempt(seconds: float, work: Callable[[], T]) -> T | None:
    try:
        return within(seconds, work)
    except (TimeoutError, *_BEYOND_US):
        return None


def _decide(claim: Claim, seconds: float) -> _Finding:
    try:
        return within(seconds, lambda: _table(claim, seconds) if claim.rows else _single(claim, {}, seconds))
    except TimeoutError:
        return _Finding("undecided", note=f"The time limit of {seconds:g} s was reached.")
    except _BEYOND_US as error:
        cause = str(error) if isinstance(error, UnavailableError) else f"the algebra is beyond the engine ({error})"
        return _Finding("undecided", note=f"{cause[:1].upper()}{cause[1:300]}.")


def _table(claim: Claim, seconds: float) -> _Finding:
    findings = [_single(claim, row, seconds) for row in claim.rows]
    worst = min(findings, key=lambda f: ("refuted", "undecided", "confirmed", "proved").index(f.outcome))
    wrong = [f"{_digits(f.failure.left, 6)} in row {number}" for number, f in enumerate(findings, 1) if f.failure]
    note = f"Wrong in {len(wrong)} of {len(findings)} rows: the left side is {', '.join(wrong)}." if wrong else ""
    return replace(worst, note=note or worst.note or f"All {len(findings)} rows.")


def _single(claim: Claim, row: Mapping[str, Entry], seconds: float) -> _Finding:
    reading = Reading(claim, row)
    statement = reading.statement()
    comparer, seen = Comparer(statement), list[Comparison]()
    constant = not statement.variables(statement.left, statement.right)

    def refute(sample: Iterable[Point], extra_digits: int = 0, hurry: bool = False) -> _Finding | None:
        end = time.process_time() + SEARCH_SECONDS
        for point in sample:
            look = partial(comparer.compare, point, extra_digits)
            found = _attempt(SEARCH_SECONDS, look) if hurry else look()
            seen.append(found := found or Comparison("unclear", point))
            if found.outcome == "fails":
                return _Finding("refuted", reading, statement, found)
            if hurry and time.process_time() > end and sum(c.outcome == "holds" for c in seen) >= FEWEST_POINTS:
                break
        return None

    # The search comes first even so: a normal form may ignore the sign of what stands under a root.
    first = points(statement, 1 if constant else FIRST_POINTS, lambda: comparer.is_cheap)
    if finding := refute(first):
        faint = comparer.digits < 100 and finding.failure is not None and not finding.failure.is_plain
        return replace(_plainer(finding, comparer, first) if faint else finding, ordinary=True)
    if finding := refute(across_kinks(statement), hurry=True):
        return finding
    if any(found.outcome == "close" for found in seen):
        note = f"The option is priced by inversion, to {float(Covered.ACCURACY):g}, and the sides agree to that."
        return _Finding("undecided", reading, statement, note=f"{note} Give fewer digits, or a `tolerance`.")
    if not seen:
        return _Finding("undecided", reading, statement, note="No point of the domain meets the claim's conditions.")
    valued = any(found.outcome != "unclear" for found in seen)
    exact = statement.tolerance is None
    if exact and valued and _attempt(seconds / 3, lambda: prove(statement, reading.spec.states)):
        return _Finding("proved", reading, statement, note=_gaps(comparer, seen))
    sample = [seen[0].point] if constant else points(statement, MORE_POINTS, lambda: comparer.is_cheap, FIRST_POINTS)
    if (exact or not constant) and (finding := refute(sample, 200 * comparer.is_cheap, hurry=True)):
        return finding
    if statement.sign != "=" and comparer.is_cheap and (finding := refute(_descent(comparer, seen), hurry=True)):
        return finding
    agreeing = sum(found.outcome == "holds" for found in seen)
    if agreeing >= (1 if constant else FEWEST_POINTS):
        return _Finding("confirmed", reading, statement, note=_gaps(comparer, seen))
    if all(found.outcome == "equal" for found in seen):
        return _Finding("refuted", reading, statement, seen[0])
    if all(found.right is None for found in seen):
        lefts = ((found, comparer.left_alone(found.point)) for found in seen[:FIRST_POINTS])
        for found, left in lefts:
            if left is not None:
                note = "The right-hand side has no real value at any point that was tried."
                return _Finding("refuted", reading, statement, replace(found, left=left), note)
    return _Finding("undecided", reading, statement, note="Too few points give both sides a real value.")


def _descent(comparer: Comparer, seen: Sequence[Comparison]) -> Iterator[Point]:
    """Points that narrow an inequality's margin, one variable at a time. The caller adds each to `seen`."""

    def margin(found: Comparison) -> Number:
        return abs(found.left - found.right) if found.outcome == "holds" else mp.inf  # type: ignore[operator]

    statement, best = comparer.statement, min(seen[:FIRST_POINTS], key=margin)
    for x in [*sp.ordered(statement.variables(statement.left, statement.right) & best.point.keys())] * DESCENTS:
        for point in neighbours(statement, best.point, x):
            yield point
            best = min(best, seen[-1], key=margin)


def _plainer(finding: _Finding, comparer: Comparer, sample: Iterable[Point]) -> _Finding:
    """The same with a counterexample that is easier to see, if the rest of the sample soon gives one."""
    failures = (found for found in map(comparer.compare, sample) if found.outcome == "fails" and found.is_plain)
    return replace(finding, failure=_attempt(SEARCH_SECONDS, lambda: next(failures, None)) or finding.failure)


def _gaps(comparer: Comparer, seen: Sequence[Comparison]) -> str:
    """A warning, if the formula takes a root or a logarithm of what is negative at an ordinary point of the domain."""
    for found in seen[:FIRST_POINTS]:
        if found.right is None and comparer.value(comparer.statement.left, found.point, comparer.digits) is not None:
            held = comparer.statement.variables(comparer.statement.right)
            place = ", ".join(f"{x.name} = {text(value)}" for x, value in found.point.items() if x in held)
            return f"The right-hand side has no real value at {place}; it is judged only where it has one."
    return ""


def _implied(reading: Reading, statement: Statement) -> str:
    held = sp.Tuple(statement.left, statement.right).free_symbols
    values = ", ".join(f"{x.name} = {text(statement.values[x])}" for x in reading.implied if x in held)
    start = "defaults" if statement.tolerance is not None else "initial state"
    return f"At the {start}: {values}." if values else ""


def _provided(statement: Statement) -> tuple[str, ...]:
    margins = (_attempt(1, lambda m=m: substitute(m, statement.values)) for m in statement.provided)  # type: ignore[misc]
    kept = (m for m in margins if m is not None and not m.is_positive and (m.free_symbols or m.is_Rational))
    return tuple({sp.expand(margin): f"{text(margin)} > 0" for margin in kept}.values())


def _counterexample(failure: Comparison, statement: Statement) -> Counterexample:
    sides = sp.Tuple(statement.left, statement.right)
    held = sides.free_symbols
    held |= {symbol for key in held & statement.values.keys() for symbol in statement.values[key].free_symbols}
    known = {**statement.values, **failure.point}
    point = {symbol.name: _shown(known[symbol]) for symbol in sorted(held, key=lambda symbol: symbol.name.lower())}
    for label, count in sorted({(function.label, len(function.args)) for function in sides.atoms(Unknown)}):
        sample = specimen(label, count)
        point[f"{label}({', '.join(map(str, sample.variables))})"] = text(sample.expr)
    left, right, digits = failure.left, failure.right, 12
    if left is not None and right is not None and mp.isfinite(left) and mp.isfinite(right) and left != right:
        digits = max(digits, 4 + int(mp.log10(max(abs(left), abs(right)) / abs(left - right))))
    return Counterexample(point, _digits(left, digits), "undefined" if right is None else _digits(right, digits))


def _shown(value: sp.Expr) -> str:
    return str(value.evalf(12)) if value.is_Rational and value.q > 10**40 else text(value)


def _digits(value: Number, digits: int) -> str:
    shown = mp.nstr(value if abs(value) > 1e-60 or digits > 12 else mp.mpf(0), min(digits, 1000))
    return str(shown).removesuffix(".0").lstrip("+")


def _rounded(reading: Reading, failure: Comparison, seconds: float) -> Repair | None:
    """A wrong number's repair is the right one, to as many digits."""
    relation = reading.relation
    for side, value in ((relation.right, failure.left), (relation.left, failure.right)):
        number = printed_number(side, {})
        if number is not None and value is not None and mp.isfinite(value) and abs(mp.mag(value or 1)) < 1000:
            shown = format(
                Decimal(mp.nstr(value, min(max(len(number.as_tuple().digits), 2), 60), strip_zeros=False)), "g"
            )
            edit = Edit(0, f"write {shown} for {relation.text[slice(*side.span)]}", side.span, shown)
            try:
                outcome = _decide(reading.claim.reworded(edit.apply(relation.text)), seconds).outcome
            except SpecError:
                return None
            return as_repair([edit], relation.text, outcome) if outcome in ("proved", "confirmed") else None
    return None
