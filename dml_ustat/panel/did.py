"""Effects by cohort and period, by the doubly robust score (Chang 2020)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array, ColumnOption
from ..base.findings import Findings
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..crossfit.nuisance import Fitted, Nuisance, Step
from ..design.build import Design
from ..design.roles import Roles
from ..design.sample import Sample
from ..design.survey import Survey
from ..errors import DataError, DataWarning, OptionError, OverlapWarning, between, choice, show
from ..inference.estimate import Estimate
from .cells import Cell, possible_cells
from .results import CohortPeriods, DIDResults
from .timing import read_timing
from .units import by_unit, check_whole_units, controls_by_period, earliest_weights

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
    *args, **kwargs
        See :class:`Model`. Standard errors are clustered on `unit` unless `cluster` says otherwise.
    unit, time : str or array
        The panel's units, and its periods as numbers or dates.
    comparison : {"never", "not-yet"}
        The units that are never treated, or also those that are not yet.
    trim : float
        Propensities are clipped at ``1 - trim``.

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
        self._timing = timing = read_timing(design.labels("unit"), design.labels("time"), start)
        check_whole_units(long, timing)
        if self.comparison == "never" and np.isfinite(timing.start).all():
            raise DataError(
                f"No unit is never treated: {start.name!r} is never 0, missing or past the panel. "
                "Pass comparison='not-yet'."
            )
        possible = possible_cells(timing, not_yet=self.comparison == "not-yet")
        cohorts = {f"cohort {timing.label(cell.start)}": cell.start for cell in possible}
        cohorts |= {"never treated": np.inf} if self.comparison == "never" else {}
        self.sample = by_unit(long, timing, cohorts)
        self._cells = [c for c in possible if all(side.any() for side in c.seen(self.sample))]
        self._empty = [cell.name for cell in possible if cell not in self._cells]
        if not any(cell.start <= timing.times[cell.period] for cell in self._cells):
            raise DataError(
                f"No cohort of {start.name!r} is seen before and after its start, beside untreated "
                "units. It must hold the period in which a unit is first treated."
            )
        self.param_names = [cell.name for cell in self._cells]
        self._controls = controls_by_period(long, timing) if long.controls.size else []
        self._fits_of = self._name_fits() if self._controls else {}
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
            terms = sample.layout.controls.groups
            found[outcome] = Step(
                cell.change(sample), x, rows=others, terms=terms, role="outcome", use="robust"
            )
            found[propensity] = Step(
                cohort, x, rows=cohort | others, terms=terms, role="propensity", use="odds"
            )
        return found

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        out = np.empty((sample.nobs, len(params)), order="F")
        for k, cell in enumerate(self._cells):
            (cohort, others), residuals = cell.seen(sample), cell.change(sample)
            odds = 1.0 * others
            if self._fits_of:
                outcome, propensity = (fitted[name] for name in self._fits_of[cell])
                p = propensity.clip(_LEAST_CHANCE, 1 - max(self.trim, _LEAST_CHANCE))
                residuals, odds = residuals - outcome, others * p / (1 - p)
            # The comparisons' weights are normalised, so their own mean centres the residuals.
            weights = sample.weights * odds / (sample.weights @ odds)
            residuals = residuals - weights @ residuals
            odds *= (sample.weights @ cohort) / (sample.weights @ odds)
            out[:, k] = (cohort - odds) * residuals - cohort * params[k]
        return out

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        return -np.diag([sample.survey.mean(cell.seen(sample)[0]) for cell in self._cells])

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, timing = super().diagnose_fit(sample, fits), self._timing
        findings.quantity = f"Effect on {self.endog_names}"
        findings.keep(CohortPeriods.of(self._cells, timing))
        always = int((timing.start <= timing.times[0]).sum())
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
        if self._empty:
            findings.notes.append(f"No units can be compared for {show(self._empty)}.")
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
        if self._timing.times[0] < 0 <= self._timing.times[-1] and not self._timing.dated:
            findings.warn(
                "The periods run through 0, and a start of 0 means never treated. If it means "
                "period 0, add a constant to both columns.",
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
