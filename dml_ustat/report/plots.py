"""Plots. Each takes results, their record and an optional Axes, and returns the Figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..base.record import Record
from ..errors import choice
from ..inference.estimate import critical_value

_DARK, _WARM, _GREY = "#1f3b57", "#b5482a", "#8a8a8a"


def _text(label: object) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def _axes(ax: Any, width: float = 5.6, height: float = 3.7) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _finish(ax: Any, x: str, y: str = "", legend: str | None = None) -> Any:
    ax.set_xlabel(_text(x))
    ax.set_ylabel(_text(y))
    if legend:
        ax.legend(frameon=False, loc=legend)
    return ax.figure


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def intervals(
    names: Sequence[str],
    points: Any,
    lower: Any,
    upper: Any,
    label: str,
    ax: Any,
    null: float | None = 0.0,
) -> Any:
    """Draw a point and an interval for each name."""
    ax = _axes(ax, height=1.2 + 0.32 * len(names))
    places = np.arange(len(names))
    if null is not None:
        ax.axvline(null, color=_GREY, linewidth=0.8, linestyle=":")
    ax.hlines(places, lower, upper, color=_DARK, linewidth=1.4)
    ax.plot(points, places, "o", color=_DARK, markersize=5)
    ax.set_yticks(places, [_text(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    return _finish(ax, label)


def coefficients(results: Any, record: Record, ax: Any, alpha: float = 0.05) -> Any:
    """Draw the estimates with their intervals."""
    tidy = results.tidy(alpha)
    if record.meta.get("ranked"):
        tidy = tidy.sort_values("estimate", ascending=False)
    label = f"{record.meta.get('quantity', 'Estimate')}, with {_level(alpha)} interval"
    return intervals(
        tidy.index, tidy.estimate, tidy.lower, tidy.upper, label, ax, results.null_values.max()
    )


def splits(
    results: Any, record: Record, ax: Any, alpha: float = 0.05, param: str | None = None
) -> Any:
    """Draw one parameter's estimate in each split, against the combined interval."""
    name = choice("param", param or record.main.names[0], record.main.names)
    ax, row = _axes(ax), results.tidy(alpha).loc[name]
    places = np.arange(1, len(record.main.params) + 1)
    ax.axhspan(
        row.lower,
        row.upper,
        color=_DARK,
        alpha=0.12,
        linewidth=0,
        label=f"Combined, {_level(alpha)} interval",
    )
    ax.axhline(row.estimate, color=_DARK, linewidth=0.9)
    errors = critical_value(alpha) * results.split_bse[name]
    ax.errorbar(
        places,
        results.split_params[name],
        errors,
        fmt="o",
        color=_WARM,
        markersize=4,
        label="One split",
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.margins(x=0.08, y=0.3)
    return _finish(ax, "Split", name, "upper right")


def curve(results: Any, record: Record, ax: Any, alpha: float = 0.05) -> Any:
    """Draw estimates over quantile levels or counterfactuals, with both kinds of band."""
    ax, meta = _axes(ax), record.meta
    numeric = all(isinstance(value, int | float) for value in meta["axis"])
    places = np.array(meta["axis"] if numeric else range(len(meta["axis"])), float)
    order = np.argsort(places)
    for simultaneous, shade, label in ((True, 0.12, "simultaneous"), (False, 0.25, "pointwise")):
        lower, upper = results.conf_int(alpha, simultaneous=simultaneous).to_numpy()[order].T
        ax.fill_between(
            places[order],
            lower,
            upper,
            color=_DARK,
            alpha=shade,
            linewidth=0,
            label=f"{_level(alpha)} {label}",
        )
    ax.plot(
        places[order],
        results.params.to_numpy()[order],
        "o-",
        color=_DARK,
        markersize=3.5,
        label="Estimate",
    )
    if meta.get("effect"):
        ax.axhline(0, color=_GREY, linewidth=0.8, linestyle=":")
    if not numeric:
        ax.set_xticks(places, [_text(value) for value in meta["axis"]])
    return _finish(ax, meta["axis_label"], meta["quantity"], "best")


def overlap(results: Any, record: Record, ax: Any) -> Any:
    """Draw the distribution of the propensity in each arm."""
    ax, arrays = _axes(ax), record.arrays
    for arm, colour, style in ((1, _WARM, "-"), (0, _DARK, "--")):
        rows = arrays["overlap_arm"] == arm
        if rows.any():
            weights = record.survey.weights[rows]
            shares, edges = np.histogram(
                arrays["overlap_propensity"][rows].clip(0, 1), 30, (0, 1), weights=weights
            )
            label = _text(f"Rows with {record.meta['arm']} = {arm}")
            ax.stairs(shares / weights.sum(), edges, color=colour, alpha=0.15, fill=True)
            ax.stairs(shares / weights.sum(), edges, color=colour, linestyle=style, label=label)
    ax.set_xlim(0, 1)
    ax.margins(y=0.2)
    return _finish(ax, "Out-of-fold propensity", "Share of the arm", "best")


def _cumulative(score: Array, *columns: Array) -> list[Array]:
    """Return cumulative shares in the order of a score; tied rows move together."""
    codes = np.unique(score, return_inverse=True)[1]
    sums = [np.append(0, np.bincount(codes, weights=column).cumsum()) for column in columns]
    keep = np.linspace(0, len(sums[0]) - 1, min(len(sums[0]), 2_000)).round().astype(int)
    return [values[keep] / values[-1] for values in sums]


def _median_curve(record: Record, sign: int, across: Array, up: Array) -> list[Array]:
    """Return the curve of the split whose estimate is the middle one."""
    split = np.argsort(record.main.params[:, 0])[len(record.main.params) // 2]
    return _cumulative(sign * record.predictions["outcome"][:, split], across, up)


def _square(ax: Any, label: str) -> Any:
    ax = _axes(ax, 4.6, 4.4)
    ax.plot([0, 1], [0, 1], color=_GREY, linewidth=0.8, linestyle=":", label=label)
    ax.set(xlim=(0, 1), aspect="equal")
    ax.margins(y=0)
    return ax


def lorenz(results: Any, record: Record, ax: Any) -> Any:
    """Draw the Lorenz curve of the outcome and its concentration curve by circumstances."""
    ax = _square(ax, "Equality")
    y, w = record.arrays["outcome"], record.survey.weights
    people, income = _median_curve(record, 1, w, w * y)
    ax.fill_between(people, income, people, color=_WARM, alpha=0.15, linewidth=0)
    ax.plot(people, income, color=_WARM, label="Ranked by circumstances (concentration)")
    ax.plot(
        *_cumulative(y, w, w * y), color=_DARK, linestyle="--", label="Ranked by outcome (Lorenz)"
    )
    _finish(ax, "Cumulative share of people", f"Cumulative share of {record.meta['outcome']}")
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax.figure


def roc(results: Any, record: Record, ax: Any) -> Any:
    """Draw the out-of-fold ROC curve."""
    ax = _square(ax, "Chance")
    y, w = record.arrays["outcome"], record.survey.weights
    label = f"AUC = {results.params.iloc[0]:.3f} ({results.bse.iloc[0]:.3f})"
    ax.plot(*_median_curve(record, -1, w * (1 - y), w * y), color=_DARK, label=label)
    return _finish(ax, "False positive rate", "True positive rate", "lower right")


def selection(results: Any, record: Record, ax: Any) -> Any:
    """Draw the selection term against the propensity."""
    ax, points = _axes(ax), results.selection_curve()
    ax.plot(points.propensity, points.selection, color=_DARK)
    # Show at least one standard deviation of the error, so that a flat term looks flat.
    middle, reach = points.selection.mean(), record.meta["error_sd"] / 2
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, middle - reach), max(high, middle + reach))
    return _finish(ax, "Propensity of selection", "Selection term, with the intercept")
