"""Restate arrays as a formula and a DataFrame, so that both constructors share one path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import DataError, OptionError, choice
from .build import Source
from .cautions import Cautions
from .data.alignment import align, warn_of_ignored_labels
from .data.foreign import dense
from .data.hints import quoted
from .formula.grammar import KINDS
from .formula.roles import Roles

_STEMS = {"outcome": "y", "treatment": "d", "instrument": "z", "controls": "x"}


def from_arrays(
    outcome: ArrayLike,
    arrays: Sequence[ArrayLike],
    named: Mapping[str, ArrayLike | None],
    generated: Sequence[object] | None,
    roles: Roles,
) -> Source:
    """Name the arrays and write their formula. Positional arrays come in the formula's order."""
    given = {role: value for role, value in named.items() if value is not None}
    if generated:
        orders = [("treatment",), ("treatment", "controls")]
    else:
        orders = [("controls",), ("treatment", "controls"), ("treatment", "instrument", "controls")]
    fits = [[role for role in order if role not in given] for order in orders]
    order = next((o for o in fits if len(o) == len(arrays)), None) if arrays else []
    if order is None or isinstance(outcome, str):
        raise OptionError(
            f"Give the arrays in the order of the formula '{roles.example}', or by the keywords "
            "treatment=, instrument= and controls=. For a formula, use from_formula."
        )
    given |= dict(zip(order, arrays, strict=True))
    frame = _Frame(outcome)
    parts = {role: frame.add(role, value, _STEMS[role]) for role, value in given.items()}
    right = [parts["controls"]] if "controls" in parts else []
    for number, term in enumerate(generated or [], 1):
        if not isinstance(term, tuple) or len(term) != 3:
            raise OptionError(
                "generated must be a list of (kind, target, features) or ('embedding', "
                "features, dim) tuples, such as [('propensity', d, z)]."
            )
        kind, what = choice("generated", term[0], KINDS), f"generated term {number}"
        if kind == "embedding":
            right.append(f"embedding({frame.add(what, term[1], f'w{number}_')}, dim={term[2]})")
        else:
            target = frame.add(what, term[1], f"v{number}")
            right.append(f"{kind}({target} ~ {frame.add(what, term[2], f'w{number}_')})")
    left = parts.get("treatment", "")
    if "instrument" in parts:
        left = f"[{left} ~ {parts['instrument']}]"
    formula = f"{frame.outcome} ~ {left + ' | ' if left else ''}{' + '.join(right) or 1}"
    warn_of_ignored_labels(frame.ignored, frame.cautions)
    data = pd.DataFrame(frame.columns).set_axis(frame.index)
    return Source(formula, data, cautions=frame.cautions, unnamed=frame.unnamed)


class _Frame:
    """Columns collected under distinct names; the same values keep the same name."""

    def __init__(self, outcome: ArrayLike) -> None:
        outcome = dense("The outcome", outcome)
        if np.ndim(outcome) == 0:
            raise DataError(f"The outcome must be an array; got {outcome!r}.")
        labels = outcome.index if isinstance(outcome, pd.Series | pd.DataFrame) else None
        self.labelled = labels is not None
        self.index = pd.RangeIndex(np.shape(outcome)[0]) if labels is None else labels
        self.cautions = Cautions()
        self.unnamed: set[str] = set()  # columns that came in as part of a whole DataFrame
        self.ignored: dict[str, pd.Index] = {}  # the indexes of arguments matched by position
        self.columns: dict[str, pd.Series] = {}
        self.outcome = self.add("outcome", outcome, "y")

    def add(self, what: str, values: ArrayLike, stem: str) -> str:
        values = dense(what, values)
        if np.ndim(values) not in (1, 2) or np.shape(values)[0] != len(self.index):
            raise DataError(
                f"{what} must have {len(self.index):,} rows, like the outcome, and one or two "
                f"dimensions; its shape is {np.shape(values)}."
            )
        if self.labelled:
            values = align(what, values, self.index, self.cautions)
        elif isinstance(values, pd.Series | pd.DataFrame):
            self.ignored[what] = values.index
        block = pd.DataFrame(values)
        names = []
        for j, label in enumerate(block.columns):
            column = block.iloc[:, j].reset_index(drop=True)
            if not isinstance(label, str):
                label = stem if block.shape[1] == 1 else f"{stem}{j + 1}"
                if what.startswith("generated"):
                    label = next((k for k, v in self.columns.items() if v.equals(column)), label)
            while label in self.columns and not self.columns[label].equals(column):
                label += "_"
            self.columns[label] = column
            if isinstance(block.columns[j], str) and block.shape[1] > 1:
                self.unnamed.add(label)
            names.append(quoted(label))
        return " + ".join(names) or "1"
