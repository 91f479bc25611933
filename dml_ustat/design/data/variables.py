"""The variables behind the controls, as a person would name them and their values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._types import Array
from ..sample import Sample
from .columns import Table, clean
from .subsets import as_groups


@dataclass(frozen=True)
class Variable:
    """A number, with its median where it is `missing`; or codes of `levels`."""

    name: str
    values: Array
    missing: Array
    levels: tuple[str, ...] = ()


def _label(level: object) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _read(name: str, column: pd.Series, *, declared: bool) -> Variable:
    cleaned = clean(column)
    missing, is_number = cleaned.isna().to_numpy(), cleaned.dtype == float
    if is_number and not declared and cleaned.nunique() > 2:
        return Variable(name, cleaned.fillna(cleaned.median()).to_numpy(float), missing)
    groups = as_groups(column)
    codes = np.where(missing, len(groups.categories), groups.codes)
    return Variable(name, 1.0 * codes, missing, (*map(_label, groups.categories), "(missing)"))


def control_variables(sample: Sample, data: pd.DataFrame) -> list[Variable]:
    """Return the data's columns that the controls read, and the controls that read none."""
    columns, table, found = sample.layout.controls, Table(data), []
    for name in columns.variables:
        terms = [term for used, term in columns.sources if name in used]
        declared = any(term.startswith((f"C({name})", f"C({name},", "C(Q(")) for term in terms)
        raw = table.raw(name, "controls")[sample.layout.used]
        found.append(_read(name, raw, declared=declared))
    for name, values, (used, _) in zip(
        columns.names, sample.controls.T, columns.sources, strict=True
    ):
        if not used:
            found.append(_read(name, pd.Series(values), declared=False))
    return found
