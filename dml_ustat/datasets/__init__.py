"""Real data sets, and simulation designs with known truth."""

from .designs import simulate
from .real import describe, load

__all__ = ["describe", "load", "simulate"]
