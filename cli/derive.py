"""`affinery derive`: show a model's algebra."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..files.atomic import write_text
from .terminal import note, printable


class Notation(StrEnum):
    text = "text"
    latex = "latex"
    json = "json"


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A shipped model's name, or a spec's path.")],
    format: Annotated[Notation, typer.Option(help="How to print the formulas.")] = Notation.text,
    html: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write a self-contained page as well, with curves and the guard's errors."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Processor time for the algebra. What it cuts short is listed.")
    ] = 30.0,
) -> None:
    """Show what follows from a model: pricing equations, closed forms, rates, volatilities and moments."""
    from ..derive import fact_sheet

    sheet = fact_sheet(model, time_limit=time_limit)
    if format is Notation.json:
        print(json.dumps(sheet.as_json(), indent=2))
    else:
        print(sheet.as_latex() if format is Notation.latex else printable(str(sheet)))
    if html:
        from .reports import fact_sheet_page

        note(f"{sheet.name}: comparing the pricer with mpmath")
        write_text(html, fact_sheet_page(model, sheet))
        note(f"wrote {html}")
