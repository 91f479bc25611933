"""Read the predictions that the user gives in place of a learner."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.step import Step
from ..design.data.subsets import per_row
from ..design.sample import Sample
from ..errors import DataError, OptionError, show, suggest


def read_predictions(
    predictions: Mapping[str, ArrayLike] | None,
    steps: Mapping[str, Step],
    sample: Sample,
    repeats: int | None,
) -> dict[str, Array]:
    """Return the user's predictions, with the splits along the second axis."""
    if predictions is None:
        return {}
    if not isinstance(predictions, Mapping):
        raise OptionError(f"predictions must be a dict by nuisance name: {show(steps)}.")
    out = {}
    for name, given in predictions.items():
        if name not in steps:
            raise OptionError(f"predictions names no nuisance {name!r}. {suggest(name, steps)}")
        what = f"predictions[{name!r}]"
        values = per_row(what, given, sample.layout)
        try:
            frame = hasattr(values, "to_numpy")
            values = values.to_numpy(float, na_value=np.nan) if frame else values.astype(float)
        except (TypeError, ValueError):
            raise DataError(f"{what} must be numeric. Convert it with pd.to_numeric.") from None
        if bad := int((~np.isfinite(values)).sum()):
            raise DataError(f"{what} has {bad:,} missing or infinite values in rows in use.")
        shape = steps[name].target.shape[1:]
        count, rest = divmod(values[0].size, int(np.prod(shape)))
        misshapen = values.ndim > 2 and values.shape[2:] != (shape or (1,))
        if rest or misshapen or not count or count != (repeats or count):
            raise DataError(
                f"{what} must hold {int(np.prod(shape))} value(s) per row for each of the "
                f"{repeats or 1} split(s) in folds; its shape is {values.shape}."
            )
        out[name] = values.reshape(len(values), count, *shape).copy()
    if len({v.shape[1] for v in out.values()} - {1}) > 1:
        raise DataError("The predictions differ in their number of splits. Shape them alike.")
    return out


def check_replaceable(given: Collection[str], steps: Mapping[str, Step], *, folded: bool) -> None:
    """Refuse predictions for fits that leave out other rows than the user's folds do."""
    local = [name for name in given if steps[name].local or steps[name].learn]
    if local or (given and folded):
        raise OptionError(
            f"predictions cannot replace {show(local or given)} here: its fits leave out "
            "more than one fold. Give a learner for it instead."
        )
