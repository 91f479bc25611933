"""Quantile, tail and expectile effects (Kallus, Mao and Uehara 2024, 5.2, A and B)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array
from ..effects import PotentialOutcomeResults
from .equation import Equation
from .localized_model import LocalizedModel
from .roots import quantile_root


class QTEResults(PotentialOutcomeResults):
    """Results of :class:`QTE`."""


class LQTEResults(PotentialOutcomeResults):
    """Results of :class:`LQTE`."""


class CVaRResults(PotentialOutcomeResults):
    """Results of :class:`CVaR`."""


class ExpectileResults(PotentialOutcomeResults):
    """Results of :class:`Expectile`."""


def _quantile(equation: Equation) -> float:
    """Solve the equation of a quantile by one sort."""
    total = equation.weights.sum()
    sign = 1 if total >= 0 else -1  # an instrument may push units out of the treatment
    target = equation.q * total - equation.offset[0]
    return quantile_root(equation.outcome, sign * equation.weights, sign * target)


class _Quantile(LocalizedModel):
    arm_names = ("quantile",)

    def outcome_moment(self, params: Array, outcome: Array, q: float) -> Array:
        return (outcome <= params[0]) - q

    def first_root(self, equation: Equation) -> float:
        return _quantile(equation)


class QTE(_Quantile):
    """Quantile treatment effects: differences between quantiles of the potential outcomes.

    The formula is ``y ~ d | controls``. The nuisances are ``propensity`` and ``quantile``.

    Parameters
    ----------
    *args, q, trim, rearrange, **kwargs
        See :class:`LocalizedModel`.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.qte("nettfa ~ e401k | inc + age", data, q=[0.5, 0.75]).fit()
    """

    summary_title = "Quantile treatment effects"
    results_class = QTEResults
    formula_roles = replace(LocalizedModel.formula_roles, instrument=False)


class LQTE(_Quantile):
    """Quantile treatment effects on compliers.

    The formula is ``y ~ [d ~ z] | controls``. The nuisances are ``propensity``, ``treatment0``,
    ``treatment1`` and ``quantile``.

    Parameters
    ----------
    *args, q, trim, rearrange, **kwargs
        See :class:`LocalizedModel`.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.lqte("nettfa ~ [p401k ~ e401k] | inc + age", data, q=0.75).fit()
    """

    summary_title = "Local quantile treatment effects"
    results_class = LQTEResults
    formula_roles = replace(
        LocalizedModel.formula_roles, example="y ~ [d ~ z] | x1 + x2", instrument=True
    )


class CVaR(LocalizedModel):
    """Effects on the conditional value at risk: the mean of the outcome above its q-quantile.

    The formula is ``y ~ d | controls``, or ``y ~ [d ~ z] | controls`` for compliers. For the
    lower tail, negate the outcome. The nuisances are ``propensity``, ``quantile`` and ``cvar``.

    Parameters
    ----------
    *args, q, trim, rearrange, **kwargs
        See :class:`LocalizedModel`.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.cvar("nettfa ~ e401k | inc + age", data, q=0.9).fit()
    """

    arm_names = ("quantile", "cvar")
    summary_title = "Effects on the conditional value at risk"
    results_class = CVaRResults
    decoupled = True  # the quantile minimises the tail mean's formula

    def outcome_moment(self, params: Array, outcome: Array, q: float) -> Array:
        quantile, cvar = params
        tail = quantile + np.maximum(outcome - quantile, 0) / (1 - q)
        return np.column_stack([(outcome <= quantile) - q, tail - cvar])

    def first_root(self, equation: Equation) -> float:
        return _quantile(equation)


class Expectile(LocalizedModel):
    """Effects on expectiles. The expectile at level 0.5 is the mean.

    The formula is ``y ~ d | controls``, or ``y ~ [d ~ z] | controls`` for compliers. The
    nuisances are ``propensity`` and ``expectile``.

    Parameters
    ----------
    *args, q, trim, rearrange, **kwargs
        See :class:`LocalizedModel`.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.expectile("nettfa ~ e401k | inc + age", data, q=0.75).fit()
    """

    arm_names = ("expectile",)
    summary_title = "Expectile treatment effects"
    results_class = ExpectileResults

    def outcome_moment(self, params: Array, outcome: Array, q: float) -> Array:
        gap = outcome - params[0]
        return (1 - q) * gap - (1 - 2 * q) * np.maximum(gap, 0)
