"""How names are spelt, and which are taken."""

import keyword
import re
import unicodedata

MAX_LENGTH = 64

_NOTATION = "t m dt dm A B exp log sqrt"
_PRICER = """
    self curve name time period affine gaussian has_jumps needs_curve states shocks domains parameters initial
    state_bounds replace short_rate drift volatility to_unit_volatility from_unit_volatility coefficients discount
    spot forward forward_volatility forward_drift option_variance futures zero_option transform transition moments
    coefficient_gradients transition_gradients discount_gradient zero_option_gradient steps long_rate cgf
    np math float int bool str dict tuple type property cached_property ClassVar ArrayLike Any Array Decimal Mapping
"""
_METHODS = "tau expiry maturity strike kind measure horizon loading state len zip sum max min abs range"
RESERVED = frozenset((_NOTATION + _PRICER).split())
"""The notation of specs and claims, and what a pricer's class holds or refers to."""

ARGUMENTS = frozenset(_METHODS.split())
"""A state cannot take one of these either, since methods take the state by keyword beside them."""


def canonical(name: str) -> str:
    """The one spelling of a name: `σ₁`, `𝜎1` and `sigma1` are the same, and so are `lambda_` and `lambda`."""
    if not name.isascii():
        name = "".join(map(_spelt_out, unicodedata.normalize("NFKC", name)))
    return name[:-1] if name.endswith("_") and keyword.iskeyword(name[:-1]) else name


def _spelt_out(letter: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(letter, ""))
    if not found:
        return letter
    word = found[2].lower().replace("lamda", "lambda")
    return word.capitalize() if found[1] == "CAPITAL" else word


def is_name(name: str) -> bool:
    return name.isidentifier() and name[0].isalpha() and len(name) <= MAX_LENGTH


def python_name(name: str) -> str:
    """The keyword by which a pricer takes a parameter or a state."""
    return f"{name}_" if keyword.iskeyword(name) else name


def module_name(stem: str) -> str:
    """A name that can be imported, for a spec whose file may be called `My model-2.toml`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", canonical(stem)) if not unicodedata.combining(c))
    name = "_".join("".join(c if f"a{c}".isidentifier() else " " for c in plain).split())
    return python_name(unicodedata.normalize("NFKC", name if name[:1].isalpha() else f"model_{name}".rstrip("_")))
