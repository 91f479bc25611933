"""A released path."""

from ..generated.second_step import SecondStep as SecondStep
