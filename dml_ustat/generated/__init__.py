"""Generated regressors (Escanciano and Pérez-Izquierdo 2026)."""
