"""Checks for the author of a model."""

from .suite import check_model

__all__ = ["check_model"]
