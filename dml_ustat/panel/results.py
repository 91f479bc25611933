"""Effects by cohort and period, and their aggregates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.details import Detail, Shape
from ..base.findings import Findings
from ..base.results import Results
from ..errors import OptionError, choice
from ..inference.estimate import Estimate, join
from ..report import plots
from .cells import Cell
from .timing import Timing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults

_TITLES = {
    "simple": "Mean effect on the treated",
    "dynamic": "Effects by time since adoption",
    "group": "Effects by cohort",
    "calendar": "Effects by period",
}


@dataclass(frozen=True)
class CohortPeriods(Detail):
    """By parameter its `cohort` and `period` and the time `since` adoption; by unit its cohort.

    Cohorts and periods are places in the lists of their names. A unit of no cohort has -1.
    """

    cohort_names: list[str]
    period_names: list[str]
    cohort: Array
    period: Array
    since: Array
    members: Array

    @classmethod
    def of(cls, cells: Sequence[Cell], timing: Timing) -> CohortPeriods:
        starts, cohort = np.unique([cell.start for cell in cells], return_inverse=True)
        return cls(
            cohort_names=[timing.label(start) for start in starts],
            period_names=[timing.label(time) for time in timing.times],
            cohort=cohort,
            period=np.array([cell.period for cell in cells]),
            since=np.array([timing.since(cell.start, cell.period) for cell in cells]),
            members=np.where(np.isin(timing.start, starts), starts.searchsorted(timing.start), -1),
        )

    def fits(self, shape: Shape) -> bool:
        sized = self.cohort.shape == self.period.shape == self.since.shape == (shape.params,)
        named = set(self.cohort) <= set(range(len(self.cohort_names)))
        named = named and set(self.period) <= set(range(len(self.period_names)))
        return sized and named and self.members.shape == (shape.rows,)


def _by_share(
    effects: Estimate, shares: Estimate, cohort: Array, sets: Array, names: Sequence[str]
) -> Estimate:
    """Average each of some `sets` of effects by the estimated share of their `cohort`."""
    weights = sets * shares.params[cohort]
    totals = weights.sum(axis=1, keepdims=True)
    means = weights / totals @ effects.params
    by_share = (
        sets * (effects.params - means[:, None]) / totals @ np.eye(len(shares.params))[cohort]
    )
    return join([effects, shares]).delta(names, means, np.hstack([weights / totals, by_share]))


def _event_study(results: Results, ax: Axes | None, alpha: float = 0.05) -> Figure:
    """Draw the effects by time since adoption, with pointwise and simultaneous intervals."""
    results = results.aggregate("dynamic") if isinstance(results, DIDResults) else results
    ax, rows = plots.axes(ax), results.tidy(alpha).iloc[1:]
    times, band = rows.index.astype(float), results.conf_int(alpha, simultaneous=True).iloc[1:]
    ax.axhline(0, color=plots.GREY, linewidth=0.8, linestyle=":")
    for own, colour, label in (
        (times < 0, plots.WARM, "Before"),
        (times >= 0, plots.DARK, "After"),
    ):
        if own.any():
            ax.vlines(times[own], band[0][own], band[1][own], color=colour, linewidth=0.9)
            ax.vlines(times[own], rows.lower[own], rows.upper[own], color=colour, linewidth=2.6)
            ax.plot(times[own], rows.estimate[own], "o", color=colour, markersize=7, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    note = f"{plots.level(alpha)} pointwise (thick) and joint (thin)"
    ax.set_title(plots.text(note), loc="left", size="small")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small")
    quantity = results._record.presentation.quantity
    return plots.finish(ax, "Time since adoption", quantity)


class EventStudyResults(Results):
    """What ``aggregate("dynamic")`` returns."""

    plot_kinds = {"event": _event_study}


class DIDResults(Results):
    """Results of :class:`DID`. Influence values, folds and predictions have a row per unit."""

    plot_kinds = {"event": _event_study}
    required_details = (CohortPeriods,)

    def aggregate(self, kind: str = "simple") -> Results:
        """Average the effects. Cohorts count by their share, whose error enters the variance.

        Parameters
        ----------
        kind : {"simple", "dynamic", "group", "calendar"}
            All effects from adoption on; or those by time since adoption, by cohort, or by period.
            Time since adoption is in the unit of `time`, or for dates a number of periods.

        Returns
        -------
        Results
            The first row, "overall", is the mean of the others from adoption on; for "group" they
            count by share.
        """
        title, cells = _TITLES[choice("kind", kind, _TITLES)], self.detail(CohortPeriods)
        dummies = 1.0 * (cells.members[:, None] == np.arange(len(cells.cohort_names)))
        means = self._record.survey.mean(dummies)
        shares = Estimate(cells.cohort_names, means, dummies - means)
        estimates = [_aggregate(kind, e, shares, cells) for e in self._record.main.splits()]
        findings = Findings(quantity=self._record.presentation.quantity)
        findings.facts |= self._record.presentation.facts
        return self.derive(
            title, estimates, findings, EventStudyResults if kind == "dynamic" else None
        )

    def pretrend_test(self) -> ContrastResults:
        """Test that all effects before adoption are zero. Passing does not prove parallel trends.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        before = self.detail(CohortPeriods).since < 0
        if not before.any():
            raise OptionError("pretrend_test() needs a cohort with two periods before its start.")
        return self.wald_test(np.eye(len(before))[before])


def _aggregate(kind: str, effects: Estimate, shares: Estimate, cells: CohortPeriods) -> Estimate:
    after = cells.since >= 0
    if kind == "simple":
        return _by_share(effects, shares, cells.cohort, after[None], ["overall"])
    if kind == "dynamic":
        levels = np.unique(cells.since)
        sets, names = cells.since == levels[:, None], [f"{level:g}" for level in levels]
    else:
        by_cohort = kind == "group"
        codes = cells.cohort if by_cohort else cells.period
        labels = cells.cohort_names if by_cohort else cells.period_names
        levels = np.unique(codes[after])
        sets, names = (codes == levels[:, None]) & after, [labels[level] for level in levels]
    rows = _by_share(effects, shares, cells.cohort, sets, names)
    counted = levels >= 0
    if kind == "group":
        return join([_by_share(rows, shares, levels, counted[None], ["overall"]), rows])
    return join([rows.contrast(["overall"], [counted / counted.sum()]), rows])
