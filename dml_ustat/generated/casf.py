"""The counterfactual average structural function (Escanciano and Pérez-Izquierdo 2026, 5.3)."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..base.findings import Findings, median_stat
from ..crossfit.nuisance import Nuisance
from ..crossfit.store import Store
from ..design.build import Design
from ..design.roles import Roles
from ..design.sample import Sample, survey_of
from ..errors import DataError, DataWarning, OptionError, OverlapWarning, show
from ..inference.estimate import Estimate
from .model import GeneratedModel
from .second_step import SecondStep
from .three_steps import ThreeSteps

_OUTSIDE = 0.1  # the share of draws beyond the data's range that draws a warning
_SPREAD_DRAWS = 20_000  # enough to measure the spread behind the Monte Carlo error


def _regressors(sample: Sample) -> Array:
    return np.column_stack([sample.treatment, sample.controls])


class CASF(GeneratedModel):
    """The mean outcome if the regressors had a counterfactual distribution.

    The formula is ``y ~ regressors | residual(d ~ instruments and exogenous regressors)``, where
    the residual is the control function of the endogenous d.

    Parameters
    ----------
    *args, dictionary, penalty, nested, **kwargs
        See :class:`GeneratedModel`.
    counterfactual : DataFrame, callable, or a dict or list of those
        Draws of the regressors, which count as the exact distribution; or a function of the data,
        such as ``lambda df: df.assign(d=df.d + 1)``, whose sampling error then enters the
        standard error. Several give a curve with joint covariance, over the keys of the dict.
    """

    _title = "Counterfactual average structural function"
    _roles = Roles("y ~ d + z1 | residual(d ~ z1 + z2)", True, False, None, None, regressors=True)

    def __init__(self, *args: Any, counterfactual: Any = None, **kwargs: Any) -> None:
        if isinstance(counterfactual, list | tuple):
            counterfactual = dict(enumerate(counterfactual, 1))
        several = isinstance(counterfactual, Mapping)
        self._wishes = dict(counterfactual) if several else {"casf": counterfactual}
        if not self._wishes or not all(
            isinstance(c, pd.DataFrame) or callable(c) for c in self._wishes.values()
        ):
            raise OptionError(
                "counterfactual must be a DataFrame of draws of the regressors, a function of the "
                "data such as lambda df: df.assign(d=df.d + 1), or a dict of those."
            )
        self._axis = [float(k) if isinstance(k, numbers.Real) else str(k) for k in self._wishes]
        labels = [f"{k:g}" if isinstance(k, float) else k for k in self._axis]
        self.param_names = [f"casf[{label}]" for label in labels] if several else ["casf"]
        super().__init__(*args, **kwargs)

    def _prepare(self, design: Design) -> None:
        self._draws: list[tuple[Array, Array | None]] = []  # a function's come with row weights
        for name, wish in zip(self.param_names, self._wishes.values(), strict=True):
            what, frame = "The counterfactual" + name[4:], wish
            if callable(wish):
                try:
                    frame = wish(self._frame[self.sample.layout.used].copy())
                except (KeyError, AttributeError) as error:
                    raise DataError(
                        f"{what} failed with {error!r}. The data's columns are "
                        f"{show(self._frame, 20)}."
                    ) from error
                if not isinstance(frame, pd.DataFrame) or len(frame) != self.sample.nobs:
                    raise DataError(
                        f"{what} must return a DataFrame with the rows that it was given."
                    )
            if not len(frame):
                raise DataError(f"{what} has no rows. Give at least one draw.")
            self._draws.append(
                (design.regressors(what, frame), self.sample.weights if callable(wish) else None)
            )
            added = [column for column in frame if column not in self._frame]
            if (
                callable(wish)
                and added
                and np.allclose(self._draws[-1][0], _regressors(self.sample))
            ):
                raise DataError(
                    f"{what} adds the columns {show(added)} and changes no regressor. The "
                    f"regressors are {show(self.sample.treatment_names, 20)}."
                )
        self.sample = design.sample  # with any caution about the counterfactuals
        del self._wishes  # a lambda would keep the model from being pickled

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {"outcome": Nuisance(sample.outcome, _regressors(sample))}

    def moment(self, params: Array, sample: Sample, fitted: SecondStep) -> Array:
        return (
            np.column_stack([fitted.mean_at("outcome", *draws) for draws in self._draws]) - params
        )

    def _representer_atoms(self, coefs: Array, free: Array) -> Array:
        # The counterfactual makes the regressors independent of the control function, so over all
        # atoms the representer has huge or infinite variance. It is kept to those that h uses.
        return free | coefs.any(axis=1)

    def _extend(self, estimate: Estimate, steps: list[ThreeSteps]) -> None:
        def structural(x: Array, fold: int) -> Array:
            own, excluded = steps[fold], frozenset({fold})
            dictionary = own.regressions.dictionaries["outcome"]
            atoms = dictionary.over_v(x, own.generated(excluded), own.weights)
            return atoms @ own.regressions_for(excluded)["outcome"][:, 0]

        errors = np.zeros(len(self._draws))
        for k, (x, weights) in enumerate(self._draws):
            if weights is None:
                errors[k] = structural(x[:: -(-len(x) // _SPREAD_DRAWS)], 0).std() / np.sqrt(len(x))
                continue
            values = np.empty(len(x))
            for fold, rows in enumerate(steps[0].rows):
                values[rows] = structural(x[rows], fold)
            estimate.influence[:, k] += values - survey_of(self.sample).mean(values)
        estimate.stats["monte_carlo"] = errors

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        sample = self.sample
        findings.meta.update(
            axis=self._axis, axis_label="Counterfactual", quantity=f"Mean of {self.endog_names}"
        )
        errors = median_stat(estimates, "monte_carlo")
        if any(weights is None for _, weights in self._draws):
            findings.facts["Monte Carlo error"] = f"{errors.max():.2g}"
        if (ratio := (errors / survey_of(sample).se(estimates[0].influence)).max()) > 0.5:
            findings.warn(
                f"The Monte Carlo error of the counterfactual draws is {ratio:.2g} times the "
                "standard "
                "error, which does not include it. If they stand for a larger population, give "
                f"{4 * ratio**2:.0f} or more times as many draws.",
                DataWarning,
            )
        own, names = (
            _regressors(sample),
            sample.treatment_names + sample.control_names,
        )
        outside = np.max(
            [((x < own.min(axis=0)) | (x > own.max(axis=0))).mean(axis=0) for x, _ in self._draws],
            axis=0,
        )
        if outside.max() > _OUTSIDE:
            findings.warn(
                f"{outside.max():.0%} of a counterfactual's values of "
                f"{names[outside.argmax()]!r} lie "
                "outside the range of the data, so the estimate extrapolates. Keep it closer.",
                OverlapWarning,
            )
