"""Debiased machine learning for economists, in the style of statsmodels.

Most users start from :mod:`dml_ustat.formula.api`. Names are imported on first use, so that a
worker process loads only what it needs.
"""

from importlib import import_module
from typing import Any

from . import errors
from ._version import __version__

_HOMES = {
    "AUC": "ustat.auc",
    "ATE": "effects.treatment",
    "ATT": "effects.treatment",
    "Atkinson": "ustat.entropy",
    "CASF": "generated.casf",
    "CVaR": "localized.quantile",
    "CausalUStatistic": "ustat.incomplete",
    "Expectile": "localized.quantile",
    "FirstStep": "generated.first_steps",
    "GeneralizedEntropy": "ustat.entropy",
    "GeneratedATE": "generated.effects",
    "GeneratedModel": "generated.model",
    "GeneratedPLR": "generated.effects",
    "Gini": "ustat.gini",
    "LATE": "effects.treatment",
    "LQTE": "localized.quantile",
    "LocalizedModel": "localized.model",
    "MissingUStatistic": "ustat.incomplete",
    "MomentModel": "base.moment",
    "Nuisance": "crossfit.nuisance",
    "PLIV": "effects.partially_linear",
    "PLR": "effects.partially_linear",
    "PairModel": "ustat.model",
    "PairwiseDifference": "selection.pairwise_difference",
    "ParametricStep": "generated.first_steps",
    "QTE": "localized.quantile",
    "Results": "base.results",
    "SampleSelection": "selection.sample_selection",
    "ScoreModel": "effects.score",
    "compare": "base.compare",
    "load": "_load",
    "table": "report.table",
}

__all__ = [*_HOMES, "datasets", "errors", "testing", "__version__"]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "testing"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"dml_ustat has no {name!r}. {errors.suggest(name, __all__)}")


def __dir__() -> list[str]:
    return sorted(__all__)
