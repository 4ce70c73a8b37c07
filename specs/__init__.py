"""The shipped model specs and claims files."""

from pathlib import Path

__all__ = ["models", "papers"]


def _catalogue(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / folder).glob("*.toml"))}


def models() -> dict[str, Path]:
    """The spec of each shipped model, by name."""
    return _catalogue("models")


def papers() -> dict[str, Path]:
    """The claims file of each shipped text, by name."""
    return _catalogue("papers")
