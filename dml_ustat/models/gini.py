"""A released path."""

from ..ustat.gini import GiniResults as GiniResults
