"""The rows above and below a table's estimates."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import DataWarning, DmlError, OptionError, choice, warn
from .characters import as_given
from .numbers import Number, fixed, plain
from .table_columns import Column

USUAL_FOOTER = ("fixed effects", "observations", "clusters", "learner", "folds", "splits")
_ON_REQUEST = ("mean outcome", "first-stage f", "robustness value", "rmse", "stack weights")
_TITLES = {"first-stage f": "First-stage F"}

Rows = list[list[str]]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, numbers.Integral):
        return Number(f"{value:,}" if abs(int(value)) >= 10_000 else value)  # a year has no comma
    if isinstance(value, numbers.Real):
        return "" if np.isnan(float(value)) else plain(float(value))
    return as_given(value)


def _one_each(option: str, values: Any, count: int) -> list[str]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else None
    if listed is not None and len(listed) != count:
        raise OptionError(
            f"{option} has {len(listed)} entries for {count} models. Give one for each, or one "
            "value for all."
        )
    return [_cell(value) for value in listed or [values] * count]


def spanning_row(headers: Mapping[str, int] | Sequence[str] | None, count: int) -> Rows:
    """Return the row of headers that stand over several columns, if there are any."""
    if isinstance(headers, Mapping):
        if not all(isinstance(size, numbers.Integral) for size in headers.values()):
            raise OptionError("headers must give each header the number of columns that it spans.")
        headers = [text for text, size in headers.items() for _ in range(size)]
    return [] if headers is None else [["", *_one_each("headers", headers, count)]]


def own_rows(rows: Mapping[str, Any] | None, count: int) -> Rows:
    """Return the user's rows."""
    if rows is not None and not isinstance(rows, Mapping):
        raise OptionError("rows must be a dict such as {'Controls': ['No', 'Yes']}.")
    return [[as_given(k), *_one_each(f"rows[{k!r}]", v, count)] for k, v in (rows or {}).items()]


def _robustness(result: Any, shown: Sequence[str]) -> str:
    try:
        values = result.sensitivity().robustness_value
    except AttributeError:  # the model has none
        return ""
    except DmlError as error:
        warn(f"A robustness value is left out of the table. {error}", DataWarning)
        return ""
    return Number(" / ".join(fixed(value, 3) for name, value in values.items() if name in shown))


def _nuisance_cells(name: str, column: Column) -> dict[str, str]:
    if name == "rmse":
        return {f"RMSE, {nuisance}": plain(rmse) for nuisance, rmse in column.rmse.items()}
    return {
        f"Weight of {learner}, {nuisance}": fixed(weight, 2)
        for nuisance, weights in column.stack_weights.items()
        for learner, weight in weights.items()
    }


def _rows_by_title(columns: Sequence[Mapping[str, str]]) -> Rows:
    titles = dict.fromkeys(title for column in columns for title in column)
    return [[title, *(column.get(title, "") for column in columns)] for title in titles]


def _footer_name(wish: Any) -> str:
    """Read a row's name, whatever its case and however its words are joined."""
    names = {re.sub(r"[\W_]", "", name): name for name in (*USUAL_FOOTER, *_ON_REQUEST)}
    return names.get(re.sub(r"[\W_]", "", str(wish).lower())) or choice(
        "footer", wish, names.values()
    )


def footer_rows(
    wishes: str | Sequence[str] | None,
    columns: Sequence[Column],
    results: Sequence[Any],
    *,
    shown: Sequence[str],
    label_of: Callable[[str], str],
) -> Rows:
    """Return the rows that were asked for, bar those that are empty for every model."""
    rows = []
    for name in map(_footer_name, [wishes] if isinstance(wishes, str) else wishes or ()):
        if name == "fixed effects":
            for effect in dict.fromkeys(e for column in columns for e in column.effects):
                has = (_cell(effect in column.effects) for column in columns)
                rows.append([f"{label_of(effect)} fixed effects", *has])
            continue
        if name in ("rmse", "stack weights"):
            rows += _rows_by_title([_nuisance_cells(name, column) for column in columns])
            continue
        cells = [column.facts.get(name, "") for column in columns]
        if name == "robustness value":
            cells = [_robustness(result, shown) for result in results]
        rows += [[_TITLES.get(name, name.capitalize()), *cells]] * any(cells)
    return rows
