"""Debiased U-statistics (Escanciano and Terschuur 2025)."""

from .auc import AUC
from .blocks import Side, all_pairs
from .entropy import Atkinson, GeneralizedEntropy
from .gini import Gini
from .missing_and_causal import CausalUStatistic, MissingUStatistic
from .pair_model import PairModel, RowMeans
from .sums import kernel_sums

__all__ = [
    "AUC", "Atkinson", "CausalUStatistic", "GeneralizedEntropy", "Gini", "MissingUStatistic",
    "PairModel",
    # For the other families.
    "RowMeans", "Side", "all_pairs", "kernel_sums",
]  # fmt: skip
