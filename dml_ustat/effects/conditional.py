"""The results of projecting an effect on some terms: its curve, and bands around that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Array
from ..base.results import Results
from ..base.standard_plots import coefficients
from ..design.data.columns import Table, as_category
from ..design.data.foreign import as_frame
from ..design.formula.terms import Terms
from ..errors import OptionError, between, choice
from ..inference.estimate import band_critical_value, critical_value
from ..record.details import Detail, Shape
from ..report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 60
_SHOWN = (0.01, 0.99)  # the quantiles between which a curve is drawn; beyond, its band swamps it


@dataclass(frozen=True)
class Profile(Detail):
    """The names of the projected `effects`, and the `basis` along the `axis` of their `variable`.

    With several variables there is no axis.
    """

    effects: list[str]
    variable: str
    axis: list[float | str]
    basis: Array

    @classmethod
    def of(cls, effects: Sequence[str], terms: Terms, data: pd.DataFrame) -> Profile:
        """Take the rows of the data that the terms were evaluated on."""
        if len(terms.variables) != 1 or terms.variables[0] not in data:
            return cls(list(effects), "", [], terms.values[:0])
        (name,) = terms.variables
        column = Table(data)[name]
        if column.dtype == float and column.nunique() > _POINTS:  # rows near an even grid
            order = np.argsort(column.to_numpy())
            low, high = column.quantile(_SHOWN)
            grid = np.linspace(low, high, _POINTS)
            rows = np.unique(column.to_numpy()[order].searchsorted(grid).clip(max=len(order) - 1))
            picks = order[rows]
        else:
            picks = np.unique(as_category(column).codes, return_index=True)[1]
        is_curve = column.dtype == float and len(picks) > len(terms.names)
        values = column.iloc[picks]
        axis = values.tolist() if is_curve else list(map(str, as_category(values)))
        return cls(list(effects), name, axis, terms.values[picks])

    def fits(self, shape: Shape) -> bool:
        width = self.basis.shape[-1]
        return (
            self.basis.shape == (len(self.axis), width)
            and width * len(self.effects) == shape.params
        )


def _plot(
    results: ConditionalResults, ax: Axes | None, alpha: float = 0.05, param: str | None = None
) -> Figure:
    """Draw the effect over its one variable, or else the coefficients."""
    profile, level = results.detail(Profile), plots.level(alpha)
    if not profile.axis:
        return coefficients(results, ax, alpha)
    points, band = (results.at_basis(profile.basis, alpha, param, jointly=j) for j in (False, True))
    quantity = f"Effect of {param or profile.effects[0]} on {results.model.endog_names}"
    if isinstance(profile.axis[0], str):
        names = [f"{profile.variable} = {value}" for value in profile.axis]
        label = f"{quantity}, with {level} interval"
        return plots.intervals(names, points.estimate, points.lower, points.upper, label, ax, 0)
    bands = {
        f"{level} {kind}": frame[["lower", "upper"]].to_numpy()
        for kind, frame in (("simultaneous", band), ("pointwise", points))
    }
    labels = profile.variable, quantity
    return plots.curve(profile.axis, points.estimate.to_numpy(), bands, labels, ax, 0)


class ConditionalResults(Results):
    """What ``conditional_effects`` returns. `params` are the coefficients of the terms."""

    plot_kinds = {"effect": _plot}
    required_details = (Profile,)
    _terms: Terms | None = None

    def with_terms(self, terms: Terms) -> ConditionalResults:
        """Take the terms that `predict` evaluates."""
        self._terms = terms
        return self

    def predict(
        self,
        data: pd.DataFrame | None = None,
        simultaneous: bool = False,
        alpha: float = 0.05,
        param: str | None = None,
    ) -> pd.DataFrame:
        """Evaluate the CATE's best linear predictor in each split, and combine the splits.

        Parameters
        ----------
        data : DataFrame, optional
            With the variables of the terms. By default the rows of the fit.
        simultaneous : bool
            Widen the intervals to cover at all of these rows at once.
        alpha : float
            One minus the confidence level.
        param : str, optional
            Which effect, if the model has several; by default the first.

        Returns
        -------
        DataFrame
            Columns estimate, se, lower and upper, with the index of `data`.
        """
        if self._terms is None:
            raise OptionError(
                "predict() needs the formula's code, which saved results do not hold. Call it "
                "right after conditional_effects(), and save what it returns."
            )
        frame = None if data is None else as_frame(data)
        basis = self._terms.values if frame is None else self._terms.at("data", frame)
        index = self.record.index if frame is None else frame.index
        return self.at_basis(basis, alpha, param, jointly=simultaneous).set_axis(index)

    def at_basis(
        self, basis: Array, alpha: float, param: str | None, *, jointly: bool
    ) -> pd.DataFrame:
        """Do the work of `predict`, given the values of the intercept and the terms."""
        effects, df = self.detail(Profile).effects, self.param_df()[0]
        first = effects.index(choice("param", effects[0] if param is None else param, effects))
        own, alpha = slice(first, None, len(effects)), between("alpha", alpha, 0, 1)
        covs = self._covs[:, own, own]
        centre = np.median if self.record.settings.aggregate == "median" else np.mean
        by_split = self.record.main.params[:, own] @ basis.T
        estimate = centre(by_split, axis=0)
        variances = ((basis @ covs) * basis).sum(axis=2) + (by_split - estimate) ** 2
        se = np.sqrt(centre(variances, axis=0))
        factor = critical_value(alpha, df)
        if jointly and len(basis):
            factor = band_critical_value(basis, covs.mean(axis=0), alpha, df)
        limits = {"lower": estimate - factor * se, "upper": estimate + factor * se}
        return pd.DataFrame({"estimate": estimate, "se": se, **limits})
