"""What programs may rely on. A name, an argument or a flag may be added here, but never withdrawn."""

import importlib
import inspect
from pathlib import Path

import typer

from affinery.cli.app import app
from affinery.generated import cir

PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...) for p in parameters]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def members(prefix, cls):
    for name in sorted({*dir(cls), *getattr(cls, "__annotations__", ())}):
        if not name.startswith("_") and not hasattr(Warning, name):
            member = getattr(cls, name, None)
            method = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{prefix}.{name}{arguments(member) if method else ''}"


def surface():
    for package in ("analytics", "cli", "codegen", "derive", "specs"):
        module = importlib.import_module(f"affinery.{package}")
        for name in sorted(module.__all__):
            value = getattr(module, name)
            yield f"{package}.{name}{arguments(value) if inspect.isfunction(value) else ''}"
            if inspect.isclass(value) and name not in ("Derivation", "Spec"):  # what those two hold is internal
                yield from members(f"{package}.{name}", value)
    yield from members("generated.cir.Model", cir.Model)
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(["affinery", name, *sorted(flag for p in command.params for flag in p.opts if flag[0] == "-")])


def test_the_public_surface_is_as_pinned():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
