"""Clip propensities, and report on overlap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.details import Detail, Shape
from ..base.findings import Findings
from ..base.fits import Fits
from ..base.results import Results
from ..errors import OverlapWarning
from ..inference.estimate import Estimate
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TINY = 1e-12  # trim=0 must not divide by zero
# The summary counts every clipped row; a stray one just past the limit needs no warning.
_STRAY_SHARE, _FAR_PAST = 1 / 400, 1 / 5
_BINS = 30


def _plot(results: Results, ax: Axes | None) -> Figure:
    """Draw the distribution of the propensity in each arm."""
    ax, overlap = plots.axes(ax), results.detail(Overlap)
    for arm, colour, style in ((1, plots.WARM, "-"), (0, plots.DARK, "--")):
        rows = overlap.arm == arm
        if rows.any():
            weights, values = results._record.survey.weights[rows], overlap.propensity[rows]
            totals, edges = np.histogram(values.clip(0, 1), _BINS, (0, 1), weights=weights)
            shares, label = totals / weights.sum(), plots.text(f"Rows with {overlap.name} = {arm}")
            ax.stairs(shares, edges, color=colour, alpha=0.15, fill=True)
            ax.stairs(shares, edges, color=colour, linestyle=style, label=label)
    ax.set_xlim(0, 1)
    ax.margins(y=0.2)
    return plots.finish(ax, "Out-of-fold propensity", "Share of the arm", legend="best")


@dataclass(frozen=True)
class Overlap(Detail):
    """Each row's `arm` of the variable `name`, and its propensity, the median over splits."""

    name: str
    arm: Array
    propensity: Array

    plot_kinds = {"overlap": _plot}

    def fits(self, shape: Shape) -> bool:
        return self.arm.shape == self.propensity.shape == (shape.rows,)


def clip_propensity(values: Array, trim: float) -> Array:
    """Keep propensities `trim` away from 0 and 1."""
    return values.clip(max(trim, _TINY), 1 - max(trim, _TINY))


def floor_chance(values: Array, trim: float) -> Array:
    """Keep the chance of the one arm that a moment divides by `trim` away from 0."""
    return values.clip(max(trim, _TINY), 1)


def describe_overlap(
    fits: Fits[Estimate],
    findings: Findings,
    *,
    name: str,
    arm: Array,
    trim: float,
    wanted: Array | None = None,
) -> None:
    """Report the nuisance "propensity"; `wanted` is each row's only arm of interest, if any."""
    p = fits.predictions("propensity")
    chance = np.minimum(p, 1 - p) if wanted is None else np.where(wanted[:, None] == 1, p, 1 - p)
    clipped = int((chance < max(trim, _TINY)).sum(axis=0).max())
    findings.facts["Propensity range"] = f"{p.min():.3f} to {p.max():.3f}"
    findings.facts["Clipped for overlap"] = f"{clipped:,} (trim {trim:g})"
    findings.keep(Overlap(name, arm, np.median(p, axis=1)))
    if clipped > _STRAY_SHARE * len(arm) or (clipped and chance.min() <= _FAR_PAST * trim):
        findings.warn(
            f"{clipped:,} of {len(arm):,} propensities of {name!r} were closer to 0 or 1 than "
            f"trim={trim:g}, and were clipped. Such rows have few counterparts, so the estimate "
            "extrapolates there. See plot('overlap'), restrict the sample, or change trim.",
            OverlapWarning,
        )
