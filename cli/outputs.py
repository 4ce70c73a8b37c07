"""A command's output file: its check before the work, and its writing after."""

import io
import os
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from pathlib import Path

from ..files.atomic import write_text
from .terminal import Format, note


def check_output(option: str, out: Path | None, inputs: Iterable[str | Path]) -> None:
    """Refuse a folder, and a file that the command reads."""
    if out is None or not out.exists():
        return
    if out.is_dir():
        raise ValueError(f"{option}: {out} is a folder; give a file's name")
    if any(os.path.exists(path) and out.samefile(path) for path in inputs):
        raise ValueError(f"{option}: {out} is an input of this command, and would be overwritten")


def deliver(show: Callable[[Format], None], format: Format | None, out: Path | None) -> None:
    """Send what `show` prints to the terminal, or to a file whose suffix may choose the format."""
    if out is None:
        show(format or Format.table)
        return
    with redirect_stdout(io.StringIO()) as text:
        show(format or {".csv": Format.csv, ".json": Format.json}.get(out.suffix.lower(), Format.table))
    write_text(out, text.getvalue())
    note(f"wrote {out}")
