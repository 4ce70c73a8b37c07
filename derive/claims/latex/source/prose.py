"""What the words around a display say of it. They can only make a refutation doubtful, or add a stated condition."""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache

from ..... import specs
from .atoms import read_atoms
from .chains import Chain, chains
from .document import Formula
from .tokens import UnreadableError

_APPROXIMATION = (
    r"approx\w*|roughly|(?:first|second|leading)[- ]order|Taylor|expansion|Euler|Milstein|discreti[sz]\w+|neglect\w*"
    r"|ignoring|(?:for|when|as|is|are|if) (?:very )?(?:small|large|short|long|close)\b(?![- ](?:rate|term|run))"
)
_REJECTION = r"incorrect\w*|wrong\w*|naive\w*|erroneous\w*|mistake\w*|tempting|would be|suppose instead"
_CONDITION = (
    r"solv\w+ for|such that|if and only if|iff|roots? of|maximum|maximi[sz]\w+|minimum|minimi[sz]\w+|provided that"
    r"|only (?:if|when)|requires?|chosen|choose|to match"
)
_SPECIAL_CASE = (
    r"at (?:maturity|expiry|expiration)(?=,|\s*$| we| this| it)"
    r"|(?:constant|deterministic|flat) (?:\w+[- ])?(?:rates?|curve)"
    r"|(?:rates?|curve) (?:is|are|were|was|stays?) (?:constant|deterministic|flat)"
    r"|(?:face value|notional|principal) (?:of )?(?:\d{2,}|\$[A-Z]\$)"
)
_OTHER_BOND = (
    r"defaultable|(?:risky|corporate|callable|convertible|indexed|inflation-linked) (?:[\w-]+ )?(?:bond|zero)s?"
)
_OTHER_UNITS = r"in per ?cent(?:age)?|in basis points"
_FORWARD_MEASURE = r"(?:forward|terminal)[- ](?:\w+[- ]){0,2}measures?|num[eé]raire"
_LIMIT = r"limit\w*|asymptotic\w*|\\to|\\rightarrow"
_TENDENCY = r"tends?|approach\w+|converges?|long[- ]run(?! (?:mean|level|average))|stationary|eventually"
_CONDITIONAL = (
    r"if|when\w*|case|without|absence|no|zero|vanish\w*|setting|set|suppos\w+|assum\w+|reduces?|simplif\w+|becomes?"
)
_KINDS = {
    "discount": r"(?<!log )(?<!log-)(?:bond|zero)s?[- ]prices?|price[^.]{0,40}(?:bond|zero)|discount f[au]\w+",
    "spot": r"yields?|spot rates?|zero rates?",
    "forward": r"instantaneous forward",
    "long_rate": r"long[- ](?:term |run )?(?:rate|yield)|asymptotic|limit\w*|infinite",
    "forward_drift": r"drift",
    "forward_volatility": r"volatility",
}
_OTHER_COMPOUNDING = r"relative|discounted|deflated|forward price|simple|simply|annually|libor|par|swap|"
_OTHER_COMPOUNDING += r"(?<!continuously )(?<!continuously-)compounded|log"


def _finds(pattern: str, text: str) -> str:
    found = re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE)
    return found[0] if found else ""


def sentence(formula: Formula) -> str:
    return f"{formula.before} {formula.after}"


def doubt(formula: Formula, remarks: str, takes_limit: bool, explicit: bool) -> str:
    """Why the text may not claim that a display holds as it stands.

    `explicit` says that it gives one quantity as a function of time, which is then no equation to solve.
    """
    lead, whole = f"{formula.before} {remarks}", f"{sentence(formula)} {remarks}"
    limiting = _LIMIT if explicit else f"{_LIMIT}|{_TENDENCY}"
    words = {
        "an approximation": _finds(_APPROXIMATION, whole),
        "a formula that it rejects": _finds(_REJECTION, whole),
        "true only by chance or by hypothesis": _finds("with probability|hypothesis", lead),
        "a special case": _finds(_SPECIAL_CASE, lead),
        "about another kind of bond": _finds(_OTHER_BOND, f"{lead} {formula.heading}"),
        "in other units": _finds(_OTHER_UNITS, whole),
        "an equation to solve": "" if explicit else _finds(_CONDITION, lead),
        "a limit": "" if takes_limit else _finds(limiting, lead),
    }
    return next((f'the text says "{word}", so it may be {kind}' for kind, word in words.items() if word), "")


def is_conditional(formula: Formula) -> bool:
    words = f"{formula.heading} {formula.paragraph[-300:]} {formula.after}"
    return bool(_finds(_CONDITIONAL, words.replace("zero-", "")))


def is_risk_neutral(formula: Formula) -> bool:
    marked = r"risk[- ]+(?:neutral|adjusted)|(?:martingale|pricing) measure|under (?:the measure )?\$[^$]{0,12}Q\}?\$"
    return bool(_finds(marked, sentence(formula))) and not is_real_world(formula)


def forward_measure(formula: Formula) -> str:
    """The date of the forward measure that the sentence or its heading speaks of, if any."""
    words = f"{sentence(formula)} {formula.heading}"
    if not _finds(_FORWARD_MEASURE, words):
        return ""
    dated = re.search(r"\$([A-Za-z])\$[- ]forward", words)
    return dated[1] if dated else "T"


def stated_choices(formula: Formula) -> Iterator[dict[str, str]]:
    """What the sentence says of a measure or a law, and the symbols may leave unsaid."""
    if is_risk_neutral(formula):
        yield {"unlabelled": "risk_neutral"}
    if date := forward_measure(formula):
        yield {"unlabelled": date}
    if _finds(r"unconditional\w*|stationary|steady[- ]state|ergodic|invariant", formula.before):
        yield {"date": "stationary"}


def calls_it_a_price_of_risk(formula: Formula) -> bool:
    """Of a symbol in the prose: "the price of risk $q$", or "let $q$ be the price of risk"."""
    words = r"(?:the |a )?(?:\w+ ){0,2}price of (?:[\w-]+ ){0,2}risk"
    before = re.search(rf"{words}(?:,| by| is)?\s*$", formula.before)
    return bool(before or re.match(rf"[\s,]*(?:is|be|denotes?|for) {words}", formula.after))


def is_real_world(formula: Formula) -> bool:
    return bool(_finds(r"real[- ]world|physical|objective|historical|actual|true", formula.before))


def shock_law(formula: Formula) -> str:
    words = f"{formula.paragraph[-300:]} {formula.latex} {formula.after}"
    kinds = {
        "a mixture": "mixture",
        "discrete": "binomial|Bernoulli|with probability",
        "normal": "normal(?:ly)?|Gaussian|NID",
    }
    return next((kind for kind, pattern in kinds.items() if _finds(pattern, words)), "")


def is_explained(formula: Formula) -> bool:
    """Whether its sentence goes on to say what its symbols mean."""
    return bool(re.match(r"[\s,]*([Ww]here|[Ww]ith)\b", formula.after))


def defines(formula: Formula) -> bool:
    return bool(_finds(r"defin\w+|denot\w+|let|write|introduc\w+|where|with|put|set", formula.before))


def calls_it(formula: Formula, function: str, discrete: bool = False) -> bool:
    """Whether the sentence speaks of a quantity of the claims language, and of no other compounding."""
    if discrete and function == "forward":  # texts differ on whether its period starts or ends at n
        return False
    words = re.sub(r"\$[^$]*\$", "x", sentence(formula))
    return bool(function in _KINDS and _finds(_KINDS[function], words) and not _finds(_OTHER_COMPOUNDING, words))


def option_kinds(formula: Formula, symbol: str) -> list[str]:
    """Whether a price is said to be that of a call or a put on a zero, by its symbol or else by its sentence."""
    if _finds(r"futures|cap(?:let)?s?|floor(?:let)?s?|swaptions?|American|forward price", f"{formula.before} {symbol}"):
        return []
    named = [kind for kind, pattern in (("call", "(?:ZB)?C|call"), ("put", "ZBP|put")) if _finds(pattern, symbol)]
    return named or [kind for kind in ("call", "put") if _finds(f"{kind}s?", formula.paragraph[-400:])]


def inline_conditions(formula: Formula) -> Iterator[Chain]:
    """The inequalities and limits of its sentence, and the equations that it or the heading gives as conditions."""
    for words in (formula.heading, formula.before, formula.after):
        for found in re.finditer(r"\$([^$]+)\$|\\\((.+?)\\\)", words):
            lead = words[max(found.start() - 60, 0) : found.start()]
            supposed = words is formula.heading or _finds(f"{_CONDITIONAL}|for|with|at|tak\\w+|let\\w*|put\\w*", lead)
            latex, is_start = found[1] or found[2], words is formula.after or _finds(r"start\w*|from", lead)
            if is_start and re.match(r"\s*n\s*=", latex):  # where a recursion starts is no condition on it
                continue
            with suppress(UnreadableError):
                stated = chains(read_atoms(latex, formula.macros))
                yield from (chain for chain in stated if chain.signs and (supposed or "=" not in chain.signs))


@cache
def _model_names() -> frozenset[str]:
    """The surnames and initials by which the shipped models go."""
    found = set()
    for stem, path in specs.models().items():
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        first = stem.partition("_")[0]
        authors = re.findall(r"[A-Z][a-z]+", str(table.get("source", "")).partition("(")[0])
        found |= {author for author in authors[:1] if author in table.get("title", "") or author.lower() in stem}
        initials = "".join(re.findall(r"([A-Z])[a-z]+", f"{table.get('title')} {table.get('source')}"))
        found |= {first.upper()} if len(first) > 2 and first.upper() in initials else set()
    return frozenset(found)


def models_named(formula: Formula, own_words: Collection[str]) -> dict[str, bool]:
    """The shipped models that the sentence or else a heading names, each with whether `own_words` names it too."""
    for words in (formula.before, *formula.headings):
        if named := [word for word in re.findall(r"[A-Z][A-Za-z]+", words) if word in _model_names()]:
            return {word: word in own_words for word in named}
    return {}
