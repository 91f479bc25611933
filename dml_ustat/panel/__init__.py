"""Difference in differences with staggered adoption (Callaway and Sant'Anna 2021)."""

from .did import DID

__all__ = ["DID"]
