"""The plot of an event study."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from ..base.results import Results
from ..errors import DataWarning
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDEST = 3  # times the span of the pointwise intervals; a longer band runs off the plot


def event_plot(results: Results, ax: Axes | None, alpha: float = 0.05) -> Figure:
    """Draw the effects by time since adoption, with pointwise and simultaneous intervals."""
    ax, rows = plots.axes(ax), results.tidy(alpha).iloc[1:]
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the plot shows it
        band = results.conf_int(alpha, simultaneous=True).iloc[1:]
    low, high = min(rows.lower.min(), 0), max(rows.upper.max(), 0)
    room = (_WIDEST - 1) / 2 * (high - low)
    times, shown = rows.index.astype(float), band.clip(low - room, high + room)
    ax.axhline(0, color=plots.GREY, linewidth=0.8, linestyle=":")
    for own, colour, label in (
        (times < 0, plots.WARM, "Before"),
        (times >= 0, plots.DARK, "After"),
    ):
        if own.any():
            ax.vlines(times[own], shown[0][own], shown[1][own], color=colour, linewidth=0.9)
            ax.vlines(times[own], rows.lower[own], rows.upper[own], color=colour, linewidth=2.6)
            ax.plot(times[own], rows.estimate[own], "o", color=colour, markersize=7, label=label)
    if not np.array_equal(band, shown):
        ax.set_ylim(low - room, high + room)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    note = f"{plots.level(alpha)} pointwise (thick) and joint (thin)"
    ax.set_title(plots.text(note), loc="left", size="small")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small")
    return plots.finish(ax, "Time since adoption", results.record.presentation.quantity)
