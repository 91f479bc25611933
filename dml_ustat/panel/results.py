"""Effects by cohort and period, with their aggregates and the test of pre-trends."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.results import Results
from ..errors import DataWarning, OptionError, choice, warn
from ..inference.leverage import FEW
from ..record.findings import Findings
from .aggregates import CohortPeriods, aggregates
from .event_plot import event_plot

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


class EventStudyResults(Results):
    """What ``aggregate("dynamic")`` returns."""

    plot_kinds = {"event": event_plot}


def _plot(results: DIDResults, ax: Axes | None, alpha: float = 0.05) -> Figure:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the plot shows it
        return event_plot(results.aggregate("dynamic"), ax, alpha)


class DIDResults(Results):
    """Results of :class:`DID`. Influence values, folds and predictions have a row per unit."""

    plot_kinds = {"event": _plot}
    required_details = (CohortPeriods,)

    def aggregate(self, kind: str = "simple") -> Results:
        """Average the effects. Cohorts count by their share, whose error enters the variance.

        Parameters
        ----------
        kind : {"simple", "dynamic", "group", "calendar"}
            All effects from adoption on; or those by time since adoption, by cohort, or by period.
            Time since adoption is in the unit of `time`, or for dates and codes such as 201012 a
            number of periods.

        Returns
        -------
        Results
            The first row, "overall", is the mean of the others from adoption on; for "group" they
            count by share.
        """
        return self._averages(choice("kind", kind, _TITLES), self.detail(CohortPeriods))

    def _averages(self, kind: str, cells: CohortPeriods) -> Results:
        record = self.record
        estimates = aggregates(kind, record.main.splits(), cells, record.survey)
        findings = Findings(quantity=record.presentation.quantity)
        findings.facts |= record.presentation.facts
        results_class = EventStudyResults if kind == "dynamic" else None
        return self.derive(_TITLES[kind], estimates, findings, results_class)

    def _event_study(self, earliest: float) -> Results:
        """Pool the leads up to the `earliest`. The caller deals with rows of few units."""
        cells = self.detail(CohortPeriods)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return self._averages("dynamic", replace(cells, since=cells.since.clip(earliest)))

    def pretrend_test(self) -> JointTest:
        """Test that the effects before adoption are zero. Passing does not prove parallel trends.

        It is an F test on every cohort's own effects if there are enough clusters for that.
        Otherwise it is one on the leads of the event study, with the earliest pooled into one.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It prints as a table, which says what was tested.
        """
        since = self.detail(CohortPeriods).since
        if not (before := since < 0).any():
            raise OptionError("pretrend_test() needs a cohort with two periods before its start.")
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
            study = self._event_study(earliest)
            rows = np.eye(len(study.params))[study.params.index.str.startswith("-")]
            if _can_carry(study, rows):
                break
        test = study.f_test(rows)
        if np.min(np.asarray(study.record.main.units)[1 : len(rows) + 1]) < FEW:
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
