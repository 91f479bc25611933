"""The plots that any results can draw."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import choice
from ..inference.estimate import critical_value
from ..record.details import Curve
from ..report import plots
from .estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def coefficients(results: Estimates, ax: Axes | None, alpha: float = 0.05) -> Figure:
    """Draw the estimates with their intervals."""
    tidy, presentation = results.tidy(alpha), results.record.presentation
    if presentation.ranked:
        tidy = tidy.sort_values("estimate", ascending=False)
    label = f"{presentation.quantity}, with {plots.level(alpha)} interval"
    null = results.null_values.max()
    return plots.intervals(tidy.index, tidy.estimate, tidy.lower, tidy.upper, label, ax, null)


def splits(
    results: Estimates, ax: Axes | None, alpha: float = 0.05, param: str | None = None
) -> Figure:
    """Draw one parameter's estimate in each split, against the combined interval."""
    names = list(results.params.index)
    name = choice("param", param or names[0], names)
    errors = critical_value(alpha, results.param_df().min()) * results.split_bse[name]
    combined = results.tidy(alpha).loc[name]
    return plots.splits(results.split_params[name], errors, combined, name, alpha, ax)


def curve(results: Estimates, ax: Axes | None, alpha: float = 0.05) -> Figure:
    """Draw estimates over quantile levels or counterfactuals, with both kinds of band."""
    shape, level = results.detail(Curve), plots.level(alpha)
    bands = {
        f"{level} simultaneous": results.conf_int(alpha, simultaneous=True).to_numpy(),
        f"{level} pointwise": results.conf_int(alpha).to_numpy(),
    }
    labels = shape.label, results.record.presentation.quantity
    return plots.curve(shape.axis, results.params.to_numpy(), bands, labels, ax, shape.null)
