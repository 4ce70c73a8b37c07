"""The working of a verdict as labelled lines, which the terminal and the page both show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..verdicts import Verdict, WitnessCheck, Working


@dataclass(frozen=True)
class Line:
    label: str
    formulas: tuple[str, ...] = ()
    """In the claims language."""
    words: str = ""

    def __str__(self) -> str:
        formulas = ", ".join(self.formulas)
        return f"{formulas}  ({self.words})" if formulas and self.words else formulas or self.words


def working_lines(verdict: Verdict) -> list[Line]:
    """How a claim was read, what the model gives, how the two were compared, and what the witness found."""
    return [line for line in _lines(verdict.working) if line.formulas or line.words] if verdict.working else []


def _lines(working: Working) -> Iterator[Line]:
    yield Line("setting", words=_reading(working))
    yield Line("domain", working.domain, f"whole: {', '.join(working.whole)}" if working.whole else "")
    yield Line("fixed", _point(working.values))
    yield Line("derived", (working.derived,) if working.derived else ())
    yield Line("method", words=working.method)
    for step in working.steps:
        yield Line(step.label, (step.formula,) if step.formula else (), step.remark)
    for check in working.witness:
        yield Line("witness", (check.quantity,), _witnessed(check))


def _reading(working: Working) -> str:
    parts = [f"valued at date {working.date}"]
    parts += [f"{' and '.join(working.conditioning)} moments"] if working.conditioning else []
    parts += [f"under the {' and the '.join(working.measures)} measure"] if working.measures else []
    return ", ".join(parts)


def _point(values: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(f"{name} = {value}" for name, value in values.items())


def _witnessed(check: WitnessCheck) -> str:
    agreement = "" if check.agrees else ", which disagrees"
    place = f", at {', '.join(_point(check.point))}" if check.point else ""
    return f"derived {check.derived}; by {check.method} {check.witness} ± {check.error}{agreement}{place}"
