"""Solve moment conditions: exactly when linear, else numerically, and by GMM when many."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors import EstimationError, show
from .estimate import Estimate, Overidentification, correlation
from .leverage import effective_units, moment_leverage
from .resolve import linear_replicates, solved_again
from .sampling import Sampling

Rows = Callable[[Array], Array]
_GMM_ROUNDS = 20  # the weight matrix usually settles in under ten
_SETTLED = 0.01  # a last round that moves the estimate by fewer standard errors does not matter
# An estimated weight matrix understates the variance by about 2 / this, which no formula shows.
_UNITS_PER_MOMENT = 25
_SEARCH_CALLS = 10  # of a moment, to find a root that is near


def solve(
    rows: Rows,
    start: Array,
    survey: Sampling,
    names: Sequence[str],
    *,
    order: int = 1,
    folds: Array | None = None,
    jacobian: Array | None = None,
    metric: Array | None = None,
) -> Estimate:
    """Find the parameters at which the weighted mean of `rows(params)` is zero.

    Parameters
    ----------
    rows : callable
        Gives one row of moments per observation.
    start : ndarray
        Where a numerical search begins.
    survey : Sampling
        Weights and the variance rule.
    names : sequence of str
        The parameters' names.
    order : int
        2 when `rows` gives the row means of a pair moment, whose influence is twice that.
    folds : ndarray, optional
        Solve within each fold and average the solutions (DML1).
    jacobian : ndarray, optional
        The derivative of the mean moment, when that is known to be linear.
    metric : ndarray, optional
        A root of the weight matrix, for more moments than parameters. By default it is the
        efficient one, or with few clusters the one that would be efficient without them.
    """
    with np.errstate(all="ignore"):
        problem = _Problem(rows, start, survey, names, jacobian)
        extra = problem.count - len(start)
        if not extra or (metric is None and not few_units(survey, problem.count)):
            params, metric = problem.root(survey)
            j_stat = np.sum((metric @ problem.mean(params)) ** 2) if extra else 0.0
        else:
            metric = problem.root(Sampling(survey.weights))[1] if metric is None else metric
            params = problem.minimise(start, metric)
            j_stat = problem.two_step_j(params)
        pooled = params
        if folds is not None:
            shares = [Sampling(survey.weights * (folds == k)) for k in np.unique(folds)]
            roots = [_Problem(rows, params, s, names).minimise(params, metric) for s in shares]
            params = np.mean(roots, axis=0)
        values = problem.values(params)
        slope = problem.slope(params)
    inverse = problem.inverse(slope, metric)
    influence = values @ (-order * inverse.T)
    j_test = Overidentification(float(j_stat) / order**2, extra, problem.settled) if extra else None
    estimate = Estimate(list(names), params, influence, overidentification=j_test)
    if order > 1:  # the rows of a pair moment change with the weights, so its caller solves again
        return estimate
    with np.errstate(all="ignore"):
        leverage = moment_leverage(problem.values, params, inverse, influence.std(axis=0))
    estimate = replace(estimate, units=effective_units(np.nan_to_num(leverage, copy=False), survey))
    if problem.linear is not None:
        return linear_replicates(estimate, survey, rows, root=pooled, metric=metric)

    def again(weights: Array) -> Array:
        root = _Problem(rows, pooled, Sampling(weights), names).minimise(pooled, metric)
        return params + root - pooled

    return solved_again(estimate, survey, again, cost=_SEARCH_CALLS * len(values))


def few_units(survey: Sampling, moments: int) -> bool:
    """Whether the efficient weight matrix of so many moments would be too noisy to use."""
    strata = 0 if survey.strata is None else survey.strata.max()
    units = min(survey.effective_size() - strata, survey.df + 1)
    return bool(units < _UNITS_PER_MOMENT * moments)


def ratio(top: Array, bottom: Array, survey: Sampling, name: str, order: int = 1) -> Estimate:
    """Return the ratio of two weighted means; `order` is as in `solve`."""
    value = survey.mean(top) / survey.mean(bottom)
    influence = order * (top - value * bottom) / survey.mean(bottom)
    return Estimate([name], np.array([value]), influence[:, None])


def whitener(cov: Array) -> Array:
    """Return L with L cov L' = I on the range of `cov`."""
    sd = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(correlation(cov))
    keep = values > 1e-12 * values[-1]
    return (vectors[:, keep] / np.sqrt(values[keep])).T / np.where(sd > 0, sd, 1.0)


def _is_diagonal(matrix: Array) -> bool:
    """Whether a matrix is square, with finite entries all along its diagonal and none elsewhere."""
    entries = np.diag(matrix)
    full = entries.all() and np.isfinite(entries).all()
    return bool(full and matrix.shape == (np.count_nonzero(matrix),) * 2)


class _Problem:
    """A moment function with what is known about it."""

    def __init__(
        self,
        rows: Rows,
        start: Array,
        survey: Sampling,
        names: Sequence[str],
        jacobian: Array | None = None,
    ) -> None:
        self.rows, self.start, self.survey, self.names = rows, start, survey, list(names)
        self.settled = True  # whether iterating the weight matrix led anywhere
        self.last: tuple[Array, Array] | None = None
        first = self.values(start)
        if not np.isfinite(first).all():
            bad = int((~np.isfinite(first)).any(axis=1).sum())
            raise EstimationError(
                f"The moment is not finite in {bad:,} rows at the starting values "
                f"{show(start)}. Set start_params where it is defined, and bound any "
                "nuisance that it divides by."
            )
        size = np.sqrt(survey.mean(first**2))
        self.metric = np.diag(1 / np.where(size > 0, size, 1.0))
        self.count, self.known = len(size), jacobian is not None
        self.at_start = survey.mean(first)
        self.linear = jacobian if self.known else self._probe(np.ones(len(start)), size)

    def values(self, params: Array) -> Array:
        if self.last is None or not np.array_equal(self.last[0], params):
            self.last = params.copy(), self.rows(params.copy())
        return self.last[1]

    def mean(self, params: Array) -> Array:
        return self.survey.mean(self.values(params))

    def _probe(self, steps: Array, size: Array | float) -> Array | None:
        """Return the Jacobian if steps of this size find the mean moment linear."""
        moved = [self.mean(self.start + step) for step in np.diag(steps)]
        slope = (np.array(moved) - self.at_start).T / steps
        step = -steps * (0.61 + np.arange(len(steps)) * 0.37 % 1)
        gap = np.abs(self.mean(self.start + step) - self.at_start - slope @ step)
        room = 1e-9 * np.abs(slope) @ steps + 1e-12 * size
        return slope if (gap <= room).all() and slope.any() else None

    def two_step_j(self, params: Array) -> float:
        """Return Hansen's statistic, with the efficient weight at a consistent estimate."""
        metric = whitener(self.survey.cov(self.values(params)))
        if len(metric) <= len(params):  # too few clusters to test anything
            return 0.0
        return float(np.sum((metric @ self.mean(self.minimise(params, metric))) ** 2))

    def root(self, design: Sampling) -> tuple[Array, Array]:
        """Solve; with more moments than parameters, iterate the weight that suits `design`."""
        metric = self.metric
        params = self.minimise(self.start, metric)
        rounds = []
        for _ in range(_GMM_ROUNDS if len(metric) > len(params) else 0):
            metric = whitener(design.cov(self.values(params)))
            params, before = self.minimise(params, metric), params
            rounds.append((params, metric))
            if np.allclose(params, before, rtol=1e-9, atol=0):
                break
        if len(rounds) == _GMM_ROUNDS:
            moved = np.linalg.norm(metric @ (self.mean(params) - self.mean(before)))
            if moved > _SETTLED:  # it cycles or drifts; the two-step estimate is as efficient
                self.settled = False
                return rounds[0]
        return params, metric

    def minimise(self, start: Array, metric: Array) -> Array:
        if self.linear is not None:
            params = self.start - self.inverse(self.linear, metric) @ self.at_start
            if self.known:
                return params
            steps = np.abs(params - self.start)
            if steps.max() > 1e3:  # unit steps lose digits against a moment this large
                self.linear = self._probe(steps.clip(1), 1 / np.diag(self.metric))
            if self.linear is not None:
                params = self.start - self.inverse(self.linear, metric) @ self.at_start
                expected = self.at_start + self.linear @ (params - self.start)
                if np.abs(self.metric @ (self.mean(params) - expected)).max() < 1e-7:
                    return params
                self.linear = None
        return self._search(start, metric)

    def _search(self, start: Array, metric: Array) -> Array:
        from scipy.optimize import least_squares

        try:
            params = least_squares(
                lambda p: metric @ self.mean(p), start, x_scale="jac", ftol=1e-14, xtol=1e-14,
                gtol=1e-14, max_nfev=200,
            ).x  # fmt: skip
        except (ValueError, np.linalg.LinAlgError) as error:
            raise EstimationError(
                f"The search for {show(self.names)} did not converge ({error}). "
                "Set start_params nearer the solution."
            ) from error
        inverse = self.inverse(self.slope(params), metric)
        left = np.abs(inverse @ self.mean(params))
        se = Sampling(self.survey.weights).se(self.values(params) @ inverse.T)
        if not (left <= 1e-3 * se + 1e-10 * np.abs(params)).all():
            raise EstimationError(
                f"The search for {show(self.names)} did not converge: it stopped at "
                f"{show(params.round(6))}, where the mean moment is "
                f"{show(self.mean(params).round(6))}. Check that the moment has a root, and "
                "set start_params near it."
            )
        return params

    def slope(self, params: Array) -> Array:
        """Return the Jacobian, with steps shortened to suit each parameter's scale."""
        if self.linear is not None:
            return self.linear
        columns = []
        for unit in np.eye(len(params)):
            step = 1e-5 * max(abs(float(unit @ params)), 1.0)
            for _ in range(4):
                change = self.mean(params + step * unit) - self.mean(params - step * unit)
                if np.abs(self.metric @ change).max() < 1e-3:
                    break
                step /= 100
            else:
                change = np.zeros_like(change)  # a jump: no step is short enough
            columns.append(change / (2 * step))
        return np.column_stack(columns)

    def inverse(self, slope: Array, metric: Array) -> Array:
        """Return the matrix that turns moments into parameter errors."""
        if len(slope) > 1 and _is_diagonal(slope):  # as for the many cells of a panel
            return np.diag(1 / np.diag(slope))
        scaled = np.nan_to_num(metric @ slope)
        norms = np.linalg.norm(scaled, axis=0)
        norms = np.where(norms > 0, norms, 1.0)
        _, values, vectors = np.linalg.svd(scaled / norms)
        if len(values) < len(norms) or values[-1] <= 1e-10 * values[0]:
            loose = [n for n, v in zip(self.names, vectors[-1], strict=True) if abs(v) > 0.05]
            raise EstimationError(
                f"The Jacobian of the moment is singular, so {show(loose)} cannot be "
                "determined, or the search did not converge. Drop a redundant parameter, add "
                "a moment that depends on it, or set start_params. A moment that jumps in the "
                "parameter needs LocalizedModel."
            )
        return np.linalg.pinv(scaled / norms) @ metric / norms[:, None]
