"""Let patsy's stateful transforms, such as ``bs`` and ``center``, pass over gaps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._types import Array

Transform = Callable[..., object]
_NAMES = ("center", "standardize", "bs", "cr", "cc", "te")


def _finite_rows(args: tuple[object, ...]) -> tuple[Array, list[object]]:
    """Return a number per row, finite if all its columns are, and the arguments in those rows."""
    arrays = [np.asarray(value) for value in args]
    rowwise = arrays[0].shape[:1]
    by_row = {k: a.astype(float) for k, a in enumerate(arrays) if a.shape[:1] == rowwise}
    totals = np.column_stack(list(by_row.values())).sum(axis=1)
    if (rows := np.isfinite(totals)).all():
        return totals, list(args)
    return totals, [by_row[k][rows] if k in by_row else value for k, value in enumerate(args)]


class _OverGaps:
    """A transform that learns from the rows with a value, and leaves the others without one."""

    def __init__(self, transform: Transform) -> None:
        self._call, self._state = patsy.EvalFactor("f(*args, **options)"), dict[str, object]()
        self._call.memorize_passes_needed(self._state, patsy.EvalEnvironment([{"f": transform}]))

    def memorize_chunk(self, *args: object, **options: object) -> None:
        kept = _finite_rows(args)[1]
        self._call.memorize_chunk(self._state, 0, {"args": kept, "options": options})
        self._fitted_on = np.asarray(kept[0], float)

    def memorize_finish(self) -> None:
        self._call.memorize_finish(self._state, 0)

    def transform(self, *args: object, **options: object) -> object:
        totals, kept = _finite_rows(args)
        try:
            found = self._call.eval(self._state, {"args": kept, "options": options})
        except patsy.PatsyError as error:
            if isinstance(error.__cause__, NotImplementedError):
                raise self._beyond_knots(np.asarray(kept[0], float), options) from None
            raise
        found = found.astype(float)  # from long doubles, a knot would be rounded past its row
        if (rows := np.isfinite(totals)).all():
            return found
        # A gap stays a gap, and an infinite value stays one, to be refused.
        values = np.multiply.outer(totals, np.ones(np.shape(found)[1:]))
        values[rows] = found
        return pd.Series(values) if values.ndim == 1 else values

    def _beyond_knots(self, values: Array, options: dict[str, object]) -> ValueError:
        low = options.get("lower_bound", self._fitted_on.min())
        high = options.get("upper_bound", self._fitted_on.max())
        return ValueError(
            f"the spline is defined on the range {low:g} to {high:g}, and these values run from "
            f"{values.min():g} to {values.max():g}. Keep within that range. To extrapolate, give "
            "bs() a wider lower_bound= and upper_bound=, or use cr(), which goes on in a line."
        )


def over_gaps(function: Transform) -> Transform:
    """Return the function that a formula calls in place of this one, which is mostly itself."""
    if any(function is getattr(patsy.builtins, name) for name in _NAMES):
        return patsy.stateful_transform(partial(_OverGaps, function))
    return function
