"""Checks that a row's moment is a function of that row, as the variance formula assumes."""

from __future__ import annotations

import numpy as np

from .. import MomentModel
from .._types import Array
from ..design.sample import Sample
from .calls import Call
from .subject import Fault, differ

_SURE = 3.5  # the z statistic of a mean change that is not chance
_MATERIAL = 0.02  # a row's pull on the other rows, in standard deviations of the moment


def check_weights(call: Call) -> None:
    """Doubling a row's weight must leave its moment about as it is."""
    before = call.values()
    sizes = np.abs(before).sum(axis=1)
    rows = np.argsort(sizes)[-5:]
    factors = np.ones(call.count)
    factors[rows] = 2.0
    change = np.abs(call.values(factors=factors) - before)[rows] / (np.abs(before[rows]) + 1e-300)
    # A root of the weight changes it by 41%; a weighted mean inside the moment by far less.
    if np.median(change, axis=0).max() > 0.3:
        raise Fault(
            f"a row's value of {call.hook}() grows with its weight. The base applies the weights, "
            "so they would count twice. Return the moment unweighted."
        )


def check_order(call: Call) -> None:
    """Shuffling the arguments' rows must shuffle the moment's rows."""
    order = np.random.default_rng(0).permutation(call.count)
    # Looser than rounding, since a moment may solve a small problem of its own.
    if differ(call.values()[order], call.values(order), rtol=1e-6):
        raise Fault(
            f"{call.hook}() gives a row another value when the rows are shuffled. It may use a "
            "row's position or neighbours, or read data from self and not from its arguments."
        )


def check_other_rows(call: Call) -> None:
    """Leaving out a row must not move the moment of the others.

    A MomentModel sees all rows at once, so there only a change in their mean does harm: centring
    a residual, say, leaves the influence values right. Other hooks see arbitrary batches.
    """
    before = call.values()
    for row in _telling_rows(before):
        others = np.delete(np.arange(call.count), row)
        after = call.values(others)
        if isinstance(call.model, MomentModel):
            moved = _mean_moved(before[others], after, call.count)
        else:
            moved = differ(before[others], after)
        if moved:
            raise Fault(
                f"{call.hook}() changes in some rows when another row is left out. It may centre "
                "or scale by a mean over rows, whose sampling error the standard errors then "
                "miss. Make that mean a parameter, with a moment of its own."
            )


def check_self(call: Call) -> None:
    """Replacing a row of ``self.sample`` must not move the mean moment of the other rows."""
    sample, before = call.model.sample, call.values()
    for row in _telling_rows(_columns(sample)):
        rows = np.arange(sample.nobs)
        rows[row] = row - 1
        after = call.with_own_sample(sample.take(rows)).values()
        # Looking a pair's own rows up by position is harmless, and changes few values.
        widespread = (after != before).any(axis=1).mean() > 0.25
        if widespread and _mean_moved(before, after, sample.nobs):
            raise Fault(
                f"{call.hook}() changes with self.sample. It may use a statistic of the whole "
                "sample, whose sampling error the standard errors then miss. Read data from the "
                "arguments, and make that statistic a parameter."
            )


def _columns(sample: Sample) -> Array:
    columns = [sample.outcome, sample.treatment, sample.instrument, sample.controls]
    return np.nan_to_num(np.column_stack(columns))


def _telling_rows(values: Array) -> Array:
    """Return a few rows: the extremes of the first columns, and some from all over."""
    first = values[:, :4]
    spaced = np.linspace(0, len(values) - 1, 5).astype(int)
    return np.unique(np.concatenate([first.argmin(axis=0), first.argmax(axis=0), spaced]))


def _mean_moved(before: Array, after: Array, nobs: int) -> bool:
    """Whether one row of `nobs` moved the mean of the others, surely and by enough to matter."""
    change = after - before
    shift = np.abs(change.mean(axis=0))
    sure = shift > _SURE * change.std(axis=0) / np.sqrt(min(len(change), nobs))
    material = nobs * shift > _MATERIAL * before.std(axis=0)
    return bool((sure & material).any())
