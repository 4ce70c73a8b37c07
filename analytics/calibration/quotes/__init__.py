"""Fits to the quotes of bond options, caps and swaptions."""
