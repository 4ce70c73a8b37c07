"""Fits to the quotes of bond options, caps and swaptions."""

from .fitting import QuoteFit as QuoteFit  # earlier versions pickled it under this path
