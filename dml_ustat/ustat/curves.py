"""The Lorenz and ROC curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..base.results import Results
from ..record.details import Outcome
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOST_POINTS = 2_000  # more than a page can show


def _cumulative(score: Array, *columns: Array) -> list[Array]:
    """Return cumulative shares in the order of a score; tied rows move together."""
    codes = np.unique(score, return_inverse=True)[1]
    sums = [np.append(0, np.bincount(codes, weights=column).cumsum()) for column in columns]
    count = len(sums[0])
    keep = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    return [values[keep] / values[-1] for values in sums]


def _middle_score(results: Results) -> Array:
    """Return the predictions of the split whose estimate is the middle one."""
    estimates = results.split_params.iloc[:, 0].to_numpy()
    return results.record.predictions["outcome"][:, np.argsort(estimates)[len(estimates) // 2]]


def _square(ax: Axes | None, label: str) -> Axes:
    ax = plots.axes(ax, width=4.6, height=4.4)
    ax.plot([0, 1], [0, 1], color=plots.GREY, linewidth=0.8, linestyle=":", label=label)
    ax.set(xlim=(0, 1), aspect="equal")
    ax.margins(y=0)
    return ax


def lorenz(results: Results, ax: Axes | None) -> Figure:
    """Draw the Lorenz curve of the outcome and its concentration curve by circumstances."""
    ax = _square(ax, "Equality")
    y, w = results.detail(Outcome).values, results.record.survey.weights
    people, income = _cumulative(_middle_score(results), w, w * y)
    ax.fill_between(people, income, people, color=plots.WARM, alpha=0.15, linewidth=0)
    ax.plot(people, income, color=plots.WARM, label="Ranked by circumstances (concentration)")
    people, income = _cumulative(y, w, w * y)
    ax.plot(people, income, color=plots.DARK, linestyle="--", label="Ranked by outcome (Lorenz)")
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    outcome = results.model.endog_names
    return plots.finish(ax, "Cumulative share of people", f"Cumulative share of {outcome}")


def roc(results: Results, ax: Axes | None) -> Figure:
    """Draw the out-of-fold ROC curve."""
    ax = _square(ax, "Random ranking")
    y, w = results.detail(Outcome).values, results.record.survey.weights
    false, true = _cumulative(-_middle_score(results), w * (1 - y), w * y)
    label = f"AUC = {results.params.iloc[0]:.3f} ({results.bse.iloc[0]:.3f})"
    ax.plot(false, true, color=plots.DARK, label=label)
    return plots.finish(ax, "False positive rate", "True positive rate", legend="lower right")
