"""From a derivation to a guarded module."""

from .driver import Compiled, build, compile_model, is_current, load
from .guard.report import GuardError

__all__ = ["Compiled", "GuardError", "build", "compile_model", "is_current", "load"]
