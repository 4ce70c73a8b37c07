"""What is found of one display of a text."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from ..verdicts import Outcome, Verdict

Standing = Literal["definition", "unread"] | Outcome


@dataclass(frozen=True)
class Display(Verdict):
    """The verdict on a display. `printed` is its LaTeX, and `repair.formula` its mended LaTeX.

    Besides the four verdicts there is `definition`, for a display that names what others use, and `unread`.
    """

    verdict: Standing  # type: ignore[assignment]
    _: KW_ONLY
    line: int = 0
    reading: str = ""
    """Its claims and definitions as they were understood, in the claims language."""
    claims: tuple[Verdict, ...] = ()
    """The verdict on each of those claims."""
    reason: str = ""
    """Why it is unread."""
    notation: str = ""
    """The line of a notation file that would settle that."""
    mathml: str = ""
    """The display typeset, or nothing if it could not be."""
    mended_mathml: str = ""

    @property
    def passed(self) -> bool:
        return self.holds or self.verdict == "definition"

    def as_json(self) -> dict[str, Any]:
        record = super().as_json() | {"reading": self.reading}
        record |= {key: value for key in ("line", "reason", "notation") if (value := getattr(self, key))}
        return record | ({"claims": [claim.as_json() for claim in self.claims]} if self.claims else {})

    def __str__(self) -> str:
        first, *details = super().__str__().split("\n")
        rows = [("reading", self.reading), *(("where", f"{head} = {body}") for head, body in self.where.items())]
        last = [("reason", self.reason), ("notation", self.notation)]
        before, after = ([f"  {label:<11}{text}" for label, text in part if text] for part in (rows, last))
        return "\n".join([first, *before, *details, *after])

    def _repr_latex_(self) -> str | None:  # type: ignore[override]
        decisive = next((claim for claim in self.claims if claim.verdict == self.verdict), None)
        return decisive._repr_latex_() if decisive else None
