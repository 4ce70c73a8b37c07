"""How names are spelt, and which are taken."""

import keyword
import re
import unicodedata

from ..files.keywords import as_written

MAX_LENGTH = 64

_NOTATION = "t m dt dm A B exp log sqrt curve"
_RESULTS = """
    short_rate long_rate coefficients discount spot forward forward_volatility forward_drift option_variance futures
    zero_option
"""
_METHODS = "tau expiry maturity strike kind measure horizon loading state len zip sum max min abs range"
RESERVED = frozenset((_NOTATION + _RESULTS).split())
"""The notation of specs and claims, and the results that a claim must get from the engine and not from the spec."""

ARGUMENTS = frozenset(_METHODS.split())
"""A state cannot take one of these either, since methods take the state by keyword beside them."""


def canonical(name: str) -> str:
    """The one spelling of a name: `σ₁`, `𝜎1` and `sigma1` are the same, and so are `lambda_` and `lambda`."""
    return as_written(_in_latin(name))


def _in_latin(name: str) -> str:
    return name if name.isascii() else "".join(map(_spelt_out, unicodedata.normalize("NFKC", name)))


def _spelt_out(letter: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(letter, ""))
    if not found:
        return letter
    word = found[2].lower().replace("lamda", "lambda")
    return word.capitalize() if found[1] == "CAPITAL" else word


def is_name(name: str) -> bool:
    return name.isidentifier() and name[0].isalpha() and len(name) <= MAX_LENGTH


def module_name(stem: str) -> str:
    """A name that can be imported, for a spec whose file may be called `My model-2.toml`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", _in_latin(stem)) if not unicodedata.combining(c))
    name = "_".join("".join(c if f"a{c}".isidentifier() else " " for c in plain).split())
    name = unicodedata.normalize("NFKC", name if name[:1].isalpha() else f"model_{name}".rstrip("_"))
    return f"{name}_" if keyword.iskeyword(name) else name
