"""The plot of an event study."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.results import Results
from ..errors import DataWarning
from ..report import plots
from .aggregates import EventTimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDEST = 3  # times the span of the pointwise intervals; a longer band runs off the plot
_TWO_UNITS = 2.5  # effective ones; Welch's count for a cohort of two is a little over 2


def event_plot(results: Results, ax: Axes | None, alpha: float = 0.05) -> Figure:
    """Draw the effects by time since adoption, with pointwise and simultaneous intervals."""
    ax, rows, units = plots.axes(ax), results.tidy(alpha), results.record.main.units
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the plot shows it
        band = results.conf_int(alpha, simultaneous=True)
    rows["thin"] = False if units is None else units < _TWO_UNITS
    rows, band = (frame.drop("overall", errors="ignore") for frame in (rows, band))
    sound = rows if rows.thin.all() else rows[~rows.thin]
    low, high = min(sound.lower.min(), *rows.estimate, 0), max(sound.upper.max(), *rows.estimate, 0)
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
    if rows.thin.any():
        thin = times[rows.thin], rows.estimate[rows.thin]
        ax.plot(*thin, "o", color=plots.GREY, mfc="white", markersize=7, label="1 or 2 units")
    if not np.array_equal(band, shown):
        ax.set_ylim(low - room, high + room)
    note = f"{plots.level(alpha)} pointwise (thick) and joint (thin)"
    event_times = results.detail(EventTimes) if results.has_detail(EventTimes) else None
    if event_times and event_times.universal:
        _draw_base(ax, event_times.references, times.to_numpy())
    elif (times < 0).any():
        note += ". A lead is a one-period change."
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set_title(plots.text(note), loc="left", size="small", pad=22)
    ax.legend(
        frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, fontsize="small",
        borderaxespad=0, handletextpad=0, columnspacing=1,
    )  # fmt: skip
    return plots.finish(ax, "Time since adoption", results.record.presentation.quantity)


def _draw_base(ax: Axes, references: list[float], times: Array) -> None:
    """Draw the zero of the base period, unless another cohort has an estimate at that time."""
    if own := [time for time in references if time not in times]:
        ax.plot(own, np.zeros(len(own)), "s", color=plots.GREY, markersize=6, label="Base period")
