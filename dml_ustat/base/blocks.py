"""A released path."""

from ..ustat.blocks import Side as Side
