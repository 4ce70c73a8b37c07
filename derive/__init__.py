"""From a spec to its algebra."""

from .claims import Verdict, verify, verify_formula
from .derivation import Derivation, derive
from .facts import fact_sheet
from .read_spec import read_spec
from .sheet import FactSheet
from .source import SpecError
from .spec import Spec

__all__ = [
    "Derivation",
    "FactSheet",
    "Spec",
    "SpecError",
    "Verdict",
    "derive",
    "fact_sheet",
    "read_spec",
    "verify",
    "verify_formula",
]
