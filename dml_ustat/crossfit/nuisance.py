"""A released path."""

from ..nuisance.fitted import Fitted as Fitted
