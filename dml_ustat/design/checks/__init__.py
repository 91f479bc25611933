"""Refusals and warnings about a formula and its sample."""
