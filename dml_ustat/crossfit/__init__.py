"""Folds, the store of fits, and the workers that make them."""

import lazy_loader

_RELEASED = ["nuisance"]
__getattr__ = lazy_loader.attach(__name__, _RELEASED)[0]
