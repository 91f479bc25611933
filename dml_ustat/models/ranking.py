"""A released path."""

from ..ustat.ranking import RankingResults as RankingResults
