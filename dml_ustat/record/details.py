"""Typed data that results keep beside their estimates, and the kinds that any model may have."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from .._types import Array
from ..inference.wald import chi2_test

if TYPE_CHECKING:
    from ..report.joint_test import JointTest

Plot = Callable[..., Any]  # plot(results, ax, **options), which returns the figure


def saved_name(kind: type) -> str:
    """Return a class's name in saved files. The package's own keep theirs wherever they move."""
    ours = kind.__module__.startswith("dml_ustat.")
    return kind.__name__ if ours else f"{kind.__module__}.{kind.__qualname__}"


class Shape(NamedTuple):
    """The size of some results."""

    splits: int
    rows: int
    params: int


class Detail:
    """Base of the data that a model's diagnostics hand to its results.

    Subclass it as a frozen dataclass whose fields are numbers, text, lists or dicts of those, or
    NumPy arrays. Pass one to ``findings.keep``, and read it with ``results.detail``. It is saved
    with the results, and its fields' types are checked on loading.

    Attributes
    ----------
    plot_kinds : dict
        Functions ``plot(results, ax)`` by name, which ``results.plot`` then offers.
    """

    plot_kinds: ClassVar[Mapping[str, Plot]] = {}

    def __init_subclass__(cls) -> None:
        KNOWN_DETAILS[saved_name(cls)] = cls

    def fits(self, shape: Shape) -> bool:
        """Whether what was loaded has the size that goes with its results."""
        return True


KNOWN_DETAILS: dict[str, type[Detail]] = {}


@dataclass(frozen=True)
class Outcome(Detail):
    """The outcome of each row, for plots and to tell whether two results share their rows."""

    values: Array

    def fits(self, shape: Shape) -> bool:
        return self.values.shape == (shape.rows,)


@dataclass(frozen=True)
class Selected(Detail):
    """The share of each nuisance's fits that selected each feature."""

    features: list[str]
    nuisances: list[str]
    shares: Array

    def fits(self, shape: Shape) -> bool:
        return self.shares.shape == (len(self.features), len(self.nuisances))


@dataclass(frozen=True)
class Curve(Detail):
    """Where each parameter stands on an axis, such as its quantile level."""

    axis: list[float | str]
    label: str
    null: float | None = None  # where to draw a line

    def fits(self, shape: Shape) -> bool:
        return len(self.axis) == shape.params


@dataclass(frozen=True)
class JTest(Detail):
    """Hansen's statistic in each split."""

    statistics: Array
    df: int

    def test(self) -> JointTest:
        """Return the test of their median."""
        return chi2_test(float(np.median(self.statistics)), self.df)


@dataclass(frozen=True)
class Equality(Detail):
    """The restrictions of ``equality_test()``, where not all parameters are alike."""

    matrix: list[list[float]]

    def fits(self, shape: Shape) -> bool:
        return {len(row) for row in self.matrix} == {shape.params}
