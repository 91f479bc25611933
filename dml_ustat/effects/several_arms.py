"""Overlap among three or more arms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.results import Results
from ..design.sample import Sample
from ..errors import OverlapWarning
from ..inference.weighted import weighted_quantile
from ..record.details import Detail, Shape
from ..record.findings import Findings
from ..report import plots
from .balance import Balances, Group, measure_balance
from .overlap import count_clipped, few_observations, floor_propensity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVELS = np.array([0, 0.05, 0.5, 0.95, 1])


def _plot(results: Results, ax: Axes | None) -> Figure:
    """Draw the distribution of each arm's propensity score over the whole sample."""
    overlap, weights = results.detail(ArmChances), results.record.survey.weights
    ax, places = plots.named_rows(ax, overlap.names), np.arange(len(overlap.names))
    marks = [weighted_quantile(p, weights, _LEVELS) for p in overlap.chances.T]
    least, low, middle, high, most = np.transpose(marks)
    ax.hlines(places, least, most, color=plots.GREY, linewidth=0.9)
    ax.hlines(places, low, high, color=plots.DARK, linewidth=3)
    ax.plot(middle, places, "o", color=plots.WARM, markersize=5)
    ax.set_xlim(left=0)
    return plots.finish(ax, "Propensity score, whole sample: range, central 90% and median")


@dataclass(frozen=True)
class ArmChances(Detail):
    """Each observation's propensity score for each arm, the median over splits."""

    names: list[str]
    chances: Array

    plot_kinds = {"overlap": _plot}

    def fits(self, shape: Shape) -> bool:
        return self.chances.shape == (shape.rows, len(self.names))


def describe_arms(sample: Sample, p: Array, findings: Findings, *, trim: float) -> None:
    """Report on each arm's overlap, from propensity scores of shape (rows, splits, arms)."""
    names, groups, doubts = sample.layout.arms, [], []
    for name, rows, score in zip(names, sample.arm_dummies.T, np.moveaxis(p, 2, 0), strict=True):
        clipped, worrying = count_clipped(score, trim)
        span = f"{score.min():.3f} to {score.max():.3f}"
        span += f" ({clipped:,} clipped)" * bool(clipped)
        findings.facts[f"Propensity score, {name}"] = span
        groups.append(Group(name, rows == 1, 1 / floor_propensity(score, trim)))
        if worrying:
            doubts.append(
                f"{clipped:,} of {sample.nobs:,} propensity scores of {name!r} were below "
                f"trim={trim:g}, and were clipped. The estimate extrapolates there."
            )
    x, controls, weights = sample.controls, sample.control_names, sample.weights
    measured = (measure_balance(x, controls, weights, [groups[0], other]) for other in groups[1:])
    balances = [balance for balance in measured if balance]
    for balance in balances:
        findings.facts |= balance.facts()
        doubts += few_observations(balance)
    findings.keep(Balances(balances))
    findings.keep(ArmChances(list(names), np.median(p, axis=1)))
    if doubts:
        remedy = "See balance() and plot('overlap'), restrict the sample, or merge arms."
        findings.warn(" ".join([*doubts, remedy]), OverlapWarning)
