"""A released path."""

from ..ustat.circumstances import InequalityResults as InequalityResults
