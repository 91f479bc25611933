"""The Record: all that a fit produced, as plain data."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from .._types import Array
from .._version import __version__
from ..errors import EstimationError, show
from ..inference.estimate import Estimate
from ..inference.survey import Survey

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "scikit-learn", "lightgbm", "statsmodels")
_FEW_CLUSTERS = 30  # the usual rule of thumb for normal critical values


@dataclass(frozen=True)
class Stacked:
    """Estimates (splits x parameters) and influence values (splits x rows x parameters)."""

    names: list[str]
    params: Array
    influence: Array

    def split(self, split: int) -> Estimate:
        """Return one split's estimate."""
        return Estimate(self.names, self.params[split], self.influence[split])

    def splits(self) -> list[Estimate]:
        """Return every split's estimate."""
        return [self.split(s) for s in range(len(self.params))]


def stack(estimates: Sequence[Estimate]) -> Stacked:
    """Collect the splits, and refuse any that is not a number."""
    names = [str(name) for name in estimates[0].names]
    params = np.array([e.params for e in estimates])
    influence = np.array([e.influence for e in estimates])
    sound = np.isfinite(params).all(axis=0) & np.isfinite(influence).all(axis=(0, 1))
    if not sound.all():
        raise EstimationError(
            f"The estimate or variance of {show(np.array(names)[~sound])} is not finite. Check "
            "for extreme values in the data and for predictions that the moment divides by."
        )
    return Stacked(names, params, influence)


@dataclass(frozen=True)
class Record:
    """`meta` holds JSON values, `arrays` a model's own numbers and `parts` further estimates."""

    main: Stacked
    survey: Survey
    index: Any
    meta: dict[str, Any]
    arrays: dict[str, Array] = field(default_factory=dict)
    parts: dict[str, Stacked] = field(default_factory=dict)
    folds: Array | None = None
    predictions: dict[str, Array] = field(default_factory=dict)

    @property
    def cautions(self) -> list[str]:
        """The doubts about the estimate."""
        cluster, found = self.survey.cluster, list(self.meta["cautions"])
        if cluster is not None and (count := cluster.max() + 1) < _FEW_CLUSTERS:
            found.append(f"With {count} clusters, normal intervals are likely too short.")
        return found

    def derive(self, title: str, main: Stacked, **meta: Any) -> Record:
        """Return the record of other estimates from the same rows and fits, cautions included."""
        blank: dict[str, Any] = {"facts": {}, "notes": [], "beside": {}, "null": {}, "limits": {}}
        meta = {**self.meta, "title": title, **blank, **meta}
        return replace(self, main=main, meta=meta, arrays={}, parts={})


@cache
def _versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in _LIBRARIES}
    return {"dml_ustat": __version__, "python": platform.python_version(), **found}


def library_versions() -> dict[str, str]:
    """Return the versions of all that can affect the digits."""
    return dict(_versions())
