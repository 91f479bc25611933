"""Summaries, tables, plots and saving."""
