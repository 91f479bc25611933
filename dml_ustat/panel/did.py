"""Effects by cohort and period, by the doubly robust score (Sant'Anna and Zhao 2020)."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, ColumnOption
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..design.survey.statement import Survey
from ..errors import DataWarning, OptionError, between, choice, whole
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from . import diagnostics, scores
from .aggregates import CohortPeriods, cell_units
from .cells import CrossSectionCell, PanelCell, possible_cells
from .checks import check_starts, estimable_cells
from .nuisances import Catalogue, groups_to_balance
from .results import DIDResults
from .samples import (
    by_unit,
    check_whole_units,
    cross_sections,
    earliest_weights,
    with_strata_of_folds,
)
from .timing import read_timing


class DID(MomentModel):
    r"""Difference in differences under staggered adoption, for panels or cross-sections.

    The formula is ``y ~ start | controls`` on long data, where `start` is the period in which a
    unit is first treated: 0, infinite, missing or past the data if it never is. The parameters
    are named ``cohort:period``. Read more in the :doc:`user guide </guide/did>`.

    Parameters
    ----------
    unit, time : str or array
        The panel's units, and its periods as numbers, dates, pandas periods or text such as
        "2004Q1". Repeated cross-sections need no `unit`.
    comparison : {"never", "not-yet"}
        The units that are never treated, or also those that are not yet.
    base : {"varying", "universal"}
        A period before adoption is compared with the one before it, or as all later ones are,
        with the last period before adoption and anticipation.
    anticipation : int
        How long before adoption units may respond, in the unit of time since adoption.
    panel : bool
        False for repeated cross-sections.
    trim : float
        Propensity scores are clipped at ``1 - trim``.
    cluster : str or array, optional
        Clusters, each of which holds whole units. By default the units themselves.

    See Also
    --------
    dml_ustat.formula.api.did : Build this model from a formula.
    dml_ustat.ATT : The effect on the treated in one cross-section.
    dml_ustat.PLR : One slope, with fixed effects.

    Notes
    -----
    The effect on cohort :math:`g` in period :math:`t` is identified if trends are parallel given
    the controls, nobody responds before the anticipation window, and the groups overlap. With
    :math:`G` for the cohort, :math:`C` for its comparison group and :math:`\Delta Y` for the
    change from the base period, the doubly robust estimand in a panel is

    .. math::

        ATT(g, t) = E\left[\left(\frac{G}{E[G]} - \frac{C\,o(X)}{E[C\,o(X)]}\right)
        \big(\Delta Y - \mu(X)\big)\right],

    where :math:`\mu(X) = E[\Delta Y \mid X, C = 1]` is the nuisance ``outcome``, and :math:`o` is
    the odds of the nuisance ``propensity``. Cohorts that are too small for a propensity score get
    regression adjustment. ``fit("linear", cross_fit=False)`` gives the parametric estimator.

    References
    ----------
    - Callaway, B. and Sant'Anna, P. H. C. (2021). Difference-in-differences with multiple time
      periods. *Journal of Econometrics* 225(2).
    - Chang, N.-C. (2020). Double/debiased machine learning for difference-in-differences models.
      *The Econometrics Journal* 23(2).
    - Sant'Anna, P. H. C. and Zhao, J. (2020). Doubly robust difference-in-differences estimators.
      *Journal of Econometrics* 219(1). doi:10.1016/j.jeconom.2020.06.003

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.simulate("adoption", 500)  # the effects are 1, 1.5, 2 and 2.5
    >>> model = dml.did("y ~ start | x1 + I(x2**2)", data, unit="firm", time="year")
    >>> study = model.fit("linear", n_rep=1).aggregate("dynamic", window=(0, 1))
    >>> study.params.round(1).to_dict()
    {'overall': 1.4, '0': 1.1, '1': 1.7}
    """

    summary_title = "Difference in differences: effects by cohort and period"
    formula_roles = Roles(
        example="y ~ first_treated | x1 + x2", treatment=True, instrument=False, start=True
    )
    results_class = DIDResults
    cross_fit = True  # false in the copy that `without_cross_fitting` returns

    def __init__(
        self,
        *args: Any,
        unit: ColumnOption = None,
        time: ColumnOption = None,
        comparison: str = "never",
        base: str = "varying",
        anticipation: int = 0,
        panel: bool = True,
        trim: float = 0.01,
        **kwargs: Any,
    ) -> None:
        if not isinstance(panel, bool | np.bool_):
            raise OptionError(f"panel must be True or False; got {panel!r}.")
        if time is None or (unit is None and panel):
            raise OptionError(
                "DID needs the panel's columns in unit= and time=. For repeated cross-sections, "
                "pass time= and panel=False."
            )
        self.unit, self.time, self.panel = unit, time, bool(panel)
        self.comparison = choice("comparison", comparison, ("never", "not-yet"))
        self.base = choice("base", base, ("varying", "universal"))
        self.anticipation = whole("anticipation", anticipation, 0)
        self.trim = between("trim", trim, 0, 0.5, closed=True)
        if not panel:
            vars(self)["formula_roles"] = replace(self.formula_roles, cross_sections=True)
        if isinstance(survey := kwargs.get("survey"), Survey):
            kwargs["survey"] = replace(survey, cluster=unit) if survey.cluster is None else survey
        elif kwargs.get("cluster") is None:
            kwargs["cluster"] = unit
        super().__init__(*args, **kwargs)

    def label_columns(self) -> dict[str, ColumnOption]:
        return {"unit": self.unit, "time": self.time}

    def read_design(self, design: Design) -> None:
        long, start, cautions = self.sample, design.labels("start"), design.cautions
        unit = pd.Series(np.arange(long.nobs)) if self.unit is None else design.labels("unit")
        self._timing = timing = read_timing(
            unit,
            design.labels("time"),
            start,
            cautions,
            panel=self.panel,
            anticipation=self.anticipation,
        )
        not_yet = self.comparison == "not-yet"
        check_starts(start.name, timing, cautions, not_yet=not_yet, anticipation=self.anticipation)
        if self.panel:
            check_whole_units(long, timing)
            sample = by_unit(long, timing, design.complete_controls())
            self._weights_vary = (earliest_weights(long, timing)[timing.unit] != long.weights).any()
        else:
            sample, self._weights_vary = cross_sections(long, timing), False
        kind = PanelCell if self.panel else CrossSectionCell
        possible = possible_cells(kind, timing, not_yet=not_yet, universal=self.base == "universal")
        self._cells, self._empty = estimable_cells(start.name, possible, sample, timing, cautions)
        self.param_names = [cell.name for cell in self._cells]
        self.sample = with_strata_of_folds(sample, groups_to_balance(possible, sample, timing))
        self._catalogue = Catalogue(self._cells if sample.controls.size else (), self.sample)

    def without_cross_fitting(self) -> Self:
        parametric = copy.copy(self)
        parametric.cross_fit = False
        return parametric

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return self._catalogue.nuisances(sample) if self.cross_fit else {}

    def _estimates(self, sample: Sample, fitted: Fitted) -> Iterator[scores.CellEstimate | None]:
        """Yield each cell's estimate, by the best method that its nuisances allow."""
        for cell in self._cells:
            names = self._catalogue.names.get(cell)
            if not cell.is_estimable(sample):  # in a part of the sample
                yield None
            elif names is None:
                yield scores.difference_of_means(cell, sample)
            elif not self.cross_fit:
                yield scores.parametric(cell, sample, names, self.trim)
            elif all(name in fitted for name in (names.propensity, *names.others, *names.cohort)):
                yield scores.doubly_robust(cell, sample, fitted, names, self.trim)
            else:
                yield scores.regression_adjusted(cell, sample, fitted, names)

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        out, weights = np.zeros((sample.nobs, len(params)), order="F"), sample.weights
        for k, found in enumerate(self._estimates(sample, fitted)):
            if found is not None:
                cohort = self._cells[k].seen(sample)[0]
                noise = found.effect.errors() * (weights @ cohort) / weights
                out[:, k] = noise + cohort * (found.effect.value - params[k])
        return out

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        return -np.diag([sample.survey.mean(cell.seen(sample)[0]) for cell in self._cells])

    def _sides(self, sample: Sample) -> Array:
        """Return the `sides` of CohortPeriods."""
        sides = np.zeros((sample.nobs, len(self._cells)), np.int8, order="F")
        for column, cell in zip(sides.T, self._cells, strict=True):
            for code, part in enumerate(cell.contrasts(sample), start=1):
                column[part.cohort], column[part.others] = code, -code
        return sides

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> list[Estimate]:
        """Allow for the comparison units, whose mean the moment takes as given."""
        units = cell_units(self._sides(sample), sample.survey)
        return [
            replace(solution, units=units, replicates=self._replicates(solution, sample, fitted))
            for solution, fitted in zip(fits.solutions, fits, strict=True)
        ]

    def _replicates(self, solution: Estimate, sample: Sample, fitted: Fitted) -> Array | None:
        replicates = sample.survey.replicates()
        if replicates is None or type(self).moment is not DID.moment:
            return solution.replicates
        shifts = [e.effect.shifts(replicates) for e in self._estimates(sample, fitted) if e]
        return solution.params + np.column_stack(shifts)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, timing = super().diagnose_fit(sample, fits), self._timing
        findings.quantity = f"Effect on {self.endog_names}"
        cells = CohortPeriods.of(self._cells, timing, sample.extra["start"], self._sides(sample))
        cells = replace(cells, universal=self.base == "universal", anticipation=self.anticipation)
        findings.facts["Comparison"] = f"{self.comparison} treated".replace("-", " ")
        diagnostics.describe_data(findings, self._cells, self._empty, sample, timing)
        diagnostics.describe_base(findings, cells)
        by_split = [[e.diagnosis for e in self._estimates(sample, own) if e] for own in fits]
        if sample.controls.size:
            diagnostics.describe_methods(findings, cells, by_split[0], cross_fit=self.cross_fit)
            diagnostics.check_overlap(findings, self.param_names, by_split, self.trim)
        if self._weights_vary:
            findings.warn(
                "The weights vary within units, so each unit has that of its earliest period. To "
                "say so, give every row of a unit that weight.",
                DataWarning,
            )
        findings.keep(cells)
        return findings
