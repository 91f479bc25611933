"""Effects by cohort and period, with their aggregates and the test of pre-trends."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..base.results import Results
from ..errors import DataWarning, OptionError, choice, warn
from ..inference.leverage import FEW
from ..record.findings import Findings
from .aggregates import CohortPeriods, EventTimes, aggregates
from .diagnostics import ONE_PERIOD_LEADS
from .event_plot import event_plot
from .event_study import CohortResults, EventStudyResults, chosen_cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..report.joint_test import JointTest

_TITLES = {
    "simple": "Mean effect on the treated",
    "dynamic": "Effects by time since adoption",
    "group": "Effects by cohort",
    "calendar": "Effects by period",
}
_DF_PER_RESTRICTION = 7  # with fewer, the F test's size drifts and its power falls


def _plot(results: DIDResults, ax: Axes | None, alpha: float = 0.05) -> Figure:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the plot shows it
        return event_plot(results.aggregate("dynamic"), ax, alpha)


class DIDResults(CohortResults):
    """Results of :class:`DID`. Influence values, folds and predictions have a row per unit."""

    plot_kinds = {"event": _plot}
    required_details = (CohortPeriods,)

    def aggregate(
        self,
        kind: str = "simple",
        *,
        window: tuple[float, float] | None = None,
        balance: int | None = None,
    ) -> Any:
        """Average the effects. Cohorts count by their share, whose error enters the variance.

        Parameters
        ----------
        kind : {"simple", "dynamic", "group", "calendar"}
            All effects from adoption on; or those by time since adoption, by cohort, or by period.
            Time since adoption is in the unit of `time`, or for dates and codes such as 201012 a
            number of periods.
        window : (float, float), optional
            For "dynamic": the first and the last time since adoption.
        balance : int, optional
            For "dynamic": keep the cohorts that are seen for this long after adoption, and the
            effects up to then, so that each of those has the same cohorts.

        Returns
        -------
        Results
            The first row, "overall", is the mean of the others from adoption on; for "group" they
            count by share. "dynamic" gives :class:`~dml_ustat.panel.event_study.EventStudyResults`.
        """
        cells = self.detail(CohortPeriods)
        if choice("kind", kind, _TITLES) != "dynamic" and (window, balance) != (None, None):
            raise OptionError(f"window and balance belong to kind='dynamic', not to {kind!r}.")
        return self._averages(kind, cells, chosen_cells(cells, window, balance))

    def _averages(self, kind: str, cells: CohortPeriods, chosen: Array) -> Results:
        record, shown = self.record, self.record.presentation
        estimates = aggregates(kind, record.main.splits(), cells, chosen, record.survey)
        has_leads = kind == "dynamic" and (cells.is_lead & chosen).any()
        notes = [note for note in shown.notes if has_leads or note != ONE_PERIOD_LEADS]
        findings = Findings(quantity=shown.quantity, facts=dict(shown.facts), notes=notes)
        if kind != "dynamic":
            return self.derive(_TITLES[kind], estimates, findings, CohortResults)
        findings.keep(EventTimes.of(cells, chosen))
        if len(kept := np.unique(cells.cohort[chosen])) < len(cells.cohort_names):
            findings.facts["Cohorts"] = ", ".join(cells.cohort_names[k] for k in kept)
        return self.derive(_TITLES[kind], estimates, findings, EventStudyResults)

    def _pooled_leads(self, earliest: float) -> Results:
        """Pool the leads up to the `earliest`. The caller deals with rows of few units."""
        cells = self.detail(CohortPeriods)
        pooled = replace(cells, since=cells.since.clip(earliest))
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return self._averages("dynamic", pooled, cells.is_lead)

    def pretrend_test(self) -> JointTest:
        """Test that the effects before adoption are zero. Passing does not prove parallel trends.

        It is an F test on every cohort's own effects if there are enough clusters for that.
        Otherwise it is one on the leads of the event study, with the earliest pooled into one.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It prints as a table, which says what was tested.
        """
        since, before = self.detail(CohortPeriods).since, self.detail(CohortPeriods).is_lead
        if not before.any():
            raise OptionError(
                "pretrend_test() needs a cohort with two periods before its start and anticipation."
            )
        cells = np.eye(len(before))[before]
        if self.record.main.units is not None and _can_carry(self, cells):
            test, tested = self.f_test(cells), f"all {len(cells)} cohort-period effects are zero"
        else:
            test, tested = self._test_leads(np.unique(since[before]))
        test.title = "Test of pre-trends"
        test.notes = [f"Null hypothesis: before adoption, {tested}.", *test.notes]
        return test

    def _test_leads(self, leads: Array) -> tuple[JointTest, str]:
        """Pool the earliest leads, one more at a time, until the clusters can carry the test."""
        for earliest in leads:
            study = self._pooled_leads(earliest)
            rows = np.eye(len(study.params))
            if _can_carry(study, rows):
                break
        test = study.f_test(rows)
        if np.min(np.asarray(study.record.main.units)) < FEW:
            doubt = (
                "Pre-trends cannot be tested: the leads rest on too few clusters, so the test "
                "rejects too often. Judge them from the plot, or add units."
            )
            test.notes = [*test.notes, doubt]
            warn(doubt, DataWarning)
        apart = leads[leads > earliest] if earliest > leads[0] else leads
        parts = [f"the leads {', '.join(f'{lead:g}' for lead in apart)}"] * bool(len(apart))
        parts += [f"the mean of the leads {leads[0]:g} to {earliest:g}"] * bool(earliest > leads[0])
        return (
            test,
            f"{' and '.join(parts)} of the event study {'are' if len(rows) > 1 else 'is'} 0",
        )


def _can_carry(results: Results, rows: Array) -> bool:
    """Whether an F test that some parameters are zero would have about its nominal size."""
    units = np.asarray(results.record.main.units)[rows.any(axis=0)]
    return units.min() >= 2 * FEW and results.joint_df(rows) >= _DF_PER_RESTRICTION * len(rows)
