"""The model bases and their results."""
