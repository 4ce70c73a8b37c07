"""The parameter file: what `calibrate` writes, and what `price`, `simulate` and `build` read.

version = 1
model = "vasicek"

[parameters]
kappa = 0.21
lambda = -0.3
Phi = [[0.98, 0.01], [0, 0.9]]     # an array, or its entries: Phi1_2 = 0.01

[state]            # optional: today's state
r = 0.031

[fit]              # optional: a record of how the numbers were found
method = "panel"
"""

import os
import re
import sys
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import tomli_w

from .atomic import write_text
from .decoding import in_latin, read_text
from .keywords import as_keyword, as_known, as_written
from .settings import SCHEDULES, Value, entries
from .settings import require_known as require_known

VERSION = 1
LIMIT = 1_000_000
"""The largest file that is read, in bytes."""

_TYPESET = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2013", "-") | dict.fromkeys("\u00a0\u2009\u202f", " "))
_POWER = re.compile(r"(?<=\d) ?[×·⋅*x] ?10(\^-?\d+|⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", "^")
_KEY = re.compile(r"(?<!\w)\w{1,100}(?= *=)")
_QUOTED = re.compile(r'''("""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*)''', re.DOTALL)


@dataclass(frozen=True)
class ParameterFile:
    """Parameters and state by keyword (`lambda_`, not `lambda`), in the model's own units."""

    model: str | None
    parameters: Mapping[str, Value]
    state: Mapping[str, Value] = field(default_factory=dict)
    fit: Mapping[str, Any] = field(default_factory=dict)

    def check(self, source: object, model: str, parameters: Collection[str], states: Collection[str]) -> None:
        """Raise `ValueError` unless the file, read from `source`, suits a model with this name and these keywords."""
        # Models share names such as `sigma` that differ in meaning, so the names alone prove nothing.
        if self.model is not None and self.model.strip().casefold() != model.casefold():
            raise ValueError(
                f"{source}: holds parameters of {self.model!r}, not of {model!r}; "
                "to use them all the same, delete its `model` line"
            )
        # The model judges the shape of a whole array, and how many steps its knots allow.
        stepped = [name.removesuffix("_knots") for name in self.parameters if name.endswith("_knots")]
        steps = [step for name in stepped for step in entries(name, self.parameters)]
        single = [name for name in self.parameters if name not in steps and not name.endswith(SCHEDULES)]
        for names, known, kind in ((single, parameters, "parameter"), (list(self.state), states, "state")):
            scalars = [as_known(name, known) for name in names if not entries(name, known)]
            require_known(scalars, known, f"{source}: {model} has no {kind}")


def in_ascii(text: str) -> str:
    """Replace the minus signs, spaces and powers of ten that come with numbers copied from a paper."""
    return _POWER.sub(lambda power: "e" + power[1].translate(_LOWERED), text.translate(_TYPESET))


def read_parameters(path: str | os.PathLike[str]) -> ParameterFile:
    """Read a parameter file. Anything wrong with it raises `ValueError`, with the place and the cause."""
    table = _parse(read_text(path, LIMIT), path)
    version = table.get("version", 1)
    if type(version) is not int or version < 1:
        raise ValueError(f"{path}: `version` must be a whole number from 1, not {version!r}")
    if version > VERSION:
        raise ValueError(f"{path}: has version {version}, and this Affinery reads up to {VERSION}; upgrade it")
    if "parameters" not in table:
        raise ValueError(f"{path}: has no [parameters] table")
    if "kernel" in table:
        raise ValueError(f"{path}: is a model's spec, not a parameter file")
    require_known(table, ("version", "model", "parameters", "state", "fit"), f"{path}: unknown key")
    if not isinstance(table.get("model", ""), str):
        raise ValueError(f"{path}: `model` must be a name in quotes")
    for section in ("parameters", "state", "fit"):
        if not isinstance(table.setdefault(section, {}), dict):
            raise ValueError(f"{path}: `{section}` must be a table, written [{section}]")
    parameters, state = (_numbers(table[section], f"{path}: [{section}]") for section in ("parameters", "state"))
    return ParameterFile(table.get("model"), parameters, state, table["fit"])


def write_parameters(path: str | os.PathLike[str], contents: ParameterFile) -> None:
    """Write a parameter file atomically. Numbers keep every digit."""
    table: dict[str, Any] = {"version": VERSION} | ({"model": contents.model} if contents.model else {})
    table["parameters"] = {as_written(name): value for name, value in contents.parameters.items()}
    if contents.state:
        table["state"] = {as_written(name): value for name, value in contents.state.items()}
    if contents.fit:
        table["fit"] = contents.fit
    write_text(path, tomli_w.dumps(_storable(table)))


def _parse(text: str, path: object) -> dict[str, Any]:
    """TOML as a person may have typed or pasted it: with curly quotes, typeset numbers and bare Greek keys."""
    pieces = _QUOTED.split(text if '"' in text else text.replace("“", '"').replace("”", '"'))
    pieces[::2] = (
        _KEY.sub(lambda key: key[0] if key[0].isascii() else f'"{key[0]}"', in_ascii(p)) for p in pieces[::2]
    )
    try:
        return tomllib.loads("".join(pieces))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:200]
        odd = re.search(r"= *\S?(?:\d+,\d|\.\d|[\d.]+ ?%)", line)
        raise ValueError(
            f"{path}: is not valid TOML: {error}{'; write numbers like 0.04' if odd else ''}\n    {line}"
        ) from None


def _value(value: object, place: str, depth: int = 0) -> Value:
    if isinstance(value, list) and depth < 2:
        return [_value(entry, place, depth + 1) for entry in value]
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"{place} must be a finite number, or a vector or matrix of them, not {value!r:.60}")
    return float(value)


def _numbers(table: Mapping[str, Any], place: str) -> dict[str, Value]:
    numbers: dict[str, Value] = {}
    for name, value in table.items():
        # A raised 2 is a square, and must not make σ² into sigma2.
        key = as_keyword(name if re.search("[²³]", name) else in_latin(name))
        if key in numbers:
            raise ValueError(f"{place} gives {as_written(key)} twice")
        numbers[key] = _value(value, f"{place} {name}")
    return numbers


def _storable(value: Any) -> Any:
    """A record in TOML's own types. An undecodable file name brings lone surrogates, which UTF-8 cannot hold."""
    if isinstance(value, Mapping):
        return {_storable(str(key)): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_storable, value))
    if isinstance(value, float):
        return float(value)
    return value if isinstance(value, int) else str(value).encode(errors="replace").decode()
