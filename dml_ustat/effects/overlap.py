"""Clip propensity scores, and report on overlap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..base.results import Results
from ..design.sample import Sample
from ..errors import OverlapWarning
from ..inference.estimate import Estimate
from ..record.details import Detail, Shape
from ..record.findings import Findings
from ..report import plots
from .balance import Balance, Group, arm_groups, describe_balance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TINY = 1e-12  # trim=0 must not divide by zero
# The summary counts every clipped observation; a stray one just past the limit needs no warning.
_STRAY_SHARE, _FAR_PAST = 1 / 400, 1 / 5
# Weights that multiply the variance by more have thrown away four fifths of the sample. A logit
# whose index has a standard deviation of 2 stays below it.
_MOST_INFLATION = 5.0
# A cautious learner stops short of the clip even where all observations are treated, so the ATT
# also counts observations. Such odds, over such a share of the treated, hardly arise by chance
# under good overlap.
_ALONE_ODDS, _MOST_ALONE = 40, 0.1
_BINS = 30


def _plot(results: Results, ax: Axes | None) -> Figure:
    """Draw the distribution of the propensity score in each arm."""
    ax, overlap = plots.axes(ax), results.detail(Overlap)
    for arm, colour, style in ((1, plots.WARM, "-"), (0, plots.DARK, "--")):
        rows = overlap.arm == arm
        if rows.any():
            weights, values = results.record.survey.weights[rows], overlap.propensity[rows]
            totals, edges = np.histogram(values.clip(0, 1), _BINS, (0, 1), weights=weights)
            shares, label = totals / weights.sum(), f"{overlap.name} = {arm}"
            ax.stairs(shares, edges, color=colour, alpha=0.15, fill=True)
            ax.stairs(
                shares, edges, color=colour, linestyle=style, label=plots.wrapped(label, lines=1)
            )
    ax.set_xlim(0, 1)
    ax.margins(y=0.2)
    return plots.finish(ax, "Out-of-fold propensity score", "Share of the arm", legend="best")


@dataclass(frozen=True)
class Overlap(Detail):
    """Each observation's `arm` of `name`, and its propensity score, the median over splits."""

    name: str
    arm: Array
    propensity: Array

    plot_kinds = {"overlap": _plot}

    def fits(self, shape: Shape) -> bool:
        return self.arm.shape == self.propensity.shape == (shape.rows,)


def clip_propensity(values: Array, trim: float) -> Array:
    """Keep propensity scores `trim` away from 0 and 1."""
    return values.clip(max(trim, _TINY), 1 - max(trim, _TINY))


def floor_propensity(values: Array, trim: float) -> Array:
    """Keep the propensity score of the one arm that a moment divides by `trim` away from 0."""
    return values.clip(max(trim, _TINY), 1)


def count_clipped(probability: Array, trim: float) -> tuple[int, bool]:
    """Return the most propensity scores that any split clips, and whether to warn of that."""
    clipped = int((probability < max(trim, _TINY)).sum(axis=0).max())
    far_past = clipped > 0 and probability.min() <= _FAR_PAST * trim
    return clipped, bool(clipped > _STRAY_SHARE * len(probability) or far_past)


def inverse_groups(name: str, arm: Array, p: Array, trim: float) -> list[Group]:
    """Return the two arms, each weighted to stand for the whole sample."""
    p = clip_propensity(p, trim)
    return arm_groups(name, arm, [1 / (1 - p), 1 / p])


def describe_overlap(
    sample: Sample,
    fits: Fits[Estimate],
    findings: Findings,
    *,
    name: str,
    arm: Array,
    trim: float,
    wanted: Array | None = None,
    on_treated: bool = False,
    instead: str = "",
) -> None:
    """Report the nuisance "propensity", and the balance that its weights give.

    By default each arm stands for all observations. With `wanted`, each observation's only arm of
    interest, the observations that are in it do; `on_treated`, the untreated stand for the treated.
    `instead` names the estimands that need less overlap.
    """
    p = fits.predictions("propensity")
    if on_treated:
        probability = 1 - p
        groups = arm_groups(name, arm, [1 / floor_propensity(probability, trim) - 1, 1.0])
    elif wanted is not None:
        probability = np.where(wanted[:, None] == 1, p, 1 - p)
        label = f"{name}={wanted[0]:g}" if not np.ptp(wanted) else f"{name}=policy"
        followers = Group(label, arm == wanted, 1 / floor_propensity(probability, trim))
        groups = [Group("all", np.ones(len(arm), bool)), followers]
    else:
        probability, groups = np.minimum(p, 1 - p), inverse_groups(name, arm, p, trim)
    clipped, worrying = count_clipped(probability, trim)
    findings.facts["Propensity score range"] = f"{p.min():.3f} to {p.max():.3f}"
    findings.facts["Clipped for overlap"] = f"{clipped:,} (trim {trim:g})"
    findings.keep(Overlap(name, arm, np.median(p, axis=1)))
    controls, names = sample.controls, sample.control_names
    balance = describe_balance(controls, names, sample.weights, groups, findings)

    doubts = []
    if worrying:
        doubts.append(
            f"{clipped:,} of {len(arm):,} propensity scores of {name!r} were closer to 0 or 1 than "
            f"trim={trim:g}, and were clipped. Such observations have few counterparts, so the "
            "estimate extrapolates there."
        )
    doubts += few_observations(balance) if balance else []
    if on_treated and not doubts:
        alone = np.median([_without_counterparts(arm, split) for split in p.T])
        if alone > _MOST_ALONE * arm.sum():
            doubts.append(
                f"The {alone:,.0f} of {arm.sum():,.0f} treated observations with the highest "
                "propensity scores have almost no untreated counterparts, so the estimate "
                "extrapolates there."
            )
    if doubts:
        remedies = (
            "See balance() and plot('overlap'). Restricting the sample by the controls changes "
            "the population, and a higher trim trades variance for bias."
        )
        findings.warn(" ".join(filter(None, [*doubts, remedies, instead])), OverlapWarning)


def _without_counterparts(arm: Array, p: Array) -> float:
    """Count the treated above the lowest propensity score beyond which the untreated are few."""
    ranks = np.unique(-p, return_inverse=True)[1]
    treated, untreated = (np.bincount(ranks, weights=rows).cumsum() for rows in (arm, 1 - arm))
    return float(treated[treated >= _ALONE_ODDS * (untreated + 1)].max(initial=0))


def few_observations(balance: Balance) -> list[str]:
    """Return the doubt, if any, that the weights leave too few observations."""
    if balance.inflation <= _MOST_INFLATION:
        return []
    sizes = zip(balance.sizes_after, balance.rows, balance.groups, strict=True)
    listed = " and ".join(f"{size:,.0f} of {rows:,} ({label})" for size, rows, label in sizes)
    return [f"A few observations dominate the estimate: the effective sample sizes are {listed}."]
