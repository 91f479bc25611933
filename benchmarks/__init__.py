"""Simulations and timings. Run one from the project's root: ``python -m benchmarks.coverage``."""
