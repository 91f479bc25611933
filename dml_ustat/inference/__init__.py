"""Solving a moment, variances under a design, and combining splits."""
