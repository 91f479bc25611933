"""How alike the propensity's weights make two groups, and how many rows those weights leave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Array
from ..base.results import Results
from ..errors import OptionError
from ..inference.weighted import weighted_sd
from ..record.details import Detail, Shape
from ..record.findings import Findings
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTABLE = 0.1  # the customary limit for a standardised difference
_LEAST_SPREAD = 1e-3  # of a column's range: one that is constant in each arm differs finitely
_MOST_DRAWN = 30  # columns; the labels of more are unreadable


@dataclass(frozen=True)
class Group:
    """Some `rows`, and the `factors` (rows x splits) by which an estimator weighs them."""

    label: str
    rows: Array
    factors: Array | float = 1.0


def _plot(results: Results, ax: Axes | None) -> Figure:
    """Draw the largest standardised differences, before and after weighting."""
    balance = results.detail(Balance)
    table = balance.table()
    worst = table.abs().max(axis=1).nlargest(_MOST_DRAWN).index
    ax, places = plots.named_rows(ax, list(worst), room=1.6), np.arange(len(worst))
    ax.axvspan(-_NOTABLE, _NOTABLE, color=plots.GREY, alpha=0.15, linewidth=0)
    ax.axvline(0, color=plots.GREY, linewidth=0.8, linestyle=":")
    ax.plot(table.before[worst], places, "o", color=plots.WARM, fillstyle="none", label="Before")
    ax.plot(
        table.after[worst], places, "o", color=plots.DARK, markersize=5, label="After weighting"
    )
    first, second = balance.groups
    return plots.finish(ax, f"Standardised difference, {second} against {first}", legend="best")


@dataclass(frozen=True)
class Balance(Detail):
    """Standardised differences of the columns `names` between two `groups`, and their sizes."""

    names: list[str]
    before: list[float]
    after: list[float]
    groups: list[str]
    rows: list[int]
    sizes_before: list[float]  # Kish's, under the sampling weights alone
    sizes_after: list[float]

    plot_kinds = {"balance": _plot}

    def fits(self, shape: Shape) -> bool:
        by_group = (self.groups, self.rows, self.sizes_before, self.sizes_after)
        paired = all(len(values) == 2 for values in by_group)
        return paired and len(self.names) == len(self.before) == len(self.after)

    def table(self) -> pd.DataFrame:
        """Return a row per column, with the groups' sizes in ``attrs``."""
        table = pd.DataFrame({"before": self.before, "after": self.after}, self.names, dtype=float)
        table.attrs["rows"] = dict(zip(self.groups, self.rows, strict=True))
        table.attrs["effective_size"] = dict(zip(self.groups, self.sizes_after, strict=True))
        return table.rename_axis("control")

    def facts(self) -> dict[str, str]:
        """Return the summary's lines."""
        sizes = zip(self.groups, self.sizes_after, self.rows, strict=True)
        return {f"Effective size, {label}": f"{size:,.0f} of {n:,}" for label, size, n in sizes}

    @property
    def inflation(self) -> float:
        """The factor by which the weights raise the variance of a difference in means."""
        return sum(1 / size for size in self.sizes_after) / sum(1 / s for s in self.sizes_before)


@dataclass(frozen=True)
class Balances(Detail):
    """The balance of each of several arms with the base."""

    by_arm: list[Balance]

    def fits(self, shape: Shape) -> bool:
        return bool(self.by_arm) and all(balance.fits(shape) for balance in self.by_arm)

    def table(self) -> pd.DataFrame:
        """Return the arms' tables, one under the other."""
        tables = {balance.groups[1]: balance.table() for balance in self.by_arm}
        table = pd.concat(tables, names=["arm"])
        for kind in ("rows", "effective_size"):
            table.attrs[kind] = {k: v for t in tables.values() for k, v in t.attrs[kind].items()}
        return table


class BalanceResults(Results):
    """Results of a model that weights observations by a propensity score."""

    def balance(self) -> pd.DataFrame:
        """Compare the controls between the arms, before and after propensity score weighting.

        The weights are those that the estimate implies, times the sampling weights.
        ``plot("balance")`` draws the table.

        Returns
        -------
        DataFrame
            A row per control column. ``before`` and ``after`` are arm 1's mean minus arm 0's, over
            the root of their mean variance before weighting. ``attrs["effective_size"]`` has each
            arm's effective sample size (Kish's) and ``attrs["rows"]`` its count. Figures that
            depend on the propensity score are medians over splits. With several arms, each has its
            rows against the base.
        """
        if self.has_detail(Balances):
            return self.detail(Balances).table()
        if not self.has_detail(Balance):
            raise OptionError(
                "These results hold no balance. It needs one 0/1 treatment with a propensity "
                "score, and files saved by version 0.1 lack it; fit the model again."
            )
        return self.detail(Balance).table()


def arm_groups(name: str, arm: Array, factors: Sequence[Array | float]) -> list[Group]:
    """Return the arms 0 and 1 of the column `name`."""
    return [Group(f"{name}={value}", arm == value, factors[value]) for value in (0, 1)]


def overlap_groups(name: str, arm: Array, p: Array) -> list[Group]:
    """Return the arms as a partially linear slope weights them: by the other's probability."""
    p = p.clip(0, 1)
    return arm_groups(name, arm, [p, 1 - p])


def _means(x: Array, weights: Array) -> Array:
    """Return the means of x (columns) under each column of weights (rows)."""
    return weights.T @ x / weights.sum(axis=0)[:, None]


def _variances(x: Array, weights: Array) -> list[float]:
    """Go column by column, so that a large x is never copied."""
    return [float(weighted_sd(column, weights)) ** 2 for column in x.T]


def _kish(weights: Array) -> float:
    return float(np.median(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0)))


def describe_balance(
    x: Array, names: Sequence[str], weights: Array, groups: Sequence[Group], findings: Findings
) -> Balance | None:
    """Keep and return the balance of the columns of x, unless a group has no weight."""
    if balance := measure_balance(x, names, weights, groups):
        findings.keep(balance)
        findings.facts |= balance.facts()
    return balance


def measure_balance(
    x: Array, names: Sequence[str], weights: Array, groups: Sequence[Group]
) -> Balance | None:
    """Compare the second group with the first."""
    plain = [(weights * group.rows)[:, None] for group in groups]
    weighted = [own * group.factors for own, group in zip(plain, groups, strict=True)]
    if not all(own.any(axis=0).all() for own in weighted):
        return None
    means = [_means(x, own)[0] for own in plain]
    variances = [_variances(x, own[:, 0]) for own in plain]
    ranges = np.ptp(x, axis=0)
    spread = np.maximum(np.sqrt(np.mean(variances, axis=0)), _LEAST_SPREAD * ranges)
    spread = np.where(ranges > 0, spread, np.inf)
    after = np.median(_means(x, weighted[1]) - _means(x, weighted[0]), axis=0)
    return Balance(
        names=list(names),
        before=((means[1] - means[0]) / spread).tolist(),
        after=(after / spread).tolist(),
        groups=[group.label for group in groups],
        rows=[int(group.rows.sum()) for group in groups],
        sizes_before=[_kish(own) for own in plain],
        sizes_after=[_kish(own) for own in weighted],
    )
