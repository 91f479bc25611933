"""Quantile, tail and expectile effects (Kallus, Mao and Uehara 2024)."""
