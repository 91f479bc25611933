"""Make a parametric score Neyman orthogonal (Chernozhukov et al. 2018, 2.2.1 and 2.2.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..base.model import Model
from ..base.plan import FoldRules, Plan
from ..crossfit.folds import seed_of
from ..design.sample import Sample
from ..errors import EstimationError, choice
from ..inference.estimate import Estimate
from ..inference.solve import solve, whitener
from ..learners.fold_assignment import assign_folds
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.riesz_regression import penalised
from ..nuisance.trial import as_moments, few_rows

_INNER_FOLDS = 4  # to choose the penalty on
_ROWS_PER_FREE = 20  # with fewer observations per coefficient, the combination is penalised
_RELATIVE_STEP = 1e-4  # of the score; central differences then keep about nine digits


@dataclass(frozen=True)
class _Orthogonal:
    """One fold's preliminary `point`, and the `combination` of the score's columns.

    `path` is how the point moves with the parameters: an intercept follows them, so that the
    origin of a treatment does not matter.
    """

    point: Array
    path: Array
    combination: Array

    def at(self, params: Array) -> Array:
        """Return the parameters, followed by their coefficients."""
        return self.point + self.path @ (params - self.point[: len(params)])


def _centring(gram: Array, intercepts: Array) -> Array:
    """Return the change of coordinates that makes the others orthogonal to the intercepts."""
    own, cross = gram[np.ix_(intercepts, intercepts)], gram[np.ix_(intercepts, ~intercepts)]
    out = np.eye(len(gram))
    out[np.ix_(intercepts, ~intercepts)] = -np.linalg.pinv(own, hermitian=True) @ cross
    return out


class ScoreModel(Model):
    """A likelihood or GMM score with many nuisance coefficients, made Neyman orthogonal.

    A subclass gives :meth:`score` and :meth:`preliminary`. On each fold's training sample the base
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
        """Estimate the parameters and coefficients on a training sample, usually with a penalty.

        Parameters
        ----------
        sample : Sample

        Returns
        -------
        params, coefs : arrays
        """
        raise NotImplementedError(f"{type(self).__name__} must define preliminary().")

    def fold_rules(self) -> FoldRules:
        return FoldRules(nested=True)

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

    def _intercepts(self, point: Array, train: Sample) -> Array:
        """Mark the coefficients that multiply no control: only they matter when all are zero."""
        p, rows = len(self.param_names), train.take(few_rows(train))
        blank = replace(rows, controls=np.zeros(rows.controls.shape))
        with np.errstate(all="ignore"):
            at_zero = self._score(0 * point, blank)
            moves = [self._score(0.1 * unit, blank) - at_zero for unit in np.eye(len(point))[p:]]
        return np.array([np.nan_to_num(move).any() for move in moves], bool)

    def _slope(self, point: Array, k: int, train: Sample, values: Array) -> Array:
        """Differentiate each row's score in coordinate k, with a step that suits its scale."""
        unit, size = np.eye(len(point))[k], np.linalg.norm(values, axis=0) + 1e-300
        probe = 1e-6 * abs(point[k]) + 1e-8
        moved = np.linalg.norm(self._score(point + probe * unit, train) - values, axis=0) / size
        step = probe * _RELATIVE_STEP / moved.max() if moved.max() > 0 else probe
        ahead, behind = (self._score(point + s * unit, train) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def _orthogonalise(self, point: Array, train: Sample, seed: int) -> _Orthogonal:
        """Find the combination of the score's columns that does not react to the coefficients."""
        p, values = len(self.param_names), self._score(point, train)
        cluster = train.cluster
        if cluster is not None:
            cluster = np.unique(cluster, return_inverse=True)[1]
        labels = assign_folds(train.nobs, _INNER_FOLDS, np.random.default_rng(seed), cluster, [])
        members = (labels == np.unique(labels)[:, None]) * train.weights
        totals = members.sum(axis=1)
        slopes = np.stack(
            [members @ self._slope(point, k, train, values) for k in range(len(point))], axis=-1
        )
        if self.construction == "likelihood":
            sums = slopes * np.sign(np.trace(slopes.sum(axis=0)))  # a criterion of either sign
            sums, outer = (sums + sums.transpose(0, 2, 1)) / 2, np.eye(len(point))
        else:
            root = whitener((values.T * train.weights) @ values / totals.sum())
            outer = (root @ slopes.sum(axis=0) / totals.sum()).T @ root
            sums = (outer @ slopes.sum(axis=0)) * (totals / totals.sum())[:, None, None]
        intercepts = self._intercepts(point, train)
        centring = _centring(sums.sum(axis=0), np.append(np.zeros(p, bool), intercepts))
        sums, outer = centring.T @ sums @ centring, centring.T @ outer
        scale = np.sqrt(np.abs(np.diag(sums.sum(axis=0))[p:]) / totals.sum()) + 1e-300
        grams, moments = sums[:, p:, p:] / np.outer(scale, scale), sums[:, p:, :p] / scale[:, None]
        free = intercepts | (len(scale) <= train.nobs / _ROWS_PER_FREE)
        gamma = penalised(grams, moments, totals, free, "lasso") / scale[:, None]
        return _Orthogonal(point, centring[:, :p], outer[:p] - gamma.T @ outer[p:])

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> Estimate:
        folds, p = plan.splits.folds(split), len(self.param_names)
        parts = []
        for fold in range(plan.splits.count):
            train = self.sample.take(~plan.splits.rows(split, plan.splits.hidden(fold)))
            point = np.concatenate([np.ravel(part) for part in self.preliminary(train)]).astype(
                float
            )
            found = self._orthogonalise(point, train, seed_of(plan.seed, "score", split, fold))
            parts.append((found, self.sample.take(folds == fold)))

        def rows(params: Array) -> Array:
            out = np.empty((len(folds), p))
            for fold, (found, sample) in enumerate(parts):
                out[folds == fold] = self._score(found.at(params), sample) @ found.combination.T
            return out

        start = np.mean([found.point[:p] for found, _ in parts], axis=0)
        return solve(
            rows, start, self.sample.survey, self.param_names, folds=plan.dml1_folds(split)
        )
