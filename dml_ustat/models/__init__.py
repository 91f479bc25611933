"""The estimators: one model or close family per file."""
