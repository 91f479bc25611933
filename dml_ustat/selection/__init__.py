"""Sample selection (Pan and Zhang 2024; Escanciano and Terschuur 2025, 7.2)."""

from .pairwise_difference import PairwiseDifference
from .sample_selection import SampleSelection

__all__ = ["PairwiseDifference", "SampleSelection"]
