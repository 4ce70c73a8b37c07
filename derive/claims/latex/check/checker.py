"""The verdicts on a text's chains under any choice of readings, each found once."""

import copy
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ....algebra.time_limit import within
from ....language.source import SpecError
from ...judge import judge
from ...read.read_claims import single_claim
from ...verdicts import Verdict
from ..source import prose
from ..source.chains import ORDERS, Chain
from ..source.document import Document, Formula
from ..survey.notation_file import Notation
from ..survey.survey import Survey
from ..translate.meanings import Model
from ..translate.scope import TIMES
from .chain_parts import parts
from .parts import Judged, Link, Part, Unread
from .site import Site

MAX_LINKS = 60
"""In one chain."""
MAX_CONTINUATIONS = 40
MAX_ORDERS = 4
"""Of dates, in one sentence."""

Choices = Mapping[str, str]


class Checker:
    def __init__(self, document: Document, model: Model, notation: Notation, time_limit: float) -> None:
        self.model, self.notation, self.time_limit = model, notation, time_limit
        self.survey = Survey(document.formulas, model, notation)
        self.displays = [formula for formula in document.formulas if formula.displayed]
        self.adopted: dict[str, str] = {}
        """The options that the text's displays bear out, by topic."""
        self.dismissed: set[tuple[str, str]] = set()
        """Those that they contradict."""
        self._verdicts: dict[str, Verdict | str] = {}
        self._judged: dict[tuple[Chain, str], list[Judged]] = {}
        self._previous = {later: earlier for earlier, later in itertools.pairwise(self.displays)}

    def forget(self) -> None:
        """After a symbol has been given another meaning."""
        self._judged = {}

    def edited(self, formula: Formula, latex: str) -> tuple["Checker", Formula]:
        """For the text with one formula changed. Raises `UnreadableError`."""
        other = copy.copy(self)
        other.survey, new = self.survey.edited(formula, latex)
        other._previous = self._previous | ({new: self._previous[formula]} if formula in self._previous else {})
        other.forget()
        return other, new

    def verdict(self, formula: str, keys: Mapping[str, Any], repair: bool = False) -> Verdict | str:
        """Or else why the claim is not understood."""
        key = json.dumps([formula, keys, repair])
        if key not in self._verdicts:
            try:
                self._verdicts[key] = judge(single_claim(self.model.name, formula, keys), self.time_limit, repair)
            except SpecError as error:
                self._verdicts[key] = re.sub(r"^claim: [^:]*: ", "", str(error).partition("\n")[0])
        return self._verdicts[key]

    def site(self, formula: Formula, chain: Chain, choices: Choices, depth: int = 0) -> Site:
        settings = self.notation.of(formula.id)
        survey = self.survey
        earlier = None if chain.sides[0] or depth > MAX_CONTINUATIONS else self._previous.get(formula)
        before = survey.chains[earlier][-1:] if earlier else []
        continued = self.site(earlier, before[0], choices, depth + 1) if earlier and before else None
        chosen = {**self.adopted, **choices, **settings.read}
        return Site(survey, formula, chain, chosen, survey.glossary(formula), settings, continued=continued)

    def judged_at(self, site: Site) -> list[Judged]:
        try:
            found: Sequence[Part] = within(max(self.time_limit, 5), lambda: parts(site))
        except (TimeoutError, RecursionError, ArithmeticError):
            found = [Unread("it is too large to read")]
        if len(found) > MAX_LINKS:
            found = [Unread(f"it holds more claims than the limit of {MAX_LINKS}")]
        return [self._judge(site.chain, part) for part in found]

    def judged(self, formula: Formula, chain: Chain, choices: Choices | None = None) -> list[Judged]:
        key = chain, json.dumps({**self.adopted, **(choices or {})}, sort_keys=True)
        if key not in self._judged:
            site = self.site(formula, chain, choices or {})
            self._judged[key] = self._in_the_stated_order(site, self.judged_at(site))
        return self._judged[key]

    def holds(self, formula: Formula, chain: Chain) -> bool:
        return all(judged.holds for judged in self.judged(formula, chain))

    def _in_the_stated_order(self, site: Site, found: list[Judged]) -> list[Judged]:
        """What holds for one order of its dates still fails, if its sentence gives only the other."""
        caveats = (caveat for judged in found if judged.verdict for caveat in judged.verdict.caveats)
        if not any(caveat.startswith("for ") for caveat in caveats):
            return found
        inequalities = (chain for chain in prose.inline_conditions(site.formula) if set(chain.signs) <= set(ORDERS))
        orders = [chain for chain in inequalities if sum(atom.is_letter(*TIMES) for atom in chain.atoms) > 1]
        trials = [self.judged_at(replace(site, conditions=[order])) for order in orders[:MAX_ORDERS]]
        narrowed = [some for some in trials if any(isinstance(j.part, Link) and "assume" in j.part.keys for j in some)]
        return narrowed[0] if narrowed and all(any(j.fails for j in some) for some in narrowed) else found

    def _judge(self, chain: Chain, part: Part) -> Judged:
        if not isinstance(part, Link):
            return Judged(chain, part)
        verdict = self.verdict(part.reading, part.keys)
        if isinstance(verdict, str):
            return Judged(chain, Unread(f"its reading is no claim: {verdict}", "", part.reading, part.trace))
        return Judged(chain, part, verdict)

    def chains(self) -> Iterator[tuple[Formula, Chain]]:
        return ((formula, chain) for formula in self.displays for chain in self.survey.chains[formula])

    def everything(self) -> Iterator[Judged]:
        return (judged for formula, chain in self.chains() for judged in self.judged(formula, chain))
