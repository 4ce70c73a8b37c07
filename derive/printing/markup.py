"""How letters, signs and layouts are spelt in LaTeX and in MathML."""

import html
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass

LINE = 74
"""About how many digits a line of LaTeX holds."""

_NAMES = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
_GREEK = dict(zip(_NAMES.split(), "αβγδϵζηθικλμνξπρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
LETTERS = _GREEK | {"eps": "ε", "varepsilon": "ε", "varphi": "φ", "inf": "∞"}
SIGNS = {"<=": "≤", ">=": "≥", "!=": "≠", "~": "∼"}
STATISTICS = {"mean": "E", "variance": "Var", "covariance": "Cov", "probability": "Pr"}
_COMMANDS = {letter: f"\\{name} " for name, letter in LETTERS.items()} | {
    "∞": r"\infty ", "−": "-", "≤": r"\le ", "≥": r"\ge ", "≈": r"\approx ", "≠": r"\ne ", "∼": r"\sim ",
    "·": r"\cdot ", "∑": r"\sum", "∫": r"\int", "→": r"\to ", "∂": r"\partial ", "∗": "*", "′": "{}'",
    "×": r"\times ", "⊤": r"\top ", "𝟙": r"\mathbf{1}",
}  # fmt: skip
_SPECIALS = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "—": "---", "−": "-", "’": "'", "‘": "`", "ß": r"\ss{}",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def latex_text(words: str) -> str:
    """Words as LaTeX that any engine takes. A character that its fonts lack is given by its code point."""

    def spelt(character: str) -> str:
        base, *accents = list(unicodedata.normalize("NFD", character))
        if character in _SPECIALS or (character.isascii() and character.isprintable()):
            return _SPECIALS.get(character, character)
        if character in _COMMANDS:
            return rf"\ensuremath{{{_COMMANDS[character].strip()}}}"
        if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
            return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
        return f"(U+{ord(character):04X})"

    return "".join(map(spelt, " ".join(words.split())))


@dataclass(frozen=True)
class Markup:
    letter: Callable[[str], str]
    word: Callable[[str], str]
    number: Callable[[str], str]
    operator: Callable[[str], str]
    line: float
    """A term that is wider is opened."""
    layouts: Mapping[str, str]
    """Format strings, whose arguments are pieces that are already marked up."""

    def scripted(self, base: str, below: str, above: str, stacked: bool = False) -> str:
        """With either script, both or neither. Those of a sum are `stacked`, beneath and over it."""
        if below and above:
            return self.layouts["limits" if stacked else "both"].format(base, below, above)
        if below:
            return self.layouts["under" if stacked else "sub"].format(base, below)
        return self.layouts["sup"].format(base, above) if above else base


LATEX = Markup(
    letter=lambda c: _COMMANDS.get(c, c if c.isascii() else rf"\text{{{latex_text(c)}}}"),
    word=lambda w: rf"\mathrm{{{w}}}" if w.isascii() and w.isalnum() else rf"\text{{{latex_text(w)}}}",
    number=str,
    operator=lambda c: r"\lim" if c == "lim" else _COMMANDS.get(c, c),
    line=LINE,
    layouts={
        "row": "{}", "space": r"\,", "mark": r"\boxed{{{}}}", "root": r"\sqrt{{{}}}", "over": r"\frac{{{}}}{{{}}}",
        "sub": "{}_{{{}}}", "sup": "{{{}}}^{{{}}}", "both": "{}_{{{}}}^{{{}}}", "limits": "{}_{{{}}}^{{{}}}",
        "under": "{}_{{{}}}", "fence": r"\left{}{}\right{}", "tight": "{}{}{}", "big": r"\bigg{}",
        "matrix": r"\begin{{pmatrix}}{}\end{{pmatrix}}", "matrix row": r"{}\\ ", "cell": "{}", "between cells": " & ",
    },
)  # fmt: skip
MATHML = Markup(
    letter=lambda c: f"<mi>{html.escape(c)}</mi>",
    word=lambda w: f'<mi mathvariant="normal">{html.escape(w).replace(" ", "&nbsp;")}</mi>',
    number=lambda n: f"<mn>{html.escape(n)}</mn>",
    operator=lambda c: f'<mo lspace="0" rspace="0">{c}</mo>' if c in "∂/′⊤" else f"<mo>{html.escape(c)}</mo>",
    line=32,
    layouts={
        "row": "<mrow>{}</mrow>", "space": '<mspace width="0.14em"/>', "mark": '<mrow class="mark">{}</mrow>',
        "root": "<msqrt>{}</msqrt>", "over": "<mfrac>{}{}</mfrac>", "sub": "<msub>{}{}</msub>",
        "sup": "<msup>{}{}</msup>", "both": "<msubsup>{}{}{}</msubsup>", "limits": "<munderover>{}{}{}</munderover>",
        "under": "<munder>{}{}</munder>", "fence": "<mrow><mo>{}</mo>{}<mo>{}</mo></mrow>",
        "matrix": "<mrow><mo>(</mo><mtable>{}</mtable><mo>)</mo></mrow>", "matrix row": "<mtr>{}</mtr>",
        "cell": "<mtd>{}</mtd>", "between cells": "",
        "big": '<mo stretchy="true" minsize="2.2em">{}</mo>',
        "tight": '<mrow><mo stretchy="false">{}</mo>{}<mo stretchy="false">{}</mo></mrow>',
    },
)  # fmt: skip
