"""Find out, by trying it, whether a term's value in one row depends on the other rows."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..._types import Array
from .expression import Column, Declared, Value, undeclared

Data = Mapping[str, Column]  # columns by alias
_ORDER_FREE = {"C", "I", "_logical", "center", "standardize", "scale", "bs", "cr", "cc", "te"}
_ORDER_FREE |= {"Treatment", "Sum", "Poly", "Helmert", "Diff"}
_ROUNDING = 1e-7  # of a column's largest value; sums in another order differ by far less


def is_plain(code: str) -> bool:
    """Say whether code holds only operators, ufuncs and patsy's transforms, so needs no trial."""

    def plain(node: ast.AST) -> bool:
        if isinstance(node, ast.Attribute):
            is_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
            return is_numpy and isinstance(vars(np).get(node.attr), np.ufunc)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return node.func.id in _ORDER_FREE
        return not isinstance(node, ast.Subscript)

    return all(map(plain, ast.walk(ast.parse(code))))


def pick(values: Value, rows: Array) -> Value:
    """Return some rows of a column, a matrix or a declared category, under a plain index."""
    if isinstance(values, Declared):
        return Declared(pick(values.data, rows), values.contrast, values.levels)
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.iloc[rows].reset_index(drop=True)
    return values[rows] if isinstance(values, pd.Categorical) else np.asarray(values)[rows]


def _frame(values: Value) -> pd.DataFrame:
    return pd.DataFrame(undeclared(values))


def holes(values: Value) -> Array:
    """Mark the rows in which a term has no value."""
    return _frame(values).isna().any(axis=1).to_numpy()


def agree(one: Value, other: Value) -> bool:
    """Say whether two values of a term are the same, up to rounding."""
    one, other = _frame(one), _frame(other)
    if one.shape != other.shape:
        return False
    if not all(map(pd.api.types.is_numeric_dtype, [*one.dtypes, *other.dtypes])):
        return bool((one.to_numpy().astype(str) == other.to_numpy().astype(str)).all())
    a, b = (frame.to_numpy(float, na_value=np.nan) for frame in (one, other))
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol=0, atol=_ROUNDING * size, equal_nan=True))


def depends_on_order(run: Callable[[Data], Value], data: Data, value: Value) -> bool:
    """Say whether shuffling the rows changes more than the order of `value`, as for a lag."""
    order = np.random.default_rng(0).permutation(len(_frame(value)))
    try:
        shuffled = run({alias: pick(column, order) for alias, column in data.items()})
    except Exception:  # the user's own code, which ran on the rows in their order
        return True
    return not agree(pick(value, order), shuffled)


def depends_on_company(run: Callable[[Data], Value], one: Data, other: Data) -> bool:
    """Say whether two sets of rows get other values together than apart, as ranks do."""
    both = {alias: _stack(one[alias], other[alias]) for alias in one}
    first = len(next(iter(one.values())))
    try:
        together = run(both)
        in_one = np.arange(len(_frame(together))) < first
        halves = (pick(together, in_one), one), (pick(together, ~in_one), other)
        return not all(agree(value, run(data)) for value, data in halves)
    except Exception:  # the user's own code, which ran on each set of rows alone
        return True


def _stack(one: Column, other: Column) -> Column:
    if isinstance(one, pd.Series):
        return pd.concat([one, other], ignore_index=True)
    return np.vstack([one, np.reshape(np.asarray(other), (len(other), -1))])
