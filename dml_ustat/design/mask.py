"""Choose the rows of the sample, given the gaps in each role."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import DataError, DmlError
from .cautions import Cautions
from .data.subsets import complete_rows
from .formula.parts import Parts
from .formula.roles import Roles, check_binary
from .formula.single import one_column

_MOST = 0.5  # a column that is missing in so much of one class
_FEW = 0.1  # and in so little of the other is missing because of the class
_LEAST_LOST = 10  # rows; fewer can be missing by chance

Gaps = Mapping[str, Array]  # the missing rows of each column


@dataclass(frozen=True)
class Indicator:
    """A 0/1 column in every row of the data, with NaN where it is unknown or not in the subset."""

    role: str
    name: str
    values: Array
    needs_both: bool = True


@dataclass(frozen=True)
class Mask:
    """The rows in use, the rows lost by cause, the gaps that were kept, and who is selected."""

    rows: Array
    dropped: dict[str, int]
    kept: dict[str, int]
    selection: Indicator | None


def choose_rows(parts: Parts, roles: Roles, rows: Array, options: Gaps, missing: str) -> Mask:
    """Keep those of `rows` that have what the model needs; `options` holds the options' gaps."""
    selects = roles.outcome == "selected"
    gaps = parts.treatment.gaps() | parts.instrument.gaps() | parts.effects.gaps()
    soft = parts.controls.gaps()
    for term, target, features in parts.generated:
        soft |= features.gaps()
        gaps |= {} if term.kind == "imputed" or selects else target.gaps()
    gaps |= options
    if roles.outcome == "complete":
        gaps = parts.outcome.gaps() | gaps
    # A panel reads its controls in some periods only, so there the model deals with their gaps.
    if missing == "raise" or (missing == "drop" and (roles.cross_sections or not roles.start)):
        gaps |= soft
    if missing != "raise" and any(gap[rows].any() for gap in gaps.values()):
        for indicator in _indicators(parts, roles, rows):
            _check_classes(indicator, gaps, parts.table.cautions)
    selection = None
    if selects:
        selection = _selection(parts, complete_rows(rows, gaps, missing)[0])
        unknown = selection.values != 0
        needed = {name: gap & unknown for name, gap in parts.targets[0].gaps().items()}
        for name, gap in parts.outcome.gaps().items():
            needed[name] = needed.get(name, False) | (gap & (selection.values == 1))
        gaps |= {name: gaps.get(name, False) | gap for name, gap in needed.items()}
    rows, lost = complete_rows(rows, gaps, missing)
    dropped = {f"missing {name}": count for name, count in lost.items()}
    kept = {name: count for name, gap in soft.items() if (count := int((gap & rows).sum()))}
    return Mask(rows, dropped, kept, selection)


def _indicators(parts: Parts, roles: Roles, rows: Array) -> Iterator[Indicator]:
    """Yield the 0/1 columns of the model as they are before rows with gaps are dropped."""
    if roles.outcome == "optional":
        seen = np.where(rows, parts.outcome.complete(len(rows)), np.nan)
        name = " + ".join(parts.outcome.factors)
        yield Indicator("indicator of an observed", name, seen, needs_both=False)
    matrices = [(role, getattr(parts, role)) for role in roles.binary]
    matrices += [("target", t) for term, t, _ in parts.generated if term.kind == "propensity"]
    for role, matrix in matrices:
        try:
            values, name = one_column(role, matrix, rows, parts.formula.text, binary=True)
        except DmlError:  # if the rows in use have the fault too, the error comes with them
            continue
        # A split such as x > x.median() finds two classes again in the rows that are left.
        fixed = all(factor.plain for factor in matrix.factors.values())
        indicator = Indicator(role, name, values, needs_both=fixed)
        if roles.outcome == "selected":
            indicator = _with_blanks(replace(indicator, role="selection indicator"), parts, rows)
        yield indicator


def _check_classes(indicator: Indicator, gaps: Gaps, cautions: Cautions) -> None:
    """Refuse a column whose gaps cost a whole class, and warn of one whose gaps cost most of it."""
    for level in (0, 1):
        inside, outside = indicator.values == level, indicator.values == 1 - level
        if not inside.any() or not outside.any():
            return
        for name, gap in gaps.items():
            lost = int(gap[inside].sum())
            message = (
                f"{name!r} is missing in {lost:,} of the {inside.sum():,} rows where the "
                f"{indicator.role} {indicator.name!r} is {level}, so those rows are dropped. The "
                "model compares the two classes, and needs each regressor and predictor in both. "
                f"If {name!r} exists for one class only, as a job's tenure does for workers, take "
                "it out of the formula; otherwise fill it in."
            )
            if lost == inside.sum() and not gap[outside].all() and indicator.needs_both:
                raise DataError(f"Only one class is left. {message}")
            if lost >= max(_LEAST_LOST, _MOST * inside.sum()) and np.mean(gap[outside]) <= _FEW:
                cautions.warn(message)


def _with_blanks(indicator: Indicator, parts: Parts, rows: Array) -> Indicator:
    """If no row is unselected, take those that lack both the indicator and the outcome as such."""
    values = indicator.values
    if (values == 0).any():
        return indicator
    blank = rows & np.isnan(values) & ~parts.outcome.complete(len(rows))
    return replace(indicator, values=np.where(blank, 0.0, values))


def _selection(parts: Parts, rows: Array) -> Indicator:
    """Read who is selected, and say what becomes of the rows in which that is missing."""
    role, target = "selection indicator", parts.targets[0]
    values, name = one_column(role, target, rows, parts.formula.text, binary=True)
    indicator = _with_blanks(Indicator(role, name, values), parts, rows)
    known = ~np.isnan(indicator.values)
    check_binary(role, name, indicator.values[known])
    if blanks := int((known & np.isnan(values)).sum()):
        parts.table.cautions.warn(
            f"The {role} {name!r} is never 0, but it and the outcome are missing in {blanks:,} "
            "rows, which are taken as not selected. To say so, write the indicator with .notna()."
        )
    elif (lost := int((rows & ~known).sum())) and target.variables & parts.outcome.variables:
        parts.table.cautions.warn(
            f"The {role} {name!r} is read from the outcome, which is missing in {lost:,} rows, so "
            "they are dropped as missing. If they are not selected, add .fillna(0) to the outcome "
            "inside the indicator."
        )
    return indicator
