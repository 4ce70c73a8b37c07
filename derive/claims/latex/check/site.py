"""One chain in its place in a text, with all that bears on how it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ....language.source import FormulaError
from ..source.atoms import Atoms
from ..source.chains import Chain
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..survey.notation_file import Settings
from ..survey.passages import Passage
from ..survey.survey import Survey
from ..translate.glossary import Glossary
from ..translate.meanings import Trace
from ..translate.translation import Translator
from .parts import Side, Unread


@dataclass(frozen=True)
class Site:
    survey: Survey
    formula: Formula
    chain: Chain
    choices: Mapping[str, str]
    glossary: Glossary
    settings: Settings
    conditions: Sequence[Chain] = ()
    """Beyond those that the display prints, such as those of its sentence."""
    indices: Mapping[str, str] = field(default_factory=dict)
    continued: "Site | None" = None
    """The chain that this one goes on from, if it starts with a sign."""
    _sides: dict[Atoms, Side | Unread] = field(default_factory=dict, init=False)

    @property
    def passage(self) -> Passage:
        return self.survey.passage[self.formula]

    def scope(self, trace: Trace | None = None) -> Translator:
        atoms = tuple(self.chain.atoms)
        return Translator(self.glossary, self.formula, atoms, self.choices, trace or Trace(), indices=self.indices)

    def side(self, atoms: Atoms) -> Side | Unread:
        if atoms not in self._sides:
            scope = self.scope()
            try:
                self._sides[atoms] = Side(scope.expression(atoms), scope.trace)
            except (UnreadableError, FormulaError) as error:
                self._sides[atoms] = Unread(str(error), trace=scope.trace)
        return self._sides[atoms]

    @property
    def times(self) -> set[str]:
        """The names that stand for a time anywhere in the chain."""
        return {time for atoms in self.chain.sides if atoms for time in self.side(atoms).trace.times}
