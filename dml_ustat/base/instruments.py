"""A released path."""

from ..effects.anderson_rubin import IVResults as IVResults
