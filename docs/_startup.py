"""Run before each page's code, so that a warning is printed without the path of a cell."""

import warnings

warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
