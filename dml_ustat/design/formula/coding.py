"""Record what the coding of a term takes from the rows in use, such as a base level or a mean."""

from __future__ import annotations

import copy
import re

import numpy as np

from ..._types import Array
from ...errors import DmlError
from ...report.codings import Coding
from ..sample import Columns
from .across_rows import agree, pick
from .factors import Factor
from .matrix import Matrix

_SPLINE = re.compile(r"\b(bs|cr|cc|te)\(")


def read_codings(
    treatment: Matrix, columns: Columns, outcome: Matrix, rows: Array
) -> dict[str, Coding]:
    """Return the codings that the meaning of the treatment's `columns` depends on, by factor."""
    if not treatment.terms:
        return {}
    found = {}
    for matrix in (treatment, outcome):
        for name, factor in matrix.factors.items():
            terms = [term for term in matrix.terms.values() if factor in term]
            coding = _coding_of(factor, rows, interacts=max(map(len, terms)) > 1)
            if coding is None and name in matrix.levels:
                coding = _contrast(matrix.levels[name], matrix.contrasts(name))
            if coding is not None:
                # In d + d:C(g), the coefficient of d is the effect at the base of g.
                partners = {column for term in terms for f in term for column in f.columns}
                apart = [] if matrix is outcome else _apart(columns, partners)
                found[name] = coding._replace(spared=apart)
    return found


def _apart(columns: Columns, variables: set[str]) -> list[str]:
    """Return the columns that use none of the variables."""
    sources = zip(columns.names, columns.sources, strict=True)
    return [name for name, (used, _) in sources if variables.isdisjoint(used)]


def _contrast(levels: list[object], matrices: list[Array]) -> Coding | None:
    """Dummies depend on their base alone, and other contrasts on all the levels."""
    for matrix in matrices:
        if not np.isin(matrix, (0, 1)).all() or matrix.sum(axis=0).max(initial=0) > 1:
            listed = ", ".join(repr(str(level)) for level in levels)
            return Coding(f"has the levels {listed}", [], [], [])
        if bases := [str(levels[k]) for k in np.flatnonzero(~matrix.any(axis=1))]:
            return Coding(f"has the base level {bases[0]!r}", [], [], [])
    return None


def _coding_of(factor: Factor, rows: Array, *, interacts: bool) -> Coding | None:
    """Describe a factor that is computed from statistics of its rows, as ``center(x)`` is."""
    # Lags and means within units are the same whichever other units are there.
    if factor.bare or factor.declares_a_column or factor.ordered or "groupby" in factor.name:
        return None
    numeric = [v for v in factor.inputs().values() if np.ndim(v) == 1 and v.dtype == float]
    if not numeric:
        return None
    inputs = np.column_stack(numeric)
    rows = rows & ~np.isnan(inputs).any(axis=1)
    x = inputs[rows]
    lower = (x[:, 0] <= np.median(x[:, 0])) & (x[:, 0] < x[:, 0].max()) if len(x) else rows[:0]
    if not lower.any() or (values := _if_fitted_on(factor, rows, lower)) is None:
        return None
    return _statistics(factor.name, x, values, interacts=interacts)


def _statistics(name: str, x: Array, values: object, *, interacts: bool) -> Coding:
    """Describe a linear transform by its unit and zero, and any other by its inputs `x`."""
    if x.shape[1] == 1 and isinstance(values, np.ndarray) and values.shape[1] == 1:
        centre, sd = float(x.mean()), float(x.std())
        slope, level = map(float, np.polyfit((x[:, 0] - centre) / sd, values[:, 0], 1))
        if slope and agree(values, level + slope * (x - centre) / sd):
            unit, zero = sd / slope, centre - level * sd / slope
            if interacts:
                return Coding("", [unit, zero], [abs(unit), sd], [])
            return Coding("", [unit], [abs(unit)], [])  # a shift moves only the intercept
    levels = [0.25, 0.5, 0.75, *[0, 1] * bool(_SPLINE.search(name))]
    marks = np.vstack([x.mean(axis=0), x.std(axis=0), np.quantile(x, levels, axis=0)])
    return Coding("", marks.ravel().tolist(), np.tile(x.std(axis=0), len(marks)).tolist(), [])


def _if_fitted_on(factor: Factor, rows: Array, some: Array) -> object:
    """Return the factor's values if `some` of the rows get others by themselves, and else None."""
    trial, part = copy.copy(factor), rows.copy()  # evaluating replaces a factor's stored state
    part[rows] = some
    values = None
    try:
        values = trial.evaluate(rows)
        return None if agree(pick(values, some), trial.evaluate(part)) else values
    except DmlError:  # as when a standard deviation is zero there
        return values
