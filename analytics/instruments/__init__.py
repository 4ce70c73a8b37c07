"""Bonds, caps, swaptions and hedges."""
