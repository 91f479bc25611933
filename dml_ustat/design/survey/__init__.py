"""A sampling design: as the user states it, and as read from the data."""

from .statement import Survey

__all__ = ["Survey"]
