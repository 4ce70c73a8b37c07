"""What a text prints, judged against what follows from its model."""

from .latex.display import Display
from .verdicts import Counterexample, Repair, Verdict
from .verification import verify, verify_formula

__all__ = ["Counterexample", "Display", "Repair", "Verdict", "verify", "verify_formula"]
