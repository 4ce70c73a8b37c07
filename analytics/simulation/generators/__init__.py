"""Tilley's generators, which have no spec: lognormal key yields, and a lognormal short rate."""
