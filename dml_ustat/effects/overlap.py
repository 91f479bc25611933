"""Clip propensities, and report on overlap."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..crossfit.store import Store
from ..errors import OverlapWarning

_TINY = 1e-12  # trim=0 must not divide by zero


def clip_propensity(values: Array, trim: float) -> Array:
    """Keep propensities `trim` away from 0 and 1."""
    return values.clip(max(trim, _TINY), 1 - max(trim, _TINY))


def floor_chance(values: Array, trim: float) -> Array:
    """Keep the chance of the one arm that a moment divides by `trim` away from 0."""
    return values.clip(max(trim, _TINY), 1)


def describe_overlap(
    store: Store,
    findings: Findings,
    name: str,
    arm: Array,
    trim: float,
    wanted: Array | None = None,
) -> None:
    """Report the nuisance "propensity"; `wanted` is each row's only arm of interest, if any."""
    splits = range(len(store.splits))
    p = np.column_stack([store.stitch(store.fold_keys("propensity", s)) for s in splits])
    chance = np.minimum(p, 1 - p) if wanted is None else np.where(wanted[:, None] == 1, p, 1 - p)
    clipped = int((chance < max(trim, _TINY)).sum(axis=0).max())
    findings.facts["Propensity range"] = f"{p.min():.3f} to {p.max():.3f}"
    findings.facts["Clipped for overlap"] = f"{clipped:,} (trim {trim:g})"
    findings.arrays.update(overlap_propensity=np.median(p, axis=1), overlap_arm=arm)
    findings.meta["arm"] = name
    # The summary counts every clipped row; a stray one just past the limit needs no warning.
    if clipped > len(arm) / 400 or (clipped and chance.min() <= trim / 5):
        findings.warn(
            f"{clipped:,} of {len(arm):,} propensities of {name!r} were closer to 0 or 1 than "
            f"trim={trim:g}, and were clipped. Such rows have few counterparts, so the estimate "
            "extrapolates there. See plot('overlap'), restrict the sample, or change trim.",
            OverlapWarning,
        )
