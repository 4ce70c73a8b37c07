"""What can be known about an output file before the work that fills it."""

import os
from collections.abc import Iterable
from pathlib import Path


def check_output(option: str, out: Path | None, inputs: Iterable[str | Path]) -> None:
    """Refuse a folder, and a file that the command reads."""
    if out is None or not out.exists():
        return
    if out.is_dir():
        raise ValueError(f"{option}: {out} is a folder; give a file's name")
    if any(os.path.exists(path) and out.samefile(path) for path in inputs):
        raise ValueError(f"{option}: {out} is an input of this command, and would be overwritten")
