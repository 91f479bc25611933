"""Several fits at once: comparisons, and Rubin's rules for multiple imputations."""
