"""Yield files as their publishers lay them out, and the statistics of what they hold."""

from .components import principal_components
from .plots import plot_yields
from .reading import read_yields
from .sampling import resample
from .statistics import describe_yields
from .zeros import read_curve, zero_yields

__all__ = [
    "describe_yields",
    "plot_yields",
    "principal_components",
    "read_curve",
    "read_yields",
    "resample",
    "zero_yields",
]
