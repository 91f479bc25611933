"""Quantile, tail and expectile effects (Kallus, Mao and Uehara 2024)."""

from .localized_model import LocalizedModel
from .quantile import LQTE, QTE, CVaR, Expectile

__all__ = ["LQTE", "QTE", "CVaR", "Expectile", "LocalizedModel"]
