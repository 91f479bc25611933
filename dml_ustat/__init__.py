"""Debiased machine learning for economists, in the style of statsmodels.

Most users start from :mod:`dml_ustat.formula.api`. The public names are listed in
``__init__.pyi`` and imported on first use, so that a worker process loads only what it needs.
"""

from importlib import import_module

import lazy_loader

from ._version import __version__
from .errors import suggest

_public, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*_names, "__version__"]


def __getattr__(name: str) -> object:
    if name in _names:
        return _public(name)
    if name in ("base", "models"):  # they hold released paths
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"dml_ustat has no {name!r}. {suggest(name, __all__)}")
