"""What the summary of a difference in differences says about its data and its methods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..design.sample import Sample
from ..errors import OverlapWarning, show
from ..record.findings import Findings
from .aggregates import CohortPeriods
from .cells import Cell, PanelCell
from .nuisances import LEAST_COHORT, LEAST_COMPARISONS
from .scores import Diagnosis
from .timing import Timing

ONE_PERIOD_LEADS = (
    "A lead is a one-period change, not a gap from the period before adoption; for that, pass "
    "base='universal'."
)
_IMBALANCE = 0.25  # in standard deviations, beyond which a comparison rests on the model


def describe_data(
    findings: Findings, cells: Sequence[Cell], empty: Sequence[Cell], sample: Sample, timing: Timing
) -> None:
    """Count the units and periods, and say what could not be used."""
    findings.facts["Periods"] = str(len(timing.times))
    is_panel = isinstance(cells[0], PanelCell)
    if is_panel:
        lacking = np.zeros(sample.nobs, bool)
        for cell in cells:
            lacking |= np.logical_or(*cell.sides(sample)) & ~np.logical_or(*cell.seen(sample))
        findings.facts |= {
            "Units": f"{(timing.last_untreated >= 0).sum():,}",
            "Units treated from the first period": f"{(timing.start <= timing.times[0]).sum():,}",
            "Units missing from a pair of periods": f"{lacking.sum():,}",
        }
    else:
        findings.facts["Data"] = "repeated cross-sections"
    if timing.unknown:
        label = f"{'Units' if is_panel else 'Observations'} with no start (never treated)"
        findings.facts[label] = f"{timing.unknown:,}"
    if empty:
        findings.notes.append(f"No units can be compared for {show(c.name for c in empty)}.")
    if timing.counts is not None and not timing.dated:
        findings.notes.append("The time is read as a calendar code, and counted in periods.")
    if np.isfinite(last := timing.start.max()):
        findings.notes.append(f"The last cohort, {timing.label(last)}, is a comparison only.")


def describe_base(findings: Findings, cells: CohortPeriods) -> None:
    """Say what the effects before adoption are measured against."""
    findings.facts["Base period"] = "universal" if cells.universal else "varying"
    if cells.anticipation:
        findings.facts["Anticipation"] = str(cells.anticipation)
    if not cells.universal and cells.is_lead.any():
        findings.notes.append(ONE_PERIOD_LEADS)


def describe_methods(
    findings: Findings, cells: CohortPeriods, diagnoses: Sequence[Diagnosis], *, cross_fit: bool
) -> None:
    """Say which cohorts have a propensity score, and which have regression adjustment."""
    weighted = np.array([found.method == "doubly robust" for found in diagnoses])
    method = diagnoses[0].method if weighted.all() or not weighted.any() else "by cohort"
    findings.facts["Method"] = method if cross_fit else f"{method}, in sample"
    if weighted.all():
        return

    def cohorts(own: Array) -> str:
        return ", ".join(
            name if own[cells.cohort == k].all() else f"{name} (some periods)"
            for k, name in enumerate(cells.cohort_names)
            if own[cells.cohort == k].any()
        )

    rest = f" Doubly robust: {cohorts(weighted)}." if weighted.any() else ""
    if cross_fit:
        findings.notes.append(
            f"Regression adjustment, by cohort: {cohorts(~weighted)}.{rest} A propensity score "
            f"needs {LEAST_COHORT} treated and {LEAST_COMPARISONS} comparison units, or as many "
            "clusters if they adopt as a whole. The adjustment is least squares on the controls "
            "and their penalised squares, after any learner that is listed."
        )
    else:
        findings.warn(
            f"The controls separate the cohorts {cohorts(~weighted)} from their comparison group, "
            f"so there is no logit, and they have regression adjustment.{rest} Use fewer controls.",
            OverlapWarning,
        )


def check_overlap(
    findings: Findings, names: Sequence[str], splits: Sequence[Sequence[Diagnosis]], trim: float
) -> None:
    """Warn of propensity scores near 1, and of controls that the adjustment cannot balance."""
    by_cell = dict(zip(names, zip(*splits, strict=True), strict=True))
    if clipped := [name for name, own in by_cell.items() if any(e.clipped for e in own)]:
        findings.warn(
            f"Some propensity scores were closer to 1 than trim={trim:g} for {show(clipped)}, "
            "and were clipped. Such units have few counterparts, so the estimate extrapolates.",
            OverlapWarning,
        )
    gaps = {name: max(own[0].imbalance, default=0) for name, own in by_cell.items()}
    if apart := [name for name, gap in gaps.items() if gap > _IMBALANCE]:
        findings.warn(
            f"Regression adjustment leaves a control up to {max(gaps.values()):.2g} standard "
            f"deviations apart for {show(apart)}, so the estimate may be biased. The comparison "
            "group is too small for so many controls, or lacks a value that the cohort has. Use "
            "fewer controls.",
            OverlapWarning,
        )
