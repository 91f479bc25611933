"""Evaluate a part of a formula that must be one numeric column."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import DataError, FormulaError, show
from ..data.columns import as_numbers
from ..sample import Columns
from .expression import undeclared
from .matrix import Matrix
from .roles import arms_hint, not_binary
from .span import Span


def one_column(
    role: str, matrix: Matrix, rows: Array, formula: str, *, binary: bool
) -> tuple[Array, str]:
    """Return the values in all rows of the data, NaN in other and missing ones, and the name."""
    seen = rows & matrix.complete(len(rows))
    values, columns = matrix.build(seen)
    if len(matrix.factors) == 1 and matrix.undeclared:
        ((name, levels),) = matrix.levels.items()
        if not any(isinstance(level, str) for level in levels):
            category = matrix.factors[name].evaluate(seen)
            values = as_numbers(f"The {role} {name!r}", pd.Series(category))[:, None]
            columns = Columns((name,))
        elif binary or len(levels) == 2:
            raise not_binary(role, name, levels)
        else:
            raise DataError(
                f"The {role} {name!r} must be numeric, but holds {show(levels)}. Convert "
                f"it with pd.to_numeric, or pick a level, such as I({name} == {levels[0]!r})."
            )
    if values.shape[1] != 1:
        raise FormulaError(
            f"The {role} must be one {'binary (0/1) ' * binary}column, but "
            f"{show(matrix.factors) or 'this part'} gives {values.shape[1]}. Fit one model "
            "for each, or combine them inside I()."
            + "".join(arms_hint(role, name, len(own)) for name, own in matrix.levels.items()),
            formula,
            next((f.span.start for f in matrix.factors.values()), 0),
        )
    if binary and not np.isin(values, (0, 1)).all():
        raise not_binary(role, columns.names[0], np.unique(values).tolist())
    out = np.full(len(rows), np.nan)
    out[seen] = values[:, 0]
    return out, columns.names[0]


def bare_column(matrix: Matrix, span: Span) -> pd.Series:
    """Return the one column of the data that a part consists of, without any coding."""
    factors = list(matrix.factors.values())
    if len(factors) != 1 or not factors[0].bare:
        raise span.error("This must be one column of the data. Put any controls after a bar.")
    return factors[0].raw()


def read_arms(matrix: Matrix, rows: Array) -> tuple[Array, Columns, tuple[str, ...]] | None:
    """Return the dummies of a treatment ``C(arm)`` and its arms, the base first; else None."""
    factors = list(matrix.factors.values())
    if len(factors) != 1 or not factors[0].name.startswith("C("):
        return None
    (factor,), (dummies, columns) = factors, matrix.build(rows)
    if dummies.shape[1] < 2:
        return None
    if not np.isin(dummies, (0, 1)).all() or dummies.sum(axis=1).max() > 1:
        raise factor.span.error("Arms are compared with a base. Write C(arm, Treatment('base')).")
    codes = (dummies @ np.arange(1, dummies.shape[1] + 1)).astype(int)
    present, first = np.unique(codes, return_index=True)
    if len(present) <= dummies.shape[1]:
        unseen = set(matrix.levels[factor.name]) - set(undeclared(factor.evaluate(rows)))
        raise DataError(f"The arms {show(unseen)} of {factor.name!r} have no rows. Leave them out.")
    levels = np.asarray(undeclared(factor.evaluate(rows)), object)[first]
    name = factor.columns[0] if factor.declares_a_column else "arm"
    return dummies, columns, tuple(f"{name}={level}" for level in levels)
