"""Solve a moment again under each replicate weight, with its first steps held fixed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors import DmlError
from .estimate import Estimate
from .leverage import own_slopes
from .sampling import Sampling

# Rows (or pairs) times replicates. Beyond it, and with so many replicates that each is near the
# estimate, solving again would cost more than the learners and gain nothing on linearising.
_BUDGET, _MANY = 4e6, 50


def solved_again(
    estimate: Estimate,
    survey: Sampling,
    solve: Callable[[Array], Array] | None,
    *,
    cost: float = 0,
) -> Estimate:
    """Add the replicates' estimates; `solve` turns weights into parameters, at a `cost` in rows.

    The influence values stand in where `solve` is None, costs too much or fails, as when a
    replicate leaves out every row of a small group.
    """
    replicates = survey.replicates()
    if replicates is None:
        return estimate
    found = survey.linearised(estimate.params, estimate.influence, replicates)
    too_dear = len(replicates) >= _MANY and len(replicates) * cost > _BUDGET
    if solve is not None and not too_dear:
        for number in np.flatnonzero(replicates.coefficients):
            with contextlib.suppress(DmlError), np.errstate(all="ignore"):
                params = solve(survey.weights * replicates.factors(int(number)))
                found[number] = np.where(np.isfinite(params), params, found[number])
    return replace(estimate, replicates=found)


def linear_replicates(
    estimate: Estimate,
    survey: Sampling,
    rows: Callable[[Array], Array],
    *,
    root: Array,
    metric: Array,
) -> Estimate:
    """Do the same for a moment of one row that is linear, in all replicates at once.

    `root` is its pooled solution, and `metric` the root of its weight matrix.
    """
    replicates = survey.replicates()
    if replicates is None:
        return estimate
    weights, at_root = survey.weights[:, None], rows(root)
    steps = np.abs(root) + estimate.influence.std(axis=0) + 1e-300
    found = survey.linearised(estimate.params, estimate.influence, replicates)
    if len(root) > 1 and (own := own_slopes(rows, root, steps)) is not None:
        totals, whole = replicates.totals(weights * own), survey.weights @ own
        sound = np.abs(totals) > 1e-8 * np.abs(whole)
        shifts = replicates.totals(weights * at_root) / np.where(sound, totals, 1)
        return replace(estimate, replicates=np.where(sound, estimate.params - shifts, found))
    moved = [rows(root + step) - at_root for step in np.diag(steps)]
    sums = replicates.totals(weights * at_root) @ metric.T
    slopes = np.stack([replicates.totals(weights * m) @ metric.T for m in moved], axis=-1)
    whole = np.stack([metric @ (survey.weights @ m) for m in moved], axis=-1)
    # Against the whole sample's slope, a replicate's is near the identity unless it is singular.
    sizes = np.linalg.svd(np.linalg.pinv(whole) @ slopes, compute_uv=False)
    sound = sizes[:, -1] > 1e-8
    shifts = np.linalg.pinv(slopes[sound]) @ sums[sound, :, None]
    found[sound] = estimate.params - steps * shifts[:, :, 0]
    return replace(estimate, replicates=found)
