"""The results of the selection models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .._types import Array
from ..base.results import Results
from ..base.standard_plots import coefficients
from ..record.details import Detail, Shape
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SelectionCurve(Detail):
    """Rows of (propensity, selection term), and the spread of the outcome's error about it."""

    points: Array
    error_sd: float

    def fits(self, shape: Shape) -> bool:
        return self.points.shape[1:] == (2,)


def _plot(results: SelectionResults, ax: Axes | None) -> Figure:
    """Draw the selection term against the propensity."""
    ax, points = plots.axes(ax), results.selection_curve()
    ax.plot(points.propensity, points.selection, color=plots.DARK)
    # Show at least one standard deviation of the error, so that a flat term looks flat.
    middle, reach = points.selection.mean(), results.detail(SelectionCurve).error_sd / 2
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, middle - reach), max(high, middle + reach))
    return plots.finish(ax, "Propensity score of selection", "Selection term, with the intercept")


class SelectionResults(Results):
    """Results of a selection model."""

    plot_kinds = {"coefficients": coefficients, "selection": _plot}
    required_details = (SelectionCurve,)

    def selection_curve(self) -> pd.DataFrame:
        """Return the fitted selection term against the propensity score of selection.

        Returns
        -------
        DataFrame
            Columns ``propensity`` and ``selection``: the mean of ``y - x'b`` among the selected,
            as the median over splits. It includes the intercept, which is not identified apart.
        """
        return pd.DataFrame(
            self.detail(SelectionCurve).points, columns=["propensity", "selection"], copy=True
        )


class SampleSelectionResults(SelectionResults):
    """Results of :class:`SampleSelection`."""


class PairwiseDifferenceResults(SelectionResults):
    """Results of :class:`PairwiseDifference`."""
