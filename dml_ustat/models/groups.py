"""A released path."""

from ..effects.groups import GroupResults as GroupResults
