"""`affinery new`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..terminal import note


class Kind(StrEnum):
    discrete = "discrete"
    continuous = "continuous"
    forward = "forward"


def command(
    name: Annotated[Path, typer.Argument(help="The model's name, or the path of its spec.")] = Path("my_model"),
    kind: Annotated[Kind, typer.Option(help="Discrete or continuous time, or a forward-rate model.")] = Kind.discrete,
) -> None:
    """Write a commented starter spec, which builds as it stands."""
    import shlex

    from ... import specs

    path = specs.new(name, kind.value)
    print(path)
    note(f"Edit it, then run: affinery build {shlex.quote(str(path))}")
