"""A released path."""

from ..selection.results import SelectionResults as SelectionResults
