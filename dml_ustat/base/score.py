"""Make a parametric score orthogonal (Chernozhukov et al. 2018, 2.2.1 and 2.2.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..crossfit.folds import deal, seed_of
from ..crossfit.store import Store
from ..design.sample import Sample, survey_of, take
from ..errors import EstimationError, choice
from ..numerics import Array
from ..numerics.estimate import Estimate
from ..numerics.riesz import penalised
from ..numerics.solve import solve, whitener
from .model import Model
from .moment import fold_by_fold
from .plan import Plan
from .trial import as_moments

_INNER_FOLDS = 4


class ScoreModel(Model):
    """A likelihood or GMM score with many nuisance coefficients, made orthogonal to them.

    A subclass gives :meth:`score` and :meth:`preliminary`. On each fold's training rows the base
    differentiates the score numerically and finds, by a cross-validated lasso, the combination
    of its columns that does not react to the coefficients. No learner is used.

    Attributes
    ----------
    construction : {"likelihood", "gmm"}
        "likelihood": the columns of the score are the derivatives of a criterion in the
        parameters, then in the coefficients. "gmm": they are any moments, at least as many as
        parameters and coefficients together, and are combined efficiently.
    """

    construction = "likelihood"
    _nested = True

    def score(self, params: Array, coefs: Array, sample: Sample) -> Array:
        """Evaluate the score that is not yet orthogonal.

        Parameters
        ----------
        params : ndarray, shape (p,)
        coefs : ndarray, shape (k,)
            The nuisance coefficients.
        sample : Sample

        Returns
        -------
        ndarray, shape (n, q) with q >= p + k
        """
        raise NotImplementedError(f"{type(self).__name__} must define score().")

    def preliminary(self, sample: Sample) -> tuple[Any, Any]:
        """Estimate the parameters and coefficients on training rows, usually with a penalty.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        params, coefs : arrays
        """
        raise NotImplementedError(f"{type(self).__name__} must define preliminary().")

    def _score(self, point: Array, sample: Sample) -> Array:
        p = len(self.param_names)
        values = as_moments(
            "score", self.score(point[:p], point[p:], sample), sample.nobs, self.param_names
        )
        exact = choice("construction", self.construction, ("likelihood", "gmm")) == "likelihood"
        if values.shape[1] < len(point) or (exact and values.shape[1] > len(point)):
            raise EstimationError(
                f"score() returned {values.shape[1]} columns for {p} parameters and "
                f"{len(point) - p} "
                f"coefficients. It needs {'exactly' if exact else 'at least'} one for each."
            )
        return values

    def _combination(self, point: Array, train: Sample, seed: int) -> Array:
        """Return the matrix mu that makes ``mu @ score`` orthogonal to the coefficients."""
        p, values = len(self.param_names), self._score(point, train)
        labels = deal(train.nobs, _INNER_FOLDS, np.random.default_rng(seed), None, [])
        if train.cluster is not None:
            cluster = np.unique(train.cluster, return_inverse=True)[1]
            labels = deal(train.nobs, _INNER_FOLDS, np.random.default_rng(seed), cluster, [])
        members = (labels == np.unique(labels)[:, None]) * train.weights
        totals = members.sum(axis=1)
        steps = np.diag(1e-6 * np.abs(point) + 1e-8)
        slopes = np.stack(
            [members @ (self._score(point + s, train) - values) / s.sum() for s in steps], -1
        )
        if self.construction == "likelihood":
            sums = slopes * np.sign(np.trace(slopes.sum(axis=0)))  # a criterion of either sign
            sums, outer = (sums + sums.transpose(0, 2, 1)) / 2, np.eye(len(point))
        else:
            root = whitener((values.T * train.weights) @ values / totals.sum())
            outer = (root @ slopes.sum(axis=0) / totals.sum()).T @ root
            sums = (outer @ slopes.sum(axis=0)) * (totals / totals.sum())[:, None, None]
        scale = np.sqrt(np.abs(np.diag(sums.sum(axis=0))[p:]) / totals.sum()) + 1e-300
        grams, moments = sums[:, p:, p:] / np.outer(scale, scale), sums[:, p:, :p] / scale[:, None]
        few = np.full(len(scale), len(scale) <= train.nobs / 20)
        gamma = penalised(grams, moments, totals, few, "lasso") / scale[:, None]
        return outer[:p] - gamma.T @ outer[p:]

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        folds, p = plan.splits.folds(split), len(self.param_names)
        parts = []
        for fold in range(plan.splits.count):
            train = take(self.sample, folds != fold)
            point = np.concatenate([np.ravel(part) for part in self.preliminary(train)]).astype(
                float
            )
            mu = self._combination(point, train, seed_of(plan.seed, "score", split, fold))
            parts.append((point, mu, take(self.sample, folds == fold)))

        def rows(params: Array) -> Array:
            out = np.empty((len(folds), p))
            for fold, (point, mu, sample) in enumerate(parts):
                out[folds == fold] = self._score(np.concatenate([params, point[p:]]), sample) @ mu.T
            return out

        start = np.mean([point[:p] for point, _, _ in parts], axis=0)
        return solve(
            rows, start, survey_of(self.sample), self.param_names, folds=fold_by_fold(plan, split)
        )
