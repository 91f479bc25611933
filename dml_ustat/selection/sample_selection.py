"""Locally robust sample selection (Pan and Zhang 2024, 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.moment import fold_by_fold
from ..base.plan import Plan
from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..design.sample import survey_of
from ..inference.estimate import Estimate
from ..inference.solve import solve
from .model import Selection
from .smoother import Smoother

_FULL_SAMPLE = Key("propensity", 0, frozenset())


class SampleSelection(Selection):
    """A linear outcome equation with a machine-learned selection equation.

    The formula is ``y ~ regressors | propensity(selected ~ predictors)``. The outcome is ignored
    where ``selected`` is 0. Without a predictor that is no regressor, the slopes are identified
    only if selection is not a function of one linear index. The nuisance is ``propensity``, and
    ``plugin`` is Robinson's estimate without correction or cross-fitting.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    bandwidth : float, optional
        Of the Gaussian smoother, on the scale of the propensity. By default
        ``2 sd(P) n^(-1/5)`` over the selected training rows.
    """

    _title = "Sample selection: locally robust estimator"

    def _smoothing(self, p: Array, rows: Array) -> float:
        return self.bandwidth or super()._smoothing(p, rows)

    def _fit_nuisances(self, store: Store) -> None:
        store.fit(self._all_keys(store), everywhere=[_FULL_SAMPLE])

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        def read(key: Key) -> Array:
            p, fit = self._outside(store, key)
            return np.column_stack([p, fit.term_slope(p), fit.residuals])

        columns = store.stitch(store.fold_keys("propensity", split), read)
        (p, slope, y), x, d = columns[:, :3].T, columns[:, 3:], self._d

        def rows(params: Array) -> Array:
            return x * (p * (d * (y - x @ params) - p * slope * (d - p)))[:, None]

        survey, names, folds = survey_of(self.sample), self.param_names, fold_by_fold(plan, split)
        jacobian = -(x.T * (survey.weights * p * d)) @ x / len(x)
        estimate = solve(rows, self._start(names), survey, names, folds=folds, jacobian=jacobian)
        estimate.stats["bandwidth"] = self._smoothing(p, self._selected)
        return estimate

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        p, w = store.predict(_FULL_SAMPLE).clip(0, 1), self.sample.weights
        left = self._table - Smoother(p, self._table, w, self._smoothing(p, np.ones(len(p), bool)))(
            p
        )
        root = np.sqrt(w)
        robinson = np.linalg.lstsq(
            left[:, 1:] * (p * root)[:, None], left[:, 0] * root, rcond=None
        )[0]
        findings.meta["beside"] = {"plug-in": robinson.tolist()}
