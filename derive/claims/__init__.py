"""What a text prints, judged against what follows from its model."""

from .verdicts import Counterexample, Repair, Verdict
from .verification import verify, verify_formula

__all__ = ["Counterexample", "Repair", "Verdict", "verify", "verify_formula"]
