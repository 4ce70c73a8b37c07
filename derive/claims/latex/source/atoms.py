r"""A formula as TeX sees it: a list of atoms, each with its scripts. No symbol has a meaning yet.

Sizes, spaces, colours, labels and boxes are dropped, and each sign has one spelling: `\le` and `\leq` are both ≤.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from .....files.decoding import in_latin
from ....printing.markup import LETTERS
from .tokens import Macro, Token, UnreadableError, tokens

MAX_DEPTH = 30

Kind = Literal["number", "letter", "word", "mark", "group", "fraction", "root", "table", "unknown"]


def _spellings(table: str) -> dict[str, str]:
    """From lines that give a sign and then its other spellings."""
    return {word: sign for sign, *words in map(str.split, table.split(" ; ")) for word in (sign, *words)}


_MARKS = _spellings(
    r"- − – ; · \cdot \times × ⋅ ∙ ; * \ast \star ∗ ; / \slash ; ≤ \le \leq \leqslant ; ≥ \ge \geq \geqslant ; < \lt ; "
    r"> \gt ; ≠ \ne \neq ; ≈ \approx \simeq \cong \doteq ; ∼ \sim ; ∝ \propto ; ≪ \ll ; ≫ \gg ; ∈ \in ; ∀ \forall ; "
    r"≡ \equiv \coloneqq \triangleq \defeq ≔ ; → \to \rightarrow \longrightarrow \downarrow \uparrow ; "
    r"⇒ \Rightarrow \Longrightarrow \implies \therefore ; ⇔ \Leftrightarrow \Longleftrightarrow \iff ; ± \pm ; ∓ \mp ; "
    r"… \dots \ldots \cdots \dotsb \dotsc \vdots \ddots ; ∞ \infty ; ∂ \partial ; ∫ \int ; ∑ \sum ; ∏ \prod ; "
    r"⊤ \top \intercal ; ′ \prime ; | \mid \vert ; ‖ \| \Vert \lVert \rVert ; ⊗ \otimes ; ∧ \wedge ; ∨ \vee ; % \% ; "
    r"∇ \nabla ; \\ \cr \newline ; \quad \qquad ; : \colon ; ⟨ \langle ; ⟩ \rangle ; + ; = ; , ; . ; ! ; &"
) | {";": ";"}
_OPENERS = _spellings(r"( \lparen ; [ \lbrack ; \{ \lbrace ; \lvert")
_CLOSERS = _spellings(r") \rparen ; ] \rbrack ; \} \rbrace ; \rvert")
_PAIRS = {"(": ")", "[": "]", r"\{": r"\}", r"\lvert": r"\rvert", "{": "}"}
_SIZES = re.compile(r"\\(?:left|right|middle|[bB]igg?[lrm]?)")
_SILENT = re.compile(
    r"[ ~$]|\\[,;:! >\n/]|\\(?:(?:display|text|script)style|(?:no)?limits|nonumber|notag"
    r"|(?:neg)?(?:thin|med|thick)space"
    r"|enspace|small|large|Large|footnotesize|normalsize|qed|qedhere|blacksquare|square|checkmark|hfill|allowbreak|relax"
    r"|boxed|ensuremath|mathop|mathrel|mathbin|mathord|smash|displaybreak|lefteqn|xspace|hline|protect|underline|fbox)"
)
_DROPPED = re.compile(r"\\(?:label|tag\*?|[hv]space\*?|[hv]?phantom|color|textcolor|eqref|ref|cite|footnote)")
_FONTS = _spellings(
    r"bb \mathbb \Bbb \mathds \mathbbm ; cal \mathcal \mathscr \cal \mathfrak ; rm \mathrm \rm \mathsf \sf \mathtt ; "
    r"bf \mathbf \boldsymbol \bm \bf \pmb \textbf ; it \mathit \it"
)
_SWITCHES = (r"\rm", r"\bf", r"\cal", r"\it", r"\sf")
_TEXT = re.compile(r"\\(?:text(?:rm|it|sf|normal|up|sc)?|mbox|hbox|operatorname\*?|(?:short)?intertext)")
_ACCENTS = _spellings(
    r"hat \hat \widehat ; tilde \tilde \widetilde ; bar \bar \overline ; dot \dot ; ddot \ddot ; vec \vec"
)
_FUNCTIONS = "exp|ln|log|sinh|cosh|tanh|coth|max|min|lim|sin|cos|det|Pr|sup|inf|arg"
_UNMARKED = re.compile(r"(?:exp|ln|log|max|min|lim|[vV]ar|[cC]ov|[cC]orr|sinh|cosh|tanh|coth)|[A-Z]{3,}(?=[(=_}]|$)")
_VARIANTS = {"varphi": "phi", "varepsilon": "eps", "epsilon": "eps", "vartheta": "theta", "varrho": "rho", "ℓ": "ell"}
_LETTERS = {*LETTERS, *_VARIANTS, "ell", "varsigma", "varkappa"} - {"inf", "eps"}
_NOTES_OVER_EQUALS = {"≡": "def|Delta|triangle", "≈": r"d\b|!|\?|law"}
_ROWS = re.compile("aligned|alignedat|split|gathered|(?:equation|align|eqnarray|gather|multline)\\*?")


@dataclass(frozen=True)
class Atom:
    """`text` is digits, a letter's name, words, a sign, an opening bracket or the name of an environment."""

    kind: Kind
    text: str
    span: tuple[int, int]
    parts: tuple["Atoms", ...] = ()
    below: "Atoms" = ()
    above: "Atoms" = ()
    primes: int = 0
    font: str = ""
    accents: tuple[str, ...] = ()
    glyph: str = ""
    """A letter as it was spelt, where it has variants."""

    def is_mark(self, *signs: str) -> bool:
        return self.kind == "mark" and self.text in signs

    def is_letter(self, *names: str) -> bool:
        return self.kind == "letter" and self.text in names

    @property
    def is_bare(self) -> bool:
        return not (self.below or self.above or self.primes or self.accents)

    @property
    def nucleus(self) -> "Atom":
        return replace(self, below=(), above=(), primes=0)


Atoms = tuple[Atom, ...]


def read_atoms(latex: str, macros: Mapping[str, Macro]) -> Atoms:
    return _Reader(tokens(re.sub(r"\(\\#eq:[^()\s]*\)", lambda label: " " * len(label[0]), latex), macros)).list("")


def walk(atoms: Sequence[Atom]) -> Iterator[Atom]:
    for atom in atoms:
        yield atom
        for part in (*atom.parts, atom.below, atom.above):
            yield from walk(part)


def split(atoms: Sequence[Atom], *signs: str) -> list[Atoms]:
    return split_where(atoms, lambda atom: atom.is_mark(*signs))


def split_where(atoms: Sequence[Atom], divides: Callable[[Atom], bool]) -> list[Atoms]:
    pieces: list[list[Atom]] = [[]]
    for atom in atoms:
        if divides(atom):
            pieces.append([])
        else:
            pieces[-1].append(atom)
    return list(map(tuple, pieces))


def extent(atoms: Sequence[Atom]) -> tuple[int, int]:
    return (min(atom.span[0] for atom in atoms), max(atom.span[1] for atom in atoms)) if atoms else (0, 0)


class _Reader:
    def __init__(self, found: list[Token]) -> None:
        self.tokens, self.position, self.depth = found, 0, 0

    @property
    def next(self) -> str:
        return self.tokens[self.position].text if self.position < len(self.tokens) else ""

    @property
    def end(self) -> int:
        return self.tokens[self.position - 1].end

    def take(self) -> Token:
        if not self.next:
            raise UnreadableError("it ends where more is needed")
        self.position += 1
        return self.tokens[self.position - 1]

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise UnreadableError(f"it is nested deeper than the limit of {MAX_DEPTH}")

    def skip_silent(self) -> None:
        while self.next and _SILENT.fullmatch(self.next):
            self.position += 1

    def list(self, closer: str) -> Atoms:
        """Up to `closer`, which is taken too."""
        self._descend()
        atoms: list[Atom] = []
        font, numerator, start = "", None, None
        while True:
            self.skip_silent()
            word = _CLOSERS.get(self.next, self.next)
            if word == closer or (closer == r"\}" and self._is_open_system(atoms)):
                break
            if word in ("", "}", r"\end", *_CLOSERS):
                opener = next((first for first, last in _PAIRS.items() if last == closer), r"\begin")
                raise UnreadableError(f"a {opener} is not closed" if closer else f"a {word} closes nothing")
            if word in ("^", "_", "'", "′", "’"):
                atoms[-1:] = [self._scripted(atoms[-1] if atoms else None)]
            elif word in _SWITCHES:
                font = _FONTS[self.take().text]
            elif word == r"\over":
                self.take()
                numerator = tuple(atoms)
                atoms = []
            elif _SIZES.fullmatch(word):
                start = self._sized(atoms)
            else:
                found = self.item()
                if start is not None and found:
                    found = (replace(found[0], span=(start, found[0].span[1])), *found[1:])
                atoms = [*atoms, *(replace(atom, font=atom.font or font) for atom in found)]
                start = None
        self.position += bool(closer) and word == closer
        self.depth -= 1
        if numerator is not None:
            return (Atom("fraction", "", extent([*numerator, *atoms]), (numerator, tuple(atoms))),)
        return _upright_words(atoms)

    def _is_open_system(self, atoms: Sequence[Atom]) -> bool:
        return self.next in ("", "}", r"\end") and any(atom.kind == "table" or atom.is_mark("\\\\") for atom in atoms)

    def _sized(self, atoms: Sequence[Atom]) -> int | None:
        """Pass over a size. Returns where it starts, if it belongs to what follows."""
        size = self.take()
        self.skip_silent()
        if self.next == ".":
            self.take()
            return None
        if self.next in ("|", r"\vert") and size.text == r"\left" and self._has_right_bar():
            self.tokens[self.position] = replace(self.tokens[self.position], text=r"\lvert")
        return size.start

    def _has_right_bar(self) -> bool:
        depth = 0
        for index in range(self.position, len(self.tokens) - 1):
            depth += {r"\left": 1, r"\right": -1}.get(self.tokens[index].text, 0)
            if depth < 0:
                closer = self.tokens[index + 1]
                if closer.text in ("|", r"\vert"):
                    self.tokens[index + 1] = replace(closer, text=r"\rvert")
                return closer.text in ("|", r"\vert")
        return False

    def _scripted(self, atom: Atom | None) -> Atom:
        sign = self.take().text
        if atom is None:
            raise UnreadableError(f"a {sign} follows nothing")
        script = self.argument() if sign in "^_" else ()
        primes = sum(part.is_mark("′") for part in script) if sign in "^_" else 1
        script = tuple(part for part in script if not part.is_mark("′"))
        span = (atom.span[0], max(atom.span[1], self.end))
        if script and (atom.below if sign == "_" else atom.above):
            atom = Atom("group", "{", atom.span, ((atom,),))
        below, above = (script, atom.above) if sign == "_" else (atom.below, script or atom.above)
        return replace(atom, below=below, above=above, primes=atom.primes + primes, span=span)

    def argument(self) -> Atoms:
        """What is in braces, or else one token."""
        self.skip_silent()
        if self.next == "{":
            self.take()
            if self.next == "'":
                self.tokens[self.position] = replace(self.tokens[self.position], text=r"\prime")
            return self.list("}")
        if self.next.isdigit() or (len(self.next) == 1 and self.next.isascii() and self.next.isalpha()):
            token = self.take()
            return (Atom("number" if token.text.isdigit() else "letter", token.text, (token.start, token.end)),)
        if self.next in _OPENERS or self.next in _CLOSERS or self.next in ("}", "^", "_"):
            raise UnreadableError(f"a script or an argument is a lone {self.next}; it needs braces")
        self._descend()
        found = self.item()
        self.depth -= 1
        return found

    def raw(self, pair: str = "{}") -> str:
        """An argument as text."""
        while self.next == " ":
            self.take()
        if self.next != pair[0]:
            return self.take().text if pair == "{}" else ""
        depth, words = 0, list[str]()
        while depth or not words:
            words.append(self.take().text)
            depth += (words[-1] == pair[0]) - (words[-1] == pair[1])
        return "".join(words[1:-1])

    def _run(self, pattern: re.Pattern[str]) -> str:
        """The characters from here that match, which are taken."""
        coming = self.tokens[self.position : self.position + 60]
        ahead = "".join(token.text if len(token.text) == 1 else "\0" for token in coming)
        found = pattern.match(ahead)
        self.position += found.end() if found else 0
        return found[0] if found else ""

    def item(self) -> Atoms:
        start = self.tokens[min(self.position, len(self.tokens) - 1)].start
        if digits := self._run(re.compile(r"[0-9]+(?:\.[0-9]+)?|\.[0-9]+")):
            return (Atom("number", digits, (start, self.end)),)
        if words := self._run(_UNMARKED):
            return (Atom("word", words, (start, self.end)),)
        if sign := self._run(re.compile(r": ?=|= ?:|<=|>=|\.\.\.")):
            return (Atom("mark", {"<=": "≤", ">=": "≥", "...": "…"}.get(sign, "≡"), (start, self.end)),)
        word = self.take().text
        if word == "{":
            return self._braced(self.list("}"), start)
        if word in _OPENERS:
            inside = self.list(_PAIRS[_OPENERS[word]])
            return (Atom("group", _OPENERS[word], (start, self.end), (inside,)),)
        if word in _MARKS:
            if word == "\\\\" and self.next == "[":
                self.raw("[]")
            return (Atom("mark", _MARKS[word], (start, self.end)),)
        name = word.removeprefix("\\") if word.startswith("\\") or word in _VARIANTS else in_latin(word)
        if (len(word) == 1 and word.isalpha()) or name in _LETTERS:
            return (Atom("letter", _VARIANTS.get(name, name), (start, self.end), glyph=name),)
        return self._command(word, start)

    def _braced(self, inside: Atoms, start: int) -> Atoms:
        """Braces are not printed, so they group nothing unless a script follows."""
        end = self.end
        self.skip_silent()
        if self.next in ("^", "_", "'") and len(inside) > 1:
            return (Atom("group", "{", (start, end), (inside,)),)
        return (replace(inside[0], span=(start, end)),) if len(inside) == 1 else inside

    def _command(self, word: str, start: int) -> Atoms:
        if _DROPPED.fullmatch(word):
            self.raw()
            return ()
        if word in (r"\frac", r"\dfrac", r"\tfrac", r"\cfrac", r"\nicefrac"):
            parts = (self.argument(), self.argument())
            return (Atom("fraction", "", (start, self.end), parts),)
        if word in (r"\sqrt", "√") and self.next != "[":
            inside = self.argument()
            return (Atom("root", "", (start, self.end), (inside,)),)
        if _TEXT.fullmatch(word):
            return self._words(self.raw(), start)
        if re.fullmatch(_FUNCTIONS, word[1:]):
            return (Atom("word", word[1:], (start, self.end)),)
        if word in _FONTS or word in _ACCENTS:
            inside = self.argument()
            if word in _FONTS:
                inside = _upright_words([replace(atom, font=_FONTS[word]) for atom in inside])
            elif len(inside) == 1:
                inside = (replace(inside[0], accents=(*inside[0].accents, _ACCENTS[word])),)
            else:
                inside = (Atom("group", "{", (0, 0), (inside,), accents=(_ACCENTS[word],)),)
            return (replace(inside[0], span=(start, self.end)),) if len(inside) == 1 else inside
        if word in (r"\underbrace", r"\overbrace"):
            inside = self.argument()
            self.skip_silent()
            if self.next in ("_", "^"):
                self.take()
                self.raw()
            return inside if len(inside) == 1 else (Atom("group", "{", (start, self.end), (inside,)),)
        if word in (r"\overset", r"\stackrel"):
            note = self.raw()
            inside = self.argument()
            sign = next((sign for sign, pattern in _NOTES_OVER_EQUALS.items() if re.search(pattern, note)), "")
            return tuple(replace(atom, text=sign) if sign and atom.is_mark("=") else atom for atom in inside)
        return self._environment(start) if word == r"\begin" else (Atom("unknown", word, (start, self.end)),)

    def _words(self, text: str, start: int) -> Atoms:
        """Words in a formula, which may hold formulas in their turn."""
        span = (start, self.end)
        found = list[Atom]()
        for index, piece in enumerate(text.split("$")):
            words = " ".join(re.sub(r"\\(?:math|text)\w\w|\\[,;! ]|[{}~]", " ", piece).split())
            if index % 2:
                found += _Reader([Token(token.text, *span) for token in tokens(piece, {})]).list("")
            elif words:
                kind: Kind = "mark" if words in ",.;" else "word"
                found.append(Atom("letter" if len(words) == 1 and words.isalpha() else kind, words, span, font="rm"))
        return tuple(found)

    def _environment(self, start: int) -> Atoms:
        name = self.raw()
        if name in ("array", "alignedat"):
            self.raw("[]")
            self.raw()
        inside = self.list(r"\end")
        self.raw()
        return inside if _ROWS.fullmatch(name) else (Atom("table", name, (start, self.end), (inside,)),)


def _upright_words(atoms: Sequence[Atom]) -> Atoms:
    """Letters in one font that stand together are a word."""
    joined: list[Atom] = []
    for atom in atoms:
        last = joined[-1] if joined else atom
        if joined and last.is_bare and (last.text, atom.text) in (("V", "ar"), ("C", "ov"), ("C", "orr")):
            # As in \mathbb{V}\text{ar}.
            joined[-1] = replace(atom, text=last.text + atom.text, span=(last.span[0], atom.span[1]))
            continue
        spelt = all(a.font in ("rm", "it") and (a.kind == "word" or len(a.text) == 1) for a in (last, atom))
        if joined and spelt and last.is_bare and last.span[1] == atom.span[0] and (last.text + atom.text).isalpha():
            differential = last.text == "d" or (atom.text == "d" and atom.span[1] - atom.span[0] > 1)
            if not differential and atom.span[1] - atom.span[0] <= len(atom.text) + 4 * bool(not atom.is_bare):
                joined[-1] = replace(atom, kind="word", text=last.text + atom.text, span=(last.span[0], atom.span[1]))
                continue
        joined.append(atom)
    return tuple(joined)
