"""The base for a moment function of one row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._types import Array
from ..crossfit.nuisance import Fitted
from ..crossfit.store import Store
from ..design.sample import Sample, survey_of, take
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..inference.solve import solve
from .model import Model
from .plan import Plan
from .trial import as_moments, checked, few_rows, mock_fits, trying


class MomentModel(Model):
    """A parameter defined by ``E[moment(params, row, nuisances)] = 0``.

    A subclass gives :meth:`nuisances` and :meth:`moment`. A linear moment is solved exactly,
    another numerically, and more moments than parameters by iterated efficient GMM.

    Attributes
    ----------
    param_names : list of str
        By default the treatment columns.
    start_params : array, optional
        Where a numerical search begins; by default at zero.
    """

    start_params: Any = None

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        """Evaluate the moment function.

        Parameters
        ----------
        params : ndarray, shape (p,)
        sample : Sample
        fitted : mapping
            Out-of-fold predictions by nuisance name. ``fitted.at(name, features)`` evaluates a
            nuisance at other points.

        Returns
        -------
        ndarray, shape (n,) or (n, q) with q >= p
            Unweighted: the base applies the weights.
        """
        raise NotImplementedError(f"{type(self).__name__} must define moment().")

    def _unknowns(self) -> Sequence[str]:
        """Name what the moment is solved for, when the parameters are functions of that."""
        return self.param_names

    def _trial(self, store: Store) -> None:
        rows, names = few_rows(self.sample), self._unknowns()
        with trying("moment"):
            values = self.moment(
                self._start(names), take(self.sample, rows), mock_fits(store, rows)
            )
        as_moments("moment", values, len(rows), names)

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        return self._solve(store.fitted(split), fold_by_fold(plan, split))

    def _solve(self, fitted: Fitted, folds: Array | None) -> Estimate:
        sample, names = self.sample, self._unknowns()
        rows = checked("moment", lambda p: self.moment(p, sample, fitted), sample.nobs, names)
        start, metric = self._start(names), self._metric(fitted)
        return solve(rows, start, survey_of(sample), names, folds=folds, metric=metric)

    def _metric(self, fitted: Fitted) -> Array | None:
        """Return a root of the GMM weight matrix, or None to have it estimated."""
        return None


def fold_by_fold(plan: Plan, split: int) -> Array | None:
    """Return the folds under DML1, and None under DML2."""
    if plan.method != "dml1":
        return None
    if plan.splits.count == 1:
        raise OptionError("method='dml1' solves each fold apart. Pass folds with the predictions.")
    return plan.splits.folds(split)
