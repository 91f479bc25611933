"""The look of all plots, and those that every family draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DARK, WARM, GREY = "#1f3b57", "#b5482a", "#8a8a8a"
_MOST_MARKED = 25  # points of a curve


def text(label: object) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def axes(ax: Axes | None, width: float = 5.6, height: float = 3.7) -> Axes:
    """Return the user's axes, or new ones of this size in inches."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Axes, x: str, y: str = "", legend: str | None = None) -> Figure:
    """Label the axes, place the legend, and return the figure."""
    ax.set_xlabel(text(x))
    ax.set_ylabel(text(y))
    if legend:
        ax.legend(frameon=False, loc=legend)  # type: ignore[call-overload]
    return cast("Figure", ax.figure)


def level(alpha: float) -> str:
    """Print a confidence level."""
    return f"{100 * (1 - alpha):g}%"


def intervals(
    names: Sequence[str],
    points: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    label: str,
    ax: Axes | None,
    null: float | None,
) -> Figure:
    """Draw a point and an interval for each name."""
    ax = axes(ax, height=1.2 + 0.32 * len(names))
    places = np.arange(len(names))
    if null is not None:
        ax.axvline(null, color=GREY, linewidth=0.8, linestyle=":")
    ax.hlines(places, lower, upper, color=DARK, linewidth=1.4)
    ax.plot(points, places, "o", color=DARK, markersize=5)
    ax.set_yticks(places, [text(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    return finish(ax, label)


def splits(
    points: Array, errors: Array, combined: pd.Series, name: str, alpha: float, ax: Axes | None
) -> Figure:
    """Draw one parameter's estimate in each split, against the `combined` row of a tidy table."""
    ax, places = axes(ax), np.arange(1, len(points) + 1)
    label = f"Combined, {level(alpha)} interval"
    ax.axhspan(combined.lower, combined.upper, color=DARK, alpha=0.12, linewidth=0, label=label)
    ax.axhline(combined.estimate, color=DARK, linewidth=0.9)
    ax.errorbar(places, points, errors, fmt="o", color=WARM, markersize=4, label="One split")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.margins(x=0.08, y=0.3)
    return finish(ax, "Split", name, legend="upper right")


def curve(
    axis: Sequence[float | str],
    points: Array,
    bands: Mapping[str, Array],
    labels: tuple[str, str],
    ax: Axes | None,
    null: float | None,
) -> Figure:
    """Draw estimates over an axis, with two bands of (lower, upper) rows, the wider first."""
    ax = axes(ax)
    numeric = all(isinstance(value, int | float) for value in axis)
    places = np.array(axis if numeric else range(len(axis)), float)
    order = np.argsort(places)
    for (label, band), shade in zip(bands.items(), (0.12, 0.25), strict=True):
        lower, upper = band[order].T
        ax.fill_between(
            places[order], lower, upper, color=DARK, alpha=shade, linewidth=0, label=label
        )
    style = "o-" if len(places) <= _MOST_MARKED else "-"
    ax.plot(places[order], points[order], style, color=DARK, markersize=3.5, label="Estimate")
    if null is not None:
        ax.axhline(null, color=GREY, linewidth=0.8, linestyle=":")
    if not numeric:
        ax.set_xticks(places, [text(value) for value in axis])
    return finish(ax, *labels, legend="best")
