"""Debiased U-statistics (Escanciano and Terschuur 2025)."""
