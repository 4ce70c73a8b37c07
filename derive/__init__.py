"""From a spec to its algebra."""

from .derivation import Derivation, derive
from .read_spec import read_spec
from .source import SpecError
from .spec import Spec

__all__ = ["Derivation", "Spec", "SpecError", "derive", "read_spec"]
