"""Partially linear models and mean effects (Chernozhukov et al. 2018)."""
