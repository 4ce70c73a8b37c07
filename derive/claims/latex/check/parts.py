"""What a display is read as: claims, definitions, and parts that could not be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ....language.syntax import Node
from ...trees import written
from ...verdicts import Verdict
from ..source.chains import Chain
from ..translate.meanings import Abbreviation, Trace, Unknown


@dataclass(frozen=True)
class Side:
    node: Node
    trace: Trace


@dataclass(frozen=True)
class Link:
    """One claim of a chain. `keys` are those of a claims file."""

    left: Node
    sign: str
    right: Node
    keys: Mapping[str, Any]
    where: Mapping[str, Abbreviation]
    """By their heads, as `keys` has them."""
    trace: Trace
    doubts: tuple[str, ...]
    """Why a refutation would not show a slip."""
    notes: tuple[str, ...]

    @property
    def reading(self) -> str:
        return f"{written(self.left)} {self.sign} {written(self.right)}"


@dataclass(frozen=True)
class Unread:
    reason: str
    line: str = ""
    """Of a notation file, which would settle it."""
    reading: str = ""
    trace: Trace = field(default_factory=Trace)
    unknown: tuple[Unknown, ...] = ()


@dataclass(frozen=True)
class Named:
    """A definition, or a value that is given to a parameter."""

    reading: str
    symbol: str = ""
    trace: Trace = field(default_factory=Trace)
    notes: tuple[str, ...] = ()
    unread: Unread | None = None
    """What it is unless a claim uses it, which shows its unknown symbols to be times or a strike."""


Part = Link | Unread | Named


@dataclass(frozen=True)
class Judged:
    """One part of a display. A link has a verdict, and anything else has none."""

    chain: Chain
    part: Part
    verdict: Verdict | None = None

    @property
    def holds(self) -> bool:
        return self.verdict is not None and self.verdict.holds

    @property
    def fails(self) -> bool:
        return self.verdict is not None and self.verdict.verdict == "refuted"
