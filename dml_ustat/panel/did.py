"""Effects by cohort and period, by the doubly robust score (Chang 2020)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array, ColumnOption
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..design.survey.statement import Survey
from ..errors import DataError, DataWarning, OptionError, OverlapWarning, between, choice, show
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from .aggregates import CohortPeriods, cell_units
from .cells import Cell, lost_cohorts, possible_cells
from .results import DIDResults
from .timing import read_timing
from .wide import by_unit, check_whole_units, controls_by_period, earliest_weights

_LEAST_CHANCE = 1e-6  # so that the comparisons' weights never all vanish


class DID(MomentModel):
    """Difference in differences under staggered adoption (Callaway and Sant'Anna 2021).

    The formula is ``y ~ start | controls`` on a long panel, where `start` is the period in which
    a unit is first treated: 0, infinite, missing or past the panel if it never is. The parameters
    are named ``cohort:period``. From adoption on, a period is compared with the last one before
    adoption; an earlier one with the period before it. Controls are read in the earlier of the two.

    The nuisances are ``outcome`` and ``propensity``. Without controls nothing is learnt.

    Parameters
    ----------
    unit, time : str or array
        The panel's units, and its periods as numbers, dates, pandas periods or text such as
        "2004Q1".
    comparison : {"never", "not-yet"}
        The units that are never treated, or also those that are not yet.
    trim : float
        Propensities are clipped at ``1 - trim``.
    cluster : str or array, optional
        Clusters, each of which holds whole units. By default the units themselves.

    Examples
    --------
    >>> data = datasets.simulate("adoption", 500)
    >>> results = dml.did("y ~ start | x1 + x2 + x3", data, unit="firm", time="year").fit()
    """

    summary_title = "Difference in differences: effects by cohort and period"
    formula_roles = Roles(
        example="y ~ first_treated | x1 + x2", treatment=True, instrument=False, start=True
    )
    results_class = DIDResults

    def __init__(
        self,
        *args: Any,
        unit: ColumnOption = None,
        time: ColumnOption = None,
        comparison: str = "never",
        trim: float = 0.01,
        **kwargs: Any,
    ) -> None:
        if unit is None or time is None:
            raise OptionError("DID needs the panel's columns in unit= and time=.")
        self.unit, self.time = unit, time
        self.comparison = choice("comparison", comparison, ("never", "not-yet"))
        self.trim = between("trim", trim, 0, 0.5, closed=True)
        if isinstance(survey := kwargs.get("survey"), Survey):
            kwargs["survey"] = replace(survey, cluster=unit) if survey.cluster is None else survey
        elif kwargs.get("cluster") is None:
            kwargs["cluster"] = unit
        super().__init__(*args, **kwargs)

    def label_columns(self) -> dict[str, ColumnOption]:
        return {"unit": self.unit, "time": self.time}

    def read_design(self, design: Design) -> None:
        long, start = self.sample, design.labels("start")
        unit, time, complete = (
            design.labels("unit"),
            design.labels("time"),
            design.complete_controls(),
        )
        self._timing = timing = read_timing(unit, time, start, design.cautions)
        check_whole_units(long, timing)
        if self.comparison == "never" and np.isfinite(timing.start).all():
            raise DataError(
                f"No unit is never treated: {start.name!r} is never 0, missing or past the panel. "
                "Pass comparison='not-yet'."
            )
        possible = possible_cells(timing, not_yet=self.comparison == "not-yet")
        starts = dict.fromkeys(cell.start for cell in possible)
        cohorts = {f"cohort {timing.label(first)}": first for first in starts}
        cohorts |= {"never treated": np.inf} if self.comparison == "never" else {}
        self.sample = by_unit(long, timing, cohorts, complete)
        self._cells, self._empty = list[Cell](), list[Cell]()
        for cell in possible:
            comparable = all(side.any() for side in cell.seen(self.sample))
            (self._cells if comparable else self._empty).append(cell)
        if not any(cell.start <= timing.times[cell.period] for cell in self._cells):
            raise DataError(
                f"No cohort of {start.name!r} is seen before and after its start, beside untreated "
                "units. It must hold the period in which a unit is first treated, and any controls "
                "must be known in the period before."
            )
        for doubt in lost_cohorts(self._cells, self._empty, self.sample, timing):
            design.cautions.warn(doubt)
        self.param_names = [cell.name for cell in self._cells]
        self._fits_of = {}
        if long.controls.size:
            self._controls, terms = controls_by_period(long, timing, complete)
            self._terms, self._fits_of = terms.tolist(), self._name_fits()
        self._weights_vary = (earliest_weights(long, timing)[timing.unit] != long.weights).any()

    def _name_fits(self) -> dict[Cell, tuple[str, str]]:
        """Name each cell's two nuisances; cells that would make the same fit share it."""
        names: dict[Any, str] = {}
        found = {}
        for cell in self._cells:
            cohort, others = (np.packbits(side).tobytes() for side in cell.seen(self.sample))
            features = id(self._controls[cell.base])
            found[cell] = (
                names.setdefault((cell.base, cell.period, others), f"outcome[{cell.name}]"),
                names.setdefault((features, cohort, others), f"propensity[{cell.name}]"),
            )
        return found

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        found: dict[str, Nuisance] = {}
        for cell, (outcome, propensity) in self._fits_of.items():
            (cohort, others), x = cell.seen(sample), self._controls[cell.base]
            terms = self._terms
            found[outcome] = Nuisance(
                cell.change(sample), x, rows=others, terms=terms, role="outcome", use="robust"
            )
            found[propensity] = Nuisance(
                cohort, x, rows=cohort | others, terms=terms, role="propensity", use="odds"
            )
        return found

    def _residuals(self, cell: Cell, sample: Sample, fitted: Fitted) -> tuple[Array, Array, Array]:
        """Return a cell's cohort, the odds that weigh its comparisons, and the residual changes."""
        (cohort, others), change = cell.seen(sample), cell.change(sample)
        if not self._fits_of:
            return cohort, 1.0 * others, change
        outcome, propensity = (fitted[name] for name in self._fits_of[cell])
        p = propensity.clip(_LEAST_CHANCE, 1 - max(self.trim, _LEAST_CHANCE))
        return cohort, others * p / (1 - p), change - outcome

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        out = np.empty((sample.nobs, len(params)), order="F")
        for k, cell in enumerate(self._cells):
            cohort, odds, residuals = self._residuals(cell, sample, fitted)
            # The comparisons' weights are normalised, so their own mean centres the residuals.
            weights = sample.weights * odds / (sample.weights @ odds)
            residuals = residuals - weights @ residuals
            odds *= (sample.weights @ cohort) / (sample.weights @ odds)
            out[:, k] = (cohort - odds) * residuals - cohort * params[k]
        return out

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        return -np.diag([sample.survey.mean(cell.seen(sample)[0]) for cell in self._cells])

    def _sides(self, sample: Sample) -> Array:
        """Return a column per cell, with 1 for its cohort's units and -1 for their comparisons."""
        seen = (cell.seen(sample) for cell in self._cells)
        return np.array([cohort.astype(np.int8) - others for cohort, others in seen]).T

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> list[Estimate]:
        """Allow for the comparison units, whose mean the moment takes as given."""
        units = cell_units(self._sides(sample), sample.survey)
        return [
            replace(solution, units=units, replicates=self._replicates(solution, sample, fitted))
            for solution, fitted in zip(fits.solutions, fits, strict=True)
        ]

    def _replicates(self, solution: Estimate, sample: Sample, fitted: Fitted) -> Array | None:
        """Normalise the comparisons' weights anew in each replicate that keeps any."""
        if (replicates := sample.survey.replicates()) is None or solution.replicates is None:
            return None
        found = solution.replicates.copy()
        for k, cell in enumerate(self._cells):
            cohort, odds, residuals = self._residuals(cell, sample, fitted)
            residuals = residuals - np.average(residuals, weights=sample.weights * odds)
            terms = np.column_stack([cohort, odds, odds * residuals]) * sample.weights[:, None]
            treated, others, error = (replicates.totals(terms) / terms.sum(axis=0)[[0, 1, 1]]).T
            kept = np.minimum(treated, others) > 1e-8
            found[kept, k] += error[kept] * (1 / treated[kept] - 1 / others[kept])
        return found

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, timing = super().diagnose_fit(sample, fits), self._timing
        findings.quantity = f"Effect on {self.endog_names}"
        start = sample.extra["start"]
        findings.keep(CohortPeriods.of(self._cells, timing, start, self._sides(sample)))
        always = int((start <= timing.times[0]).sum())
        lacking = np.zeros(sample.nobs, bool)
        for cell in self._cells:
            lacking |= np.logical_or(*cell.sides(sample)) & ~np.logical_or(*cell.seen(sample))
        findings.facts |= {
            "Units": f"{sample.nobs - always:,}",
            "Periods": str(len(timing.times)),
            "Comparison": f"{self.comparison} treated".replace("-", " "),
            "Units treated from the first period": f"{always:,}",
            "Units missing from a pair of periods": f"{lacking.sum():,}",
        }
        if timing.unknown:
            findings.facts["Units with no start (never treated)"] = f"{timing.unknown:,}"
        if self._empty:
            names = show(cell.name for cell in self._empty)
            findings.notes.append(f"No units can be compared for {names}.")
        if timing.counts is not None and not timing.dated:
            findings.notes.append("The time is read as a calendar code, and counted in periods.")
        if np.isfinite(last := timing.start.max()):
            findings.notes.append(f"The last cohort, {timing.label(last)}, is a comparison only.")
        self._warn(sample, fits, findings)
        return findings

    def _warn(self, sample: Sample, fits: Fits[Estimate], findings: Findings) -> None:
        if self._weights_vary:
            findings.warn(
                "The weights vary within units, so each unit has that of its earliest period. To "
                "say so, give every row of a unit that weight.",
                DataWarning,
            )
        clipped = [
            cell.name
            for cell, (_, name) in self._fits_of.items()
            if (fits.predictions(name)[np.logical_or(*cell.seen(sample))] > 1 - self.trim).any()
        ]
        if clipped:
            findings.warn(
                f"Some propensities were closer to 1 than trim={self.trim:g} for {show(clipped)}, "
                "and were clipped. Such units have few counterparts, so the estimate extrapolates.",
                OverlapWarning,
            )
