"""Find regressors that a selection equation or a control function leaves out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...errors import show
from ..formula.parts import Parts
from ..sample import Sample

_MOST_ROWS = 10_000  # enough to see whether one column is a function of others
_UNEXPLAINED = 0.01  # of the variance; experience is age less schooling in all but a few rows


def omitted_regressors(parts: Parts, sample: Sample) -> Iterator[str]:
    """Yield a message for each first step that does not condition on every exogenous regressor."""
    layout = sample.layout
    some = slice(None, None, 1 + sample.nobs // _MOST_ROWS)
    values = np.column_stack([sample.treatment[some], sample.controls[some]])
    sources = layout.treatment.sources + layout.controls.sources
    endogenous = parts.endogenous.variables.union(*(part.variables for part in parts.targets))
    targets = [term.target[some] for term in sample.generated if term.target is not None]
    for term in sample.generated:
        if term.kind not in ("propensity", "residual"):
            continue
        present = endogenous | set(term.columns.variables)
        known = np.nan_to_num(np.column_stack([term.features[some], *targets]))
        absent = []
        for column, (used, _) in zip(values.T, sources, strict=True):
            if set(used) <= present:
                continue
            if _determined(column, known):
                known = np.column_stack([known, column])
            else:
                absent += [name for name in used if name not in present]
        if absent:
            yield (
                f"{term.kind}({term.target_name} ~ ...) leaves out the regressor "
                f"{show(dict.fromkeys(absent))}. The model assumes that this first step conditions "
                "on every exogenous regressor, and is biased if one that matters there is left "
                "out. Add it to the predictors."
            )


def _determined(column: Array, known: Array) -> bool:
    """Say whether a column is a function of known ones, as a square or a dummy stored apart is."""
    if np.ptp(column) == 0:
        return False  # a rare dummy, on too few rows to judge it
    for other in known.T:
        order = np.argsort(other, kind="stable")
        ties, steps = np.diff(other[order]) == 0, np.diff(column[order])
        monotone = (steps >= 0).all() or (steps <= 0).all()
        if not steps[ties].any() and (monotone or ties.mean() > 0.5):
            return True
    centred = known - known.mean(axis=0)
    basis = np.column_stack([np.ones(len(known)), centred, centred**2])
    if 2 * basis.shape[1] > len(column):
        return False
    basis /= np.linalg.norm(basis, axis=0) + 1e-300
    left = column - basis @ np.linalg.lstsq(basis, column, rcond=None)[0]
    return bool(left.var() < _UNEXPLAINED * column.var())
