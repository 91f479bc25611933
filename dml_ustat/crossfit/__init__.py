"""Folds, learners and the store of fits. Only this layer fits learners."""
