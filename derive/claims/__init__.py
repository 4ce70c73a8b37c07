"""Judging what a text prints."""
