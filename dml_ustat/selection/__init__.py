"""Sample selection (Pan and Zhang 2024; Escanciano and Terschuur 2025, 7.2)."""
