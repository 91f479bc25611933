"""Refuse a column in a role that has no variation of its own."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from ...errors import DataError, show
from ...learners.absorb import Absorber
from ..data.collinear import collinear, collinear_hint
from ..sample import Sample

_ABSORBED = 1e-5  # of a standard deviation; what iterating leaves of a column that is absorbed


def check_identified(sample: Sample, *, instruments: bool = True) -> None:
    """Refuse an outcome, treatment or instrument that has no variation of its own."""
    layout = sample.layout
    if np.nanmin(sample.outcome) == np.nanmax(sample.outcome):
        raise DataError(f"The outcome {layout.outcome!r} is constant. Check the coding and subset.")
    for role, values in (("treatment", sample.treatment), ("instrument", sample.instrument)):
        names = getattr(layout, role).names
        if not names or (role == "instrument" and not instruments):
            continue
        if flat := [n for n, v in zip(names, values.T, strict=True) if v.min() == v.max()]:
            raise DataError(f"The {role} {show(flat)} is constant. Check the coding and subset.")
        if tied := collinear(values, np.empty((sample.nobs, 0))):
            listed = [names[j] for j in tied]
            remedy = collinear_hint(listed, values[:, tied])
            raise DataError(f"The {role}s {show(listed, 12)} are collinear. {remedy}")
        both = (*names, *layout.controls.names)
        if 0 < sample.controls.shape[1] < min(sample.nobs / 2, 2_000):
            tied = collinear(values, sample.controls) or _threshold(values, sample.controls)
        if tied:
            raise DataError(
                f"The controls {show([both[j] for j in tied if j >= len(names)])} predict the "
                f"{role} {show([both[j] for j in tied if j < len(names)])} exactly, so its "
                "effect is not identified. Drop those controls only if they are no confounders; "
                "otherwise that biases the estimate."
            )


def check_not_absorbed(sample: Sample, *, instruments: bool = True) -> None:
    """Refuse an outcome, treatment or instrument that the fixed effects explain."""
    layout, absorber = sample.layout, Absorber(sample.effects, sample.weights)
    for role, values, names in (
        ("treatment", sample.treatment, layout.treatment.names),
        ("instrument", sample.instrument, layout.instrument.names),
        ("outcome", sample.outcome[:, None], (layout.outcome,)),
    ):
        if not names or (role == "instrument" and not instruments):
            continue
        within = absorber.within(values)
        absorbed = np.flatnonzero(within.std(axis=0) < _ABSORBED * values.std(axis=0)).tolist()
        if tied := absorbed or collinear(within, np.empty((sample.nobs, 0))):
            what = "absorb" if absorbed else "absorb a combination of"
            raise DataError(
                f"The fixed effects {show(layout.effects)} {what} the {role} "
                f"{show(names[j] for j in tied)}: nothing of it varies within them. Drop it. "
                "Dropping the effect instead biases the estimate if that is a confounder."
            )


def _threshold(values: Array, others: Array) -> list[int]:
    """Return a 0/1 column and a control that it is a cut-off of, if there is such a pair."""
    for j, column in enumerate(values.T):
        ones = column == 1
        if min(ones.sum(), (~ones).sum()) >= 5 and (ones | (column == 0)).all():
            a, b = others[ones], others[~ones]
            apart = (a.min(axis=0) > b.max(axis=0)) | (a.max(axis=0) < b.min(axis=0))
            if apart.any():
                return [j, values.shape[1] + int(apart.argmax())]
    return []
