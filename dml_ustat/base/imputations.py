"""A released path."""

from ..combine.pooling import PooledResults as PooledResults
