"""Read the option ``mediators``, and refuse a mediator that has another role."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._types import ColumnOption
from ..design.build import Design
from ..errors import DataError, OptionError

Mediators: TypeAlias = ColumnOption | Sequence[ColumnOption]

_COPY = 1 - 1e-10  # a correlation above this is that of one variable in other units


def read_mediators(given: Mediators) -> dict[str, ColumnOption]:
    """Return each mediator as an option that is one column."""
    columns: list[ColumnOption]
    if isinstance(given, str):
        columns = [*dict.fromkeys(name.strip() for name in given.split("+") if name.strip())]
    elif isinstance(given, pd.DataFrame):
        columns = [column for _, column in given.items()]
    elif isinstance(given, list | tuple) and all(isinstance(v, str | pd.Series) for v in given):
        columns = list(given)
    elif given is None:
        columns = []
    else:
        values = np.asarray(given)
        columns = list(values.T) if values.ndim == 2 else [given]  # type: ignore[list-item]
    if not columns:
        raise OptionError("Name the columns that carry the effect, as in mediators='m1 + m2'.")
    return {f"mediator {place}": column for place, column in enumerate(columns, 1)}


def check_mediators(design: Design, options: Iterable[str]) -> None:
    """Refuse a mediator that is constant, or is the outcome, the treatment or a control."""
    sample, parts = design.sample, design.parts
    roles = {
        "the outcome": (parts.outcome.variables, sample.outcome[:, None]),
        "the treatment": (parts.treatment.variables, sample.treatment),
        "a control": (parts.controls.variables, sample.controls),
    }
    for option in options:
        name, values = design.names[option], sample.extra[option]
        if not np.ptp(values):
            raise DataError(f"The mediator {name!r} is constant in the rows in use. Leave it out.")
        for role, (variables, columns) in roles.items():
            copies = (np.ptp(c) and abs(np.corrcoef(c, values)[0, 1]) > _COPY for c in columns.T)
            if name in variables or any(copies):
                raise DataError(
                    f"{name!r} is both a mediator and {role}. Keep it in one role: controls are "
                    "set before the treatment, and mediators between it and the outcome."
                )
