"""Nuisance functions: their declaration, their learners, their evaluation and their scores."""
