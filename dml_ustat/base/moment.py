"""The base for a moment function of one row."""

from __future__ import annotations

from collections.abc import Mapping

from .._types import Array
from ..crossfit.step import Step
from ..design.sample import Sample
from ..inference.estimate import Estimate
from ..inference.solve import solve, whitener
from ..learners.named import Chosen
from ..nuisance.choice import sparse_where_many
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from ..nuisance.trial import as_moments, checked, few_rows, mock_fits, trying
from .model import Model
from .plan import Plan
from .specification import start_values, unknowns, written_for


class MomentModel(Model):
    """A parameter defined by ``E[moment(params, observation, nuisances)] = 0``.

    A subclass gives :meth:`nuisances` and :meth:`moment`. A linear moment is solved exactly,
    another numerically, and more moments than parameters by iterated efficient GMM.
    """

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

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array | None:
        """Give the derivative of a linear moment's weighted mean, to save finding it. Optional.

        Parameters
        ----------
        sample, fitted
            As in :meth:`moment`.

        Returns
        -------
        ndarray, shape (q, p), or None
            A subclass that changes the moment does not inherit it.
        """
        return None

    def moment_covariance(self, sample: Sample, fitted: Fitted) -> Array | None:
        """Give the matrix whose inverse weights more moments than parameters. Optional.

        Parameters
        ----------
        sample, fitted
            As in :meth:`moment`.

        Returns
        -------
        ndarray, shape (q, q), or None
            With None it is estimated. A subclass that changes the moment does not inherit it.
        """
        return None

    def _choose_learners(self, plan: Plan, steps: Mapping[str, Step]) -> dict[str, Chosen]:
        return sparse_where_many(super()._choose_learners(plan, steps), steps)

    def _fitted(self, store: NuisanceStore, split: int) -> Fitted:
        """Return what the moment reads."""
        return store.fitted(split)

    def _trial(self, store: NuisanceStore) -> None:
        rows = few_rows(self.sample)
        with trying("moment"):
            values = self.moment(start_values(self), self.sample.take(rows), mock_fits(store, rows))
        as_moments("moment", values, len(rows), unknowns(self))

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> Estimate:
        sample, names, fitted = self.sample, unknowns(self), self._fitted(store, split)
        jacobian, covariance = (
            getattr(self, hook)(sample, fitted) if written_for(self, hook, "moment") else None
            for hook in ("moment_jacobian", "moment_covariance")
        )
        return solve(
            checked("moment", lambda p: self.moment(p, sample, fitted), sample.nobs, names),
            start_values(self),
            sample.survey,
            names,
            folds=plan.dml1_folds(split),
            jacobian=jacobian,
            metric=None if covariance is None else whitener(covariance),
        )
