"""Types: the groups of a conditional inference tree, as rules on the circumstances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Array
from ..design.data.variables import Variable
from ..learners.growing import Rules, Trees, as_frequencies, grow
from ..report import plots
from ..report.numbers import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_SPLIT, _MIN_LEAF = 20, 7  # the defaults of ConditionalTree
_LONGEST = 56  # characters in a line of a condition in the plot


@dataclass(frozen=True)
class Node:
    """A group, with its `conditions` by variable, of which the one on `last` was just added."""

    conditions: dict[str, str]
    last: str
    depth: int
    share: float
    mean: float
    is_leaf: bool

    @property
    def rule(self) -> str:
        return " and ".join(self.conditions.values()) or "everyone"


def _condition(variable: Variable, rows: Array, low: float, high: float) -> str:
    """Describe some rows, whose numbers lie in (low, high]."""
    name = variable.name
    if variable.levels:
        levels = [variable.levels[int(code)] for code in np.unique(variable.values[rows])]
        return f"{name} = {levels[0]}" if len(levels) == 1 else f"{name} in {{{', '.join(levels)}}}"
    if high == np.inf:
        text = f"{name} > {low:.10g}"
    else:
        text = f"{low:.10g} < " * bool(low > -np.inf) + f"{name} <= {high:.10g}"
    return f"({text} or missing)" if variable.missing[rows].any() else text


def _rounded(cut: float, values: Array) -> float:
    """Return the shortest number that divides the values as `cut` does."""
    above = values[values > cut].min()
    for digits in range(13):
        if cut <= (short := round(np.ceil(cut * 10**digits - 1e-9) / 10**digits, digits)) < above:
            return short
    return cut


def _walk(tree: Trees, variables: Sequence[Variable]) -> Iterator[Node]:
    """Yield the nodes, each before its children."""
    levels = np.array([len(variable.levels) for variable in variables])

    def visit(
        node: int, rows: Array, bounds: dict[int, tuple[float, float]], last: str, depth: int
    ) -> Iterator[Node]:
        conditions = {variables[k].name: _condition(variables[k], rows, *bounds[k]) for k in bounds}
        k, share = tree.variable[node], tree.weight[node] / tree.weight[0]
        yield Node(conditions, last, depth, share, tree.mean[node], is_leaf=k < 0)
        if k >= 0:
            left = tree.goes_left(np.full(len(rows), node), variables[k].values[rows], levels)
            (low, high), cut = bounds.get(k, (-np.inf, np.inf)), tree.threshold[node]
            cut = cut if variables[k].levels else _rounded(cut, variables[k].values[rows])
            for side, (own, span) in enumerate([(left, (low, cut)), (~left, (cut, high))]):
                child = tree.left[node] + side
                yield from visit(child, rows[own], bounds | {k: span}, variables[k].name, depth + 1)

    return visit(0, np.arange(len(variables[0].values)), {}, "", 0)


def grow_types(
    variables: Sequence[Variable], y: Array, weights: Array, *, alpha: float, max_depth: int
) -> list[Node]:
    """Return the nodes of one tree on all rows."""
    x = np.column_stack([variable.values for variable in variables])
    levels = np.array([len(variable.levels) for variable in variables])
    rules = Rules(alpha=alpha, min_split=_MIN_SPLIT, min_leaf=_MIN_LEAF, max_depth=max_depth)
    everyone, rng = np.ones((1, len(y)), bool), np.random.default_rng(0)
    return list(_walk(grow(x, levels, y, as_frequencies(weights), everyone, rules, rng), variables))


def as_frame(nodes: Sequence[Node]) -> pd.DataFrame:
    """Return the leaves, the poorest first."""
    leaves = sorted((node for node in nodes if node.is_leaf), key=lambda node: node.mean)
    rows = [(leaf.rule, leaf.share, leaf.mean) for leaf in leaves]
    index = pd.RangeIndex(1, len(rows) + 1, name="type")
    return pd.DataFrame(rows, index, ["rule", "share", "mean"])


def draw(nodes: Sequence[Node], outcome: str, ax: Axes | None) -> Figure:
    """Draw the tree as an outline, a node on each line."""
    conditions = [plots.wrapped(n.conditions.get(n.last, "everyone"), _LONGEST, 2) for n in nodes]
    spacing = 0.36 if any("\n" in condition for condition in conditions) else 0.26
    ax, parents = plots.axes(ax, width=7.5, height=0.9 + spacing * len(nodes)), {}
    width = 30  # in indents
    for line, node in enumerate(nodes):
        parents[node.depth] = line
        if node.depth:
            corner = [node.depth - 1, node.depth - 1, node.depth]
            ax.plot(corner, [parents[node.depth - 1], line, line], color=plots.GREY, linewidth=0.8)
        colour = plots.WARM if node.is_leaf else plots.DARK
        ax.plot(node.depth, line, "o", color=colour, markersize=4, zorder=3)
        ax.text(node.depth + 0.4, line, conditions[line], va="center", size="small")
        for place, cell in ((width - 4.5, f"{node.share:.1%}"), (width, plain(node.mean))):
            style = {"color": colour, "ha": "right", "va": "center", "size": "small"}
            ax.text(place, line, plots.text(cell), style)
    for place, head in ((width - 4.5, "Share"), (width, "Mean")):
        ax.text(place, -1, head, ha="right", va="center", weight="bold", size="small")
    ax.set(xlim=(-0.5, width), ylim=(len(nodes) - 0.5, -1.5))
    ax.set_title(plots.wrapped(f"Types by {outcome}", 70), loc="left", size="medium")
    ax.set_axis_off()
    return plots.finish(ax, "")
