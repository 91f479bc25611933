"""What the two sample-selection estimators share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._types import Array
from ..base.findings import Findings, median_stat
from ..base.model import Model
from ..base.results import Results
from ..crossfit.nuisance import Key, Nuisance, Step
from ..crossfit.store import Store
from ..design.build import Design
from ..design.roles import Roles, check_identified
from ..design.sample import Sample, survey_of, take
from ..errors import DataError, IdentificationWarning, between
from ..inference.estimate import Estimate
from ..inference.survey import Survey, weighted_quantile, weighted_sd
from ..report import plots
from .smoother import Smoother, rule_of_thumb

_WEAK_SHARE = 0.02  # of a regressor combination's variance that the propensity leaves unexplained
_NONLINEAR_Z = 2.0


class SelectionResults(Results):
    """Results of :class:`SampleSelection` and :class:`PairwiseDifference`."""

    _plots = {"coefficients": plots.coefficients, "selection": plots.selection}

    def selection_curve(self) -> pd.DataFrame:
        """Return the fitted selection term against the propensity of selection.

        Returns
        -------
        DataFrame
            Columns ``propensity`` and ``selection``: the mean of ``y - x'b`` among the selected,
            as the median over splits. It includes the intercept, which is not identified apart.
        """
        return pd.DataFrame(
            self._record.arrays["selection_curve"], columns=["propensity", "selection"], copy=True
        )


@dataclass(frozen=True)
class Partialled:
    """Residuals of [y, x, z] given the propensity among the selected, and preliminary slopes."""

    residuals: Array
    smoother: Smoother
    slopes: Array

    def term(self, p: Array) -> Array:
        """Return the selection term."""
        return self._combine(self.smoother(p))

    def term_slope(self, p: Array) -> Array:
        """Return its derivative."""
        return self._combine(self.smoother.slope(p))

    def _combine(self, columns: Array) -> Array:
        return columns[:, 0] - columns[:, 1 : 1 + len(self.slopes)] @ self.slopes


class Selection(Model):
    """``y = x'b + g(P) + u`` among the selected, where P is the propensity of selection."""

    _roles = Roles(
        "y ~ x1 + x2 | propensity(selected ~ x1 + x2 + z)", True, False, False, True, "selected"
    )
    _results = SelectionResults
    _least_folds = 3
    _nested = True

    def __init__(self, *args: Any, bandwidth: float | None = None, **kwargs: Any) -> None:
        self.bandwidth = None if bandwidth is None else between("bandwidth", bandwidth, 0, np.inf)
        super().__init__(*args, **kwargs)

    def _prepare(self, design: Design) -> None:
        sample = self.sample
        self._d = np.asarray(sample.generated[0].target)
        self._selected = self._d == 1
        if self._selected.sum() < 3 * sample.treatment.shape[1] + 10:
            raise DataError(
                f"Only {self._selected.sum():,} rows are selected, too few for "
                f"{sample.treatment.shape[1]} regressors and a selection term. Use more data."
            )
        check_identified(take(sample, self._selected))
        # The intercept is not identified, and the origin of y must not move the slopes.
        self._centre = Survey(sample.weights * self._d).mean(np.nan_to_num(sample.outcome))
        y = np.where(self._selected, sample.outcome - self._centre, 0.0)
        self._table = np.column_stack([y, sample.treatment, sample.instrument])

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        term = sample.generated[0]
        return {"propensity": Step(term.target, term.features, terms=term.columns.groups)}

    def _all_keys(self, store: Store) -> list[Key]:
        keys = super()._all_keys(store)
        return keys + [inner for key in keys for inner in store.nested_keys(key)]

    def _smoothing(self, p: Array, rows: Array) -> float:
        return rule_of_thumb(p, survey_of(self.sample), rows, 2.0, 0.2)

    def _partial_out(self, p: Array, rows: Array) -> Partialled:
        """Fit the smoother and preliminary slopes on the selected among `rows`."""
        rows, k = rows & self._selected, len(self.param_names)
        weights = self.sample.weights[rows]
        smoother = Smoother(p[rows], self._table[rows], weights, self._smoothing(p, rows))
        residuals = self._table - smoother(p)
        used = residuals[rows] * np.sqrt(weights * p[rows].clip(0.01))[:, None]
        y, x, z = used[:, 0], used[:, 1 : 1 + k], used[:, 1 + k :]
        x = z @ np.linalg.lstsq(z, x, rcond=None)[0] if z.size else x
        scale = np.linalg.norm(x, axis=0) + 1e-300
        x = x / scale
        return Partialled(
            residuals, smoother, np.linalg.lstsq(x.T @ x, x.T @ y, rcond=None)[0] / scale
        )

    def _outside(self, store: Store, key: Key) -> tuple[Array, Partialled]:
        """Return a key's propensities, and the second step fitted without its rows."""
        p = store.honest(key).clip(0, 1)
        return p, self._partial_out(p, ~store.splits.rows(key.split, key.excluded))

    def _beyond_an_index(self, p: Array) -> float:
        """Return the z statistic of what the learner finds beyond a linear index."""
        survey, x = survey_of(self.sample), self.sample.treatment
        x = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
        coefs = np.zeros(x.shape[1])
        for _ in range(6):  # Newton's method for a logit
            chance = expit(x @ coefs)
            hessian = x.T @ (x * (survey.weights * chance * (1 - chance))[:, None]) + 1e-3 * np.eye(
                len(coefs)
            )
            coefs += np.linalg.solve(hessian, x.T @ (survey.weights * (self._d - chance)))
        index, both = expit(x @ coefs), np.column_stack([self._d, p])
        bandwidth = rule_of_thumb(index, survey, np.ones(len(p), bool), 1.0, 0.2)
        product = (both - Smoother(index, both, survey.weights, bandwidth)(index)).prod(
            axis=1, keepdims=True
        )
        return float(survey.mean(product)[0] / (survey.se(product)[0] + 1e-300))

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        sample, rows, k = self.sample, self._selected, len(self.param_names)
        term, w = sample.generated[0], sample.weights[rows]
        ps = [
            store.stitch(store.fold_keys("propensity", s)).clip(0, 1) for s in range(len(estimates))
        ]
        low, high = weighted_quantile(np.median(ps, axis=0)[rows], w, np.array([0.01, 0.99]))
        grid = np.linspace(low, high, 50)
        fits = [self._partial_out(p, rows) for p in ps]
        curves = [
            replace(fit, slopes=e.params).term(grid) for fit, e in zip(fits, estimates, strict=True)
        ]
        findings.arrays["selection_curve"] = np.column_stack(
            [grid, np.median(curves, axis=0) + self._centre]
        )
        findings.arrays.update(overlap_propensity=np.median(ps, axis=0), overlap_arm=self._d)
        errors = fits[0].residuals[rows, : 1 + k] @ np.append(1, -estimates[0].params)
        findings.meta.update(arm=term.target_name, error_sd=float(weighted_sd(errors, w)))
        x = sample.treatment[rows]
        total = np.linalg.cholesky(np.atleast_2d(np.cov(x.T, aweights=w, ddof=0)))
        left = np.linalg.solve(total, fits[0].residuals[rows, 1 : 1 + k].T)
        share = min(np.linalg.eigvalsh(left * w @ left.T / w.sum())[0], 1.0)
        excluded = set(term.columns.variables) - set(sample.layout.treatment.variables)
        findings.facts.update({
            "Rows selected": f"{rows.sum():,}",
            "Bandwidth": f"{median_stat(estimates, 'bandwidth'):.3g}",
            "Excluded variables": str(len(excluded)),
            "Identifying variation": f"{share:.1%}",
        })  # fmt: skip
        findings.notes.append(
            "Identifying variation is the least share of variance, over combinations of the "
            "regressors, that the propensity leaves unexplained among the selected."
        )
        z = self._beyond_an_index(ps[0])  # excluded variables count only if they move selection
        if not excluded:
            findings.facts["Nonlinearity z"] = f"{z:.1f}"
        if z < _NONLINEAR_Z or share < _WEAK_SHARE:
            cause = (
                "the excluded variables barely move it"
                if excluded
                else "there is no exclusion restriction"
            )
            findings.warn(
                f"Selection by {term.target_name!r} is close to a single linear index of the "
                f"regressors, and {cause} (identifying variation {share:.1%}), so the slopes are "
                "poorly identified. Add a variable to propensity() that shifts selection but not "
                "the outcome.",
                IdentificationWarning,
            )
