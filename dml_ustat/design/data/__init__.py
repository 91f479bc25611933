"""From a frame's columns to clean arrays."""
