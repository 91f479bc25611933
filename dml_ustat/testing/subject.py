"""The model under check, with a first fit that the checks compare theirs with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, LearnerOption
from ..base.model import Model
from ..base.results import Results
from ..errors import DataError, OptionError
from ..learners.probe import Probe
from .copies import on_rows, with_columns

_MOST_ROWS = 3_000
ONE_SPLIT: dict[str, Any] = {"n_rep": 1, "n_jobs": 1, "progress": False}


class Fault(Exception):
    """What a check found, and its likely cause."""


@dataclass(frozen=True)
class Subject:
    """A copy of the model with uneven weights, and its results under the `Probe`."""

    model: Model
    n_folds: int
    results: Results

    @property
    def folds(self) -> Array | None:
        """Each row's fold; None for a model that fits nothing."""
        folds = self.results.folds
        return None if folds is None else folds.to_numpy()[:, 0]

    def fit(self, model: Model, learner: LearnerOption | None = None) -> Results:
        """Fit another copy on the same folds."""
        return model.fit(learner or Probe(), folds=self.folds, **ONE_SPLIT)

    def refit(self, learner: LearnerOption | None = None, **columns: Array | None) -> Results:
        """Fit a fresh copy on the same folds, with some arrays of the sample changed."""
        return self.fit(with_columns(self.model, **columns), learner)


def make_subject(model: Model) -> Subject:
    """Fit the model, on a few thousand of its rows if those are enough for it."""
    nobs = model.sample.nobs
    if nobs > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(nobs, _MOST_ROWS, replace=False))
        try:
            return _first_fit(on_rows(model, rows))
        except Exception:  # a rare arm or stratum was lost; any other error comes again below
            pass
    return _first_fit(model)


def _first_fit(model: Model) -> Subject:
    # Uneven weights bring out a mistake that equal ones hide.
    factors = np.random.default_rng(0).uniform(0.7, 1.3, model.sample.nobs)
    model = with_columns(model, weights=model.sample.weights * factors)
    refusals = []
    for n_folds in (5, 4, 3, 2):  # few clusters allow few folds
        try:
            results = with_columns(model).fit(Probe(), n_folds=n_folds, **ONE_SPLIT)
        except (DataError, OptionError) as refusal:
            refusals.append(refusal)
            continue
        if not (np.isfinite(results.params) & np.isfinite(results.bse) & (results.bse > 0)).all():
            raise Fault(
                f"the estimates are {results.params.to_dict()} with standard errors "
                f"{results.bse.to_dict()}. The moment must be finite, and vary over the rows."
            )
        return Subject(model, n_folds, results)
    raise refusals[0]


def differ(a: ArrayLike, b: ArrayLike, *, rtol: float = 1e-9) -> bool:
    """Whether two arrays differ by more than rounding, on the scale of their largest value."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    if a.shape != b.shape:
        return True
    scale = np.abs(np.nan_to_num(a)).max(axis=0, initial=0)
    return not ((np.abs(a - b) <= rtol * scale) | (np.isnan(a) & np.isnan(b))).all()
