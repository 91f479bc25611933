"""Bounds under omitted confounders (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import choice
from ..inference.estimate import aggregate, critical_value
from ..report import plots
from ..report.document import Document
from ..report.grid import Content, Grid
from ..report.numbers import Number, column_decimals, fixed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST = 0.999999  # of a share; at 1 the bias has no bound
_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper"]
_GRID = 80


@dataclass(frozen=True)
class Strength:
    """The shares that confounders explain and the correlation of their effects, by parameter."""

    cf_y: Array
    cf_d: Array
    rho: Array

    @classmethod
    def even(cls, share: float, count: int, rho: float) -> Strength:
        return cls(np.full(count, share), np.full(count, share), np.full(count, rho))

    @classmethod
    def strongest(cls, several: Sequence[Strength]) -> Strength:
        table = np.array([[s.cf_y, s.cf_d, s.rho] for s in several])
        best = (table[:, 0] * _odds(table[:, 1])).argmax(axis=0)
        return cls(*table[best, :, np.arange(len(best))].T)

    @property
    def factor(self) -> Array:
        """What multiplies the scale of the bias."""
        return np.abs(self.rho) * np.sqrt(self.cf_y.clip(max=1) * _odds(self.cf_d))


def _odds(share: Array) -> Array:
    return share.clip(max=_MOST) / (1 - share.clip(max=_MOST))


@dataclass(frozen=True, kw_only=True)
class Bias:
    """By split the `params`, the `scales` of their bias, and the joint covariance of both."""

    names: list[str]
    params: Array
    scales: Array
    covs: Array
    how: str  # the splits are combined
    alpha: float
    df: float

    def bounds(self, factor: Array) -> Array:
        """Return the bounds and their one-sided confidence limits, with a row per parameter."""
        reach, sides = critical_value(2 * self.alpha, self.df), []
        for sign in (-1, 1):
            mix = np.hstack([np.eye(len(factor)), np.diag(sign * factor)])
            moved = self.params + sign * factor * self.scales
            bound, cov = aggregate(moved, mix @ self.covs @ mix.T, self.how)
            sides.append([bound, bound + sign * reach * np.sqrt(np.diag(cov))])
        return np.transpose(sides, (2, 1, 0)).reshape(-1, 4)

    @property
    def estimates(self) -> Array:
        return self.bounds(np.zeros(len(self.names)))[:, 0]

    def robustness(self, k: int, rho: float, *, confidence: bool) -> float:
        """Return the two equal shares at which a parameter's bound, or its limit, reaches zero."""
        from scipy.optimize import brentq

        sign = 1 if self.estimates[k] >= 0 else -1

        def margin(share: float) -> float:
            factor = Strength.even(share, len(self.names), rho).factor
            return sign * self.bounds(factor)[k, 2 * confidence + (sign < 0)]

        if margin(0) <= 0:
            return 0.0
        return 1.0 if margin(_MOST) > 0 else float(brentq(margin, 0, _MOST))


def _percent(share: float) -> Number:
    return Number(f"{share:.1%}")


class Sensitivity(Document):
    """What ``sensitivity`` returns. It prints and saves like a summary.

    Attributes
    ----------
    bounds : DataFrame
        A row per parameter: ``lower`` and ``upper``, and their one-sided confidence limits
        ``ci_lower`` and ``ci_upper``.
    robustness_value, robustness_value_ci : Series
        The least share that confounders must explain, of outcome and treatment alike, for a bound
        or its confidence limit to reach zero.
    strength : DataFrame
        The ``cf_y``, ``cf_d`` and ``rho`` behind the bounds.
    benchmarks : DataFrame
        The same as measured for each benchmark and parameter.
    """

    def __init__(
        self,
        bias: Bias,
        strength: Strength,
        benchmarks: Mapping[str, Strength],
        *,
        cautions: Sequence[str],
    ) -> None:
        self._bias, self._rho, names = bias, float(strength.rho[0]), bias.names
        self.bounds = pd.DataFrame(bias.bounds(strength.factor), names, _COLUMNS)
        self.robustness_value, self.robustness_value_ci = (
            pd.Series(
                [bias.robustness(k, self._rho, confidence=ci) for k in range(len(names))], names
            )
            for ci in (False, True)
        )
        self.strength = pd.DataFrame(vars(strength), names)
        frames = {label: pd.DataFrame(vars(own), names) for label, own in benchmarks.items()}
        self.benchmarks = pd.concat(frames) if frames else self.strength.iloc[:0]
        notes = [*map(self._sentence, names), *self._notes(), *cautions]
        super().__init__(Content("Sensitivity to omitted confounders", "", [self._grid()], notes))

    def _grid(self) -> Grid:
        level = plots.level(self._bias.alpha)
        head = ["estimate", "cf_y", "cf_d", "lower", "upper", f"{level} lower", f"{level} upper"]
        rows, estimates = [["", *head]], self._bias.estimates
        places = column_decimals(estimates.tolist(), self.bounds.ci_upper - self.bounds.upper)
        for name, estimate, d in zip(self._bias.names, estimates, places, strict=True):
            shares = map(_percent, self.strength.loc[name, ["cf_y", "cf_d"]])
            ends = (fixed(value, d) for value in self.bounds.loc[name])
            rows.append([name, fixed(estimate, d), *shares, *ends])
        return Grid(rows, "l" + "r" * len(head))

    def _sentence(self, name: str) -> str:
        needed, for_limit = self.robustness_value[name], self.robustness_value_ci[name]
        rest = "; it is not significant even without them"
        if for_limit:
            rest = f", and {for_limit:.1%} to make it insignificant"
        return (
            f"Omitted confounders would have to account for {needed:.1%} of the remaining "
            f"variation of both the outcome and the treatment to explain the effect of {name} "
            f"away{rest}."
        )

    def _notes(self) -> list[str]:
        notes = [
            f"{label} accounts for {own.cf_y:.1%} of the outcome's and {own.cf_d:.1%} of the "
            f"treatment's{f' ({name})' * (len(self.bounds) > 1)}."
            for (label, name), own in self.benchmarks.iterrows()
        ]
        sides = ("outcome", "cf_y", ""), ("treatment", "cf_d", " The bias then has no bound.")
        for side, share, consequence in sides:
            full = self.benchmarks.index[self.benchmarks[share] >= 1]
            notes += [
                f"{label} explains more of the {side} than is left unexplained, so no omitted "
                f"confounder can be as strong, and its {share} is capped at 100%.{consequence}"
                for label in dict.fromkeys(label for label, _ in full)
            ]
        return [*notes, f"Each confidence limit is one-sided, and rho is {self._rho:g}."]

    def summary(self) -> Document:
        """Return the table.

        Returns
        -------
        Document
        """
        return Document(self._content)

    def plot(self, param: str | None = None, ax: Axes | None = None) -> Figure:
        """Draw contours of the bound that is nearer zero, with the benchmarks marked.

        Parameters
        ----------
        param : str, optional
            By default the first.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
        """
        bias = self._bias
        name = choice("param", bias.names[0] if param is None else param, bias.names)
        k, ax = bias.names.index(name), plots.axes(ax, width=5.8, height=4.6)
        marks = {
            f"As strong as {key[0]}": r for key, r in self.benchmarks.iterrows() if key[1] == name
        }
        if not any(r.iloc[:2].equals(self.strength.loc[name].iloc[:2]) for r in marks.values()):
            marks["Assumed"] = self.strength.loc[name]
        needed = self.robustness_value[name]
        furthest = max(needed, 0.02, *(max(mark.cf_y, mark.cf_d) for mark in marks.values()))
        shares = np.linspace(0, 1, _GRID) ** 2 * min(1.6 * furthest, 0.95)
        factors = Strength(shares[:, None], shares, np.array(self._rho)).factor
        centre = np.median if bias.how == "median" else np.mean
        toward_zero = -np.sign(bias.estimates[k]) * factors[..., None] * bias.scales[:, k]
        bound = centre(bias.params[:, k] + toward_zero, axis=-1)
        lines = ax.contour(shares, shares, bound, 7, colors=plots.GREY, linewidths=0.8)
        ax.clabel(lines, fontsize="x-small", fmt="%g")
        if bound.min() < 0 < bound.max():
            ax.contour(shares, shares, bound, [0], colors=plots.WARM, linewidths=1.8)
            ax.plot(needed, needed, "o", color=plots.WARM, label=f"Robustness value {needed:.3f}")
        for (label, mark), shape in zip(marks.items(), cycle("^sDvP*")):
            place = min(mark.cf_d, shares[-1]), min(mark.cf_y, shares[-1])
            ax.plot(*place, shape, color=plots.DARK, clip_on=False, label=plots.wrapped(label))
        side = "Lower" if bias.estimates[k] >= 0 else "Upper"
        ax.set_title(
            plots.wrapped(f"{side} bound on the effect of {name}", 60), loc="left", size="medium"
        )
        ax.legend(loc="upper right", fontsize="small", framealpha=1)
        return plots.finish(ax, "Share of the treatment (cf_d)", "Share of the outcome (cf_y)")
