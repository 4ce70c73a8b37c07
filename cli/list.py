"""`affinery list`."""

from typing import Annotated

import typer

from .terminal import Format, show


def command(format: Annotated[Format, typer.Option(help="How to print the list.")] = Format.table) -> None:
    """Show the shipped models."""
    import tomllib

    from .. import specs

    rows = []
    for name, path in specs.models().items():
        data = tomllib.loads(path.read_text("utf-8"))
        kind = "forward-rate" if "forward" in data else "affine" if data.get("affine", True) else "not affine"
        rows.append({"model": name, "time": data["time"], "kind": kind, "title": data["title"]})
    show(rows, format)
