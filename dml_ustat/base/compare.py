"""A released path."""

from ..combine.comparison import Comparison as Comparison
