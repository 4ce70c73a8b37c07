"""Yield files and their statistics."""
