"""What the two sample-selection estimators share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..base.model import Model
from ..base.moment import MomentModel
from ..base.plan import FoldRules
from ..crossfit.step import Key
from ..design.build import Design
from ..design.checks.identified import check_identified
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..effects import Overlap
from ..errors import DataError, between
from ..inference.estimate import Estimate
from ..inference.sampling import Sampling
from ..inference.weighted import weighted_quantile, weighted_sd
from ..nuisance.declaration import Nuisance
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from ..ustat import PairModel
from .identification import describe_identification
from .results import SelectionCurve, SelectionResults
from .smoother import Smoother, rule_of_thumb

# The factor and the rate of the smoother's bandwidth; the slopes hardly depend on them.
_SMOOTHING = 2.0, 1 / 5
_MATCHING = 2.0, 1 / 7  # likewise for the gap within a pair, under a fourth-order kernel
_CURVE_POINTS = 50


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
    """``y = x'b + g(P) + u`` among the selected, where P is the selection propensity score."""

    formula_roles = Roles(
        example="y ~ x1 + x2 | propensity(selected ~ x1 + x2 + z)",
        treatment=True,
        instrument=False,
        controls=False,
        generated=True,
        outcome="selected",
    )
    results_class = SelectionResults

    def __init__(self, *args: Any, bandwidth: float | None = None, **kwargs: Any) -> None:
        self.bandwidth = None if bandwidth is None else between("bandwidth", bandwidth, 0, np.inf)
        super().__init__(*args, **kwargs)

    def read_design(self, design: Design) -> None:
        sample = self.sample
        self._d = np.asarray(sample.generated[0].target)
        self._selected = self._d == 1
        if self._selected.sum() < 3 * sample.treatment.shape[1] + 10:
            raise DataError(
                f"Only {self._selected.sum():,} observations are selected, too few for "
                f"{sample.treatment.shape[1]} regressors and a selection term. Use more data."
            )
        check_identified(sample.take(self._selected))
        # The intercept is not identified, and the origin of y must not move the slopes.
        self._centre = Sampling(sample.weights * self._d).mean(np.nan_to_num(sample.outcome))
        y = np.where(self._selected, sample.outcome - self._centre, 0.0)
        self._table = np.column_stack([y, sample.treatment, sample.instrument])

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        term = sample.generated[0]
        terms = term.columns.groups
        return {
            "propensity": Nuisance(
                np.asarray(term.target), term.features, terms=terms, in_sample=True
            )
        }

    def fold_rules(self) -> FoldRules:
        return replace(super().fold_rules(), least=3, nested=True)

    def _trial(self, store: NuisanceStore) -> None:
        """Skip the trial call: the moment reads more than the nuisances."""

    def _all_keys(self, store: NuisanceStore) -> list[Key]:
        keys = super()._all_keys(store)
        return keys + [inner for key in keys for inner in store.nested_keys(key)]

    def _smoothing(self, p: Array, rows: Array) -> float:
        return rule_of_thumb(p, self.sample.survey, rows, *_SMOOTHING)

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

    def _outside(self, store: NuisanceStore, key: Key) -> tuple[Array, Partialled]:
        """Return a key's propensities, and the second step fitted without its rows."""
        p = store.honest(key).clip(0, 1)
        return p, self._partial_out(p, ~store.splits.rows(key.split, key.excluded))

    def _bandwidth(self, p: Array) -> float:
        """Return the bandwidth that the user's option sets, at these out-of-fold propensities."""
        raise NotImplementedError

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, rows = super().diagnose_fit(sample, fits), self._selected
        scores = list(fits.predictions("propensity").T.clip(0, 1))
        typical, weights = np.median(scores, axis=0), sample.weights[rows]
        partialled = [self._partial_out(p, rows) for p in scores]
        low, high = weighted_quantile(typical[rows], weights, np.array([0.01, 0.99]))
        grid = np.linspace(low, high, _CURVE_POINTS)
        curves = [
            replace(fit, slopes=solution.params).term(grid)
            for fit, solution in zip(partialled, fits.solutions, strict=True)
        ]
        points = np.column_stack([grid, np.median(curves, axis=0) + self._centre])
        residuals = partialled[0].residuals[rows, : 1 + len(self.param_names)]
        errors = residuals @ np.append(1, -fits.solutions[0].params)
        findings.keep(SelectionCurve(points, float(weighted_sd(errors, weights))))
        findings.keep(Overlap(sample.generated[0].target_name, self._d, typical))
        findings.facts["Selected observations"] = f"{rows.sum():,}"
        findings.facts["Bandwidth"] = f"{np.median([self._bandwidth(p) for p in scores]):.3g}"
        describe_identification(sample, scores[0], residuals[:, 1:], findings)
        return findings


class SmoothedSelection(Selection, MomentModel):
    """A moment of one row, whose `fitted` holds the second step too.

    Beside the ``propensity`` it has the ``slope`` of the selection term, and the residuals of the
    ``outcome`` and the ``regressors`` given the propensity among the selected.
    """

    def _smoothing(self, p: Array, rows: Array) -> float:
        return self.bandwidth or super()._smoothing(p, rows)

    def _bandwidth(self, p: Array) -> float:
        return self._smoothing(p, self._selected)

    def _fitted(self, store: NuisanceStore, split: int) -> Fitted:
        def read(key: Key) -> Array:
            p, fit = self._outside(store, key)
            return np.column_stack([p, fit.term_slope(p), fit.residuals])

        columns = store.stitch(store.fold_keys("propensity", split), read)
        named = dict(zip(("propensity", "slope", "outcome"), columns[:, :3].T, strict=True))
        return Fitted(named | {"regressors": columns[:, 3:]})


class PairedSelection(Selection, PairModel):
    """A moment of two rows, whose sides hold the second step too.

    Beside the ``propensity`` they have the ``bandwidth``, the propensity ``scaled`` by it, the
    selection ``term``, whether a row is ``selected``, the ``surprise`` in that, and the centred
    outcome ``y``, regressors ``x`` and instruments ``z``.
    """

    def _bandwidth(self, p: Array) -> float:
        return self.bandwidth or rule_of_thumb(p, self.sample.survey, self._selected, *_MATCHING)

    def _regressors(self) -> tuple[Array, Array]:
        """Return the regressors and instruments, centred so that the sums do not cancel."""
        x, z = self.sample.treatment, self.sample.instrument
        return x - x.mean(axis=0), (z - z.mean(axis=0) if z.size else x - x.mean(axis=0))

    def _block_fits(
        self, store: NuisanceStore, split: int, units: frozenset[int], rows: Array
    ) -> dict[str, Array]:
        everyone, fit = self._outside(store, Key("propensity", split, units))
        bandwidth = self._bandwidth(store.stitch(store.fold_keys("propensity", split)))
        return self._columns(everyone[rows], rows, bandwidth, fit.term(everyone[rows]))

    def _columns(self, p: Array, rows: Array, bandwidth: float, term: Array) -> dict[str, Array]:
        x, z = self._regressors()
        return {
            "propensity": p,
            "scaled": p / bandwidth,
            "bandwidth": np.full(len(p), bandwidth),
            "term": term,
            "selected": self._d[rows],
            "surprise": self._d[rows] - p,
            "y": self._table[rows, 0],
            "x": x[rows],
            "z": z[rows],
        }
