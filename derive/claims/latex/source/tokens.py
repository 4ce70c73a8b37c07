r"""TeX's tokens, and the macros that a text defines. Expansion only rewrites tokens, and stops at a limit."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

MAX_CHARACTERS = 8_000
MAX_TOKENS = 8_000
MAX_EXPANSIONS = 1_000

_TOKEN = re.compile(r"\\(?:operatorname|tag|hspace)\*|\\[a-zA-Z]+|\\.|#\d|\s+|.", re.DOTALL)
_DEFINITION = re.compile(
    r"""\\(?P<kind>(?:re|provide)?newcommand|providecommand|DeclareRobustCommand|DeclareMathOperator)\*?\s*
        \{?\s*(?P<name>\\[a-zA-Z]+)\s*\}?\s*(?:\[(?P<count>\d)\]\s*)?(?:\[(?P<default>[^\]]{0,200})\]\s*)?
    | \\[gex]?def\s*(?P<defined>\\[a-zA-Z]+)\s*(?P<pattern>(?:\#\d){0,9})\s*(?=\{)
    | \\let\s*(?P<alias>\\[a-zA-Z]+)\s*=?\s*(?=\\)""",
    re.VERBOSE,
)
_RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", strict=True))
_LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉ₜₙ", "0123456789tn", strict=True))


class UnreadableError(ValueError):
    """Why a formula has no reading."""


@dataclass(frozen=True)
class Token:
    """What a macro expands to has the span of the macro's use."""

    text: str
    start: int
    end: int


@dataclass(frozen=True)
class Macro:
    body: str
    count: int = 0
    default: str | None = None
    """The value of the first argument, where that is optional."""


def closing_brace(text: str, start: int) -> int | None:
    """The position after the brace that closes the one at `start`."""
    depth = 0
    for found in re.finditer(r"\\.|[{}]", text[start : start + MAX_CHARACTERS]):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        if depth == 0:
            return start + found.end()
    return None


def macro_definitions(text: str) -> Iterator[tuple[tuple[int, int], str, Macro]]:
    """Each with its place in the text and its name."""
    position = 0
    while found := _DEFINITION.search(text, position):
        position = found.end()
        if text.startswith("{", position):
            end = closing_brace(text, position)
            if end is None:
                position += MAX_CHARACTERS
                continue
            body = text[position + 1 : end - 1]
        elif command := re.compile(r"\\[a-zA-Z]+").match(text, position):
            body = command[0]
            end = command.end()
        else:
            continue
        if found["kind"] == "DeclareMathOperator":
            body = rf"\operatorname{{{body}}}"
        count = int(found["count"] or len(found["pattern"] or "") // 2)
        name = found["name"] or found["defined"] or found["alias"]
        yield (found.start(), end), name, Macro(body, count, found["default"])
        position = end


def tokens(latex: str, macros: Mapping[str, Macro]) -> list[Token]:
    """With every macro expanded."""
    if len(latex) > MAX_CHARACTERS:
        raise UnreadableError(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
    waiting = _split(latex)[::-1]
    done, expansions = list[Token](), 0
    while waiting:
        token = waiting.pop()
        if token.text not in macros:
            done.append(token)
            continue
        expansions += 1
        if expansions > MAX_EXPANSIONS:
            raise UnreadableError(f"{token.text} expands past the limit of {MAX_EXPANSIONS:,} macros")
        waiting += _expansion(token, macros[token.text], waiting, MAX_TOKENS - len(done))[::-1]
    return done


def _split(latex: str) -> list[Token]:
    found = []
    for match in _TOKEN.finditer(latex):
        word = match[0]
        if word in _RAISED or word in _LOWERED:
            texts = ["^", _RAISED[word]] if word in _RAISED else ["_", _LOWERED[word]]
        elif word == "½":
            texts = [r"\frac", "1", "2"]
        elif word.isspace():
            texts = [" "]
        else:
            texts = [word if word in "ℓϵϕ…′" else unicodedata.normalize("NFKC", word)]
        found += [Token(text, *match.span()) for text in texts]
    return found


def _expansion(use: Token, macro: Macro, waiting: list[Token], tokens_left: int) -> list[Token]:
    """`waiting` holds the tokens that follow, the next one last. The macro's arguments are taken from it."""
    arguments, end = [], use.end
    for number in range(macro.count):
        while waiting and waiting[-1].text == " ":
            waiting.pop()
        optional = number == 0 and macro.default is not None
        if optional and not (waiting and waiting[-1].text == "["):
            arguments.append([Token(t.text, use.start, use.end) for t in _split(macro.default or "")])
            continue
        if not waiting:
            raise UnreadableError(f"{use.text} lacks an argument")
        argument, end = _argument(waiting, "[]" if optional else "{}")
        arguments.append(argument)
    body: list[Token] = []
    for token in _split(macro.body):
        number = int(token.text[1]) if re.fullmatch("#[1-9]", token.text) else 0
        body += arguments[number - 1] if 0 < number <= len(arguments) else [Token(token.text, use.start, end)]
        if len(body) + len(waiting) > tokens_left:
            raise UnreadableError(f"{use.text} expands past the limit of {MAX_TOKENS:,} tokens")
    return body


def _argument(waiting: list[Token], pair: str) -> tuple[list[Token], int]:
    first = waiting.pop()
    if first.text != pair[0]:
        return [first], first.end
    depth, inside = 1, list[Token]()
    while waiting:
        token = waiting.pop()
        depth += (token.text == pair[0]) - (token.text == pair[1])
        if depth == 0:
            return inside, token.end
        inside.append(token)
    raise UnreadableError(f"a {pair[0]} is never closed")
