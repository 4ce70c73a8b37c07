"""The commands, and the one place where an error becomes a message and an exit status.

Each command is the function `command` of its own module. It imports what is slow inside its body, so that
`affinery --help` answers at once.
"""

import os
import sys
from importlib import import_module

import typer

from .terminal import complain

COMMANDS = ("new", "list", "derive", "verify", "build", "price", "describe", "calibrate", "simulate")

app = typer.Typer(
    help="A compiler for interest-rate models: derive the algebra, verify a paper, emit a guarded pricer.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(lambda: None)
for _name in COMMANDS:
    # A formula may start with a minus sign, which verify must not take for an option.
    app.command(_name, context_settings={"ignore_unknown_options": _name == "verify"})(
        import_module(f".{_name}", __package__).command
    )


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 1 where a check fails, 2 for bad input."""
    try:
        app(arguments, prog_name="affinery")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(2)
    except ArithmeticError as error:  # a module failed the guard
        complain(str(error))
        sys.exit(1)
    except (ValueError, ImportError) as error:
        complain(str(error))
        sys.exit(2)
