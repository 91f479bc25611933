"""Clean the user's columns: every dtype becomes float64 or a categorical."""

from __future__ import annotations

import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from ..._types import Array
from ...errors import DataError, show
from ..cautions import Cautions
from .alignment import align
from .foreign import dense
from .hints import column_hint, quoted
from .sas import true_zeros

_NUMBER = re.compile(r"[-−+$€£(]{0,2}\s*(\d[\d,.'\s]*|[.,]\d+)([eE][-+]?\d+)?\s*[-%$€£)]?")
_NO_VALUE = re.compile(r"\.[a-z]?|-+|\?|#?n/?a|n\.a\.|nan|null|#\w+[/0]*!", re.I)
_MOST_CODES = 15
_LARGEST_EXACT = 2**53  # beyond it a float cannot hold every whole number


def clean(column: pd.Series) -> pd.Series:
    """Return a copy with a plain index, float64 for numbers and NaN for every kind of gap."""
    column = dense(str(column.name), column)
    column = column.reset_index(drop=True)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        blank = [c for c in dtype.categories if isinstance(c, str) and not c.strip()]
        return column.cat.remove_categories(blank)
    if types.is_complex_dtype(dtype):
        raise DataError(f"Column {column.name!r} holds complex numbers. Use its real part.")
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return pd.Series(column.to_numpy(float, na_value=np.nan), name=column.name)
    if dtype.kind in "mM":
        return column
    try:
        codes, levels = pd.factorize(column.astype(object))
    except TypeError:
        raise DataError(
            f"Column {column.name!r} holds lists or other containers. Give one value per row."
        ) from None
    levels = [np.nan if isinstance(v, str) and not v.strip() else v for v in levels]
    numeric = all(isinstance(v, numbers.Number | np.bool_) for v in levels)
    table = np.array([*levels, np.nan], float if numeric else object)
    return pd.Series(table[codes], name=column.name, dtype=table.dtype)


def exact(given: pd.Series, cleaned: pd.Series) -> pd.Series:
    """Return the cleaned column, but with Python integers where floats would merge long ids."""
    if cleaned.dtype != float or given.dtype.kind == "f":
        return cleaned
    if not (np.abs(cleaned.to_numpy()) >= _LARGEST_EXACT).any():
        return cleaned
    pairs = zip(given.tolist(), cleaned.tolist(), strict=True)
    values = [int(value) if rounded.is_integer() else rounded for value, rounded in pairs]
    return pd.Series(values, name=cleaned.name, dtype=object)


def as_category(values: ArrayLike) -> pd.Categorical:
    """Return a categorical without unused levels, and with whole numbers as integers."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(values).remove_unused_categories()
    codes, levels = pd.factorize(np.asarray(values))
    levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels.tolist()]
    return sort_levels(pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object)))


def sort_levels(values: pd.Categorical) -> pd.Categorical:
    """Put the levels in an order that does not depend on the file format they came from."""

    def key(level: object) -> tuple[bool, numbers.Real | str]:
        return (False, level) if isinstance(level, numbers.Real) else (True, str(level))

    return values.reorder_categories(sorted(values.categories, key=key))


def refuse_numbers_as_text(name: str, column: pd.Series) -> None:
    """Refuse a text column that is really numeric. A few codes such as '1', '2', '>2' pass."""
    if column.dtype == float:
        return
    levels = list(column.dropna().unique())
    numerals = [v for v in levels if _NUMBER.fullmatch(str(v).strip())]
    other = [v for v in levels if not _NUMBER.fullmatch(str(v).strip())]
    many = len(numerals) > max(_MOST_CODES, len(other))
    if isinstance(column.dtype, pd.CategoricalDtype):
        numeric = many and not all(re.fullmatch(r"-?\d+(\.\d+)?", str(v)) for v in levels)
    else:
        gaps = bool(other) and all(_NO_VALUE.fullmatch(str(v).strip()) for v in other)
        decimals = sum(bool(re.search(r"[.,]", str(v))) for v in numerals) > len(other)
        numeric = many or (bool(numerals) and (gaps or decimals))
    if numeric:
        odd = other + sorted(numerals, key=lambda v: not re.search(r"[^\d.-]", str(v)))
        raise DataError(
            f"Column {name!r} holds numbers as text or labels, such as {show(odd[:4])}; it "
            f"would become {len(levels):,} categories. Convert it with pd.to_numeric after "
            "recoding such values, or read the file with thousands=, decimal= or na_values=. "
            f"If they are categories, write C({quoted(name)})."
        )


def warn_of_near_levels(name: str, levels: Iterable[object], table: Table) -> None:
    """Warn, once per column, of levels that differ only by case or spaces."""
    if name in table.checked:
        return
    table.checked.add(name)
    alike: dict[str, list[object]] = defaultdict(list)
    for level in levels:
        plain = unicodedata.normalize("NFKC", str(level)).casefold().replace(" ", "")
        alike[plain if plain.isprintable() else "".join(filter(str.isprintable, plain))] += [level]
    if twins := [level for group in alike.values() if len(group) > 1 for level in group]:
        table.cautions.warn(
            f"Column {name!r} has levels that differ only by case or spaces: {show(twins, 8)}. "
            "They count as different. To merge them, use .astype(str).str.strip().str.lower()."
        )


class Table:
    """The user's data, cleaned column by column on first use."""

    def __init__(self, data: pd.DataFrame, cautions: Cautions | None = None) -> None:
        self.data = data
        self.cautions = cautions or Cautions()
        self.checked: set[str] = set()
        self._clean: dict[Hashable, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, name: Hashable) -> pd.Series:
        if name not in self._clean:
            self._clean[name] = clean(self.raw(name))
        return self._clean[name]

    def raw(self, name: Hashable, option: str = "") -> pd.Series:
        """Return a column as the user gave it."""
        if name not in self.data.columns:
            where = f" (given as {option})" if option else ""
            raise DataError(
                f"The data has no column {name!r}{where}. {column_hint(name, self.data)}"
            )
        column = self.data[name]
        if column.ndim > 1:
            raise DataError(f"The data has {column.shape[1]} columns named {name!r}. Rename them.")
        return dense(str(name), column)

    def option(self, option: str, value: Any) -> pd.Series:
        """Return the column behind an option: a name, an array or a function of the data."""
        if isinstance(value, str):
            return self.raw(value, option).reset_index(drop=True)
        if callable(value):
            value = value(self.data.copy())
        value = align(option, dense(option, value), self.data.index, self.cautions)
        if np.ndim(value) == 2 and np.shape(value)[1] == 1:
            value = np.asarray(value)[:, 0]
        if np.ndim(value) != 1 or len(value) != len(self):
            raise DataError(
                f"{option} must be a column name or hold one value for each of the "
                f"{len(self):,} rows of the data; its shape is {np.shape(value)}."
            )
        if isinstance(value, list) and types.infer_dtype(value) == "integer":
            value = np.array(value, object)  # a None among long ids would make them floats
        return true_zeros(pd.Series(value)).reset_index(drop=True).rename(option)


def as_numbers(what: str, column: pd.Series) -> Array:
    """Return a cleaned column as floats, or say why it is not numeric."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = clean(column.astype(object))
    if column.dtype != float:
        raise DataError(
            f"{what} must be numeric, but holds {show(column.dropna().unique(), 4)}. "
            "Convert it with pd.to_numeric, or recode it."
        )
    return column.to_numpy()
