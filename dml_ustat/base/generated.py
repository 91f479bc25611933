"""A released path."""

from ..generated.results import GeneratedResults as GeneratedResults
