"""Choose the rows of the sample, given the gaps in each role."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..errors import DmlError
from .checks.lost_rows import Indicator, check_classes
from .data.subsets import complete_rows
from .formula.parts import Parts
from .formula.roles import Roles, check_binary
from .formula.single import one_column

Gaps = Mapping[str, Array]  # the missing rows of each column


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
    if missing == "raise" or (missing == "drop" and not roles.start):
        gaps |= soft
    if missing != "raise" and any(gap[rows].any() for gap in gaps.values()):
        for indicator in _indicators(parts, roles, rows):
            check_classes(indicator, gaps, parts.table.cautions)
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
