"""The model bases and their results."""

from .._moved import moved_from

__getattr__ = moved_from(__name__)
