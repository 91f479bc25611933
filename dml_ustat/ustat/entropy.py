"""Generalized entropy and Atkinson indices (Escanciano and Terschuur 2025, appendix O)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.moment import MomentModel
from ..base.plan import Plan
from ..crossfit.nuisance import Fitted
from ..crossfit.store import Store
from ..design.build import Design
from ..design.sample import Sample, survey_of
from ..errors import DataError, LearnerWarning, between
from ..inference.estimate import Estimate
from ..inference.survey import weighted_quantile
from .inequality import InequalityIndex, with_ratio
from .ranking import full_sample_fit, optimism


def _entropy(x: Array, power: float) -> tuple[Array, Array]:
    """Return the convex function behind the index of this power, and its derivative."""
    if power == 0:
        return -np.log(x), -1 / x
    if power == 1:
        return x * np.log(x), np.log(x) + 1
    return np.expm1(power * np.log(x)) / (power * (power - 1)), x ** (power - 1) / (power - 1)


class _PowerIndex(InequalityIndex, MomentModel):
    """An increasing function of the generalized entropy of some power.

    Outcomes are measured in units of their sample mean, which keeps powers in range.
    """

    _power: float

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        y, g = sample.outcome / self._unit, np.maximum(fitted["outcome"], self._floor) / self._unit
        value, slope = _entropy(g, self._power)
        return np.column_stack([value + slope * (y - g), _entropy(y, self._power)[0], y]) - params

    def _link(self, entropy: float) -> tuple[float, float]:
        """Return the index for this generalized entropy, and its derivative."""
        return entropy, 1.0

    def _unknowns(self) -> Sequence[str]:
        return ["iop", "total", "mean"]

    def _prepare(self, design: Design) -> None:
        y = self.sample.outcome
        if count := int((y <= 0).sum()):
            raise DataError(
                f"{self.endog_names!r} is zero or negative in {count:,} rows, and "
                f"{type(self).__name__} takes logs or powers of it. Leave those rows out with "
                "subset=, or use Gini, which keeps them."
            )
        super()._prepare(design)
        self._unit = survey_of(self.sample).mean(y)
        self._floor = float(weighted_quantile(y, self.sample.weights, 0.01)) / 2

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        means = super()._estimate(store, plan, split)
        indices = []
        for k in (0, 1):
            # At a mean of 1, the index is E f(x) and its slope in the mean follows from scale.
            entropy = means.params[k]
            gradient = np.eye(3)[k]
            gradient[2] = -self._power * entropy - _entropy(np.ones(1), self._power)[1][0]
            mean = means.params[2]  # 1, except under dml1
            value, slope = self._link(entropy + gradient[2] * (mean - 1))
            indices.append(means.delta(["index"], [value], [slope * gradient]))
        return with_ratio(*indices)

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        survey, splits = survey_of(self.sample), range(len(estimates))
        fits = [np.maximum(full_sample_fit(store, s), self._floor) for s in splits]
        plugins = [survey.mean(_entropy(g / survey.mean(g), self._power)[0]) for g in fits]
        self._report_plugin(
            self._link(float(np.median(plugins)))[0], estimates[0].params[1], findings
        )
        if "outcome" not in store.given:
            self._describe_noise(store, estimates, fits[0], findings)
        floored = max(int((store.fitted(s)["outcome"] < self._floor).sum()) for s in splits)
        findings.facts["Predictions floored"] = f"{floored:,}"
        if floored:
            findings.warn(
                f"{floored:,} predictions were floored at {self._floor:.4g}, half the first "
                "percentile of the outcome, since the index needs them positive. They can sway "
                "the estimate; use a learner that keeps predictions positive, such as 'auto'.",
                LearnerWarning,
            )

    def _describe_noise(
        self, store: Store, estimates: list[Estimate], fit: Array, findings: Findings
    ) -> None:
        """Say when the learner's noise is too much, by the rule that the Gini uses."""
        survey, cross_fitted = survey_of(self.sample), np.median([e.params[0] for e in estimates])
        entropy = survey.mean(self.moment(np.zeros(3), self.sample, Fitted({"outcome": fit})))[0]
        in_sample = self._link(max(entropy, 0.0))[0]
        lost = np.median([optimism(store, split) for split in range(len(estimates))])
        # The index is quadratic in the fit, so it loses twice what a correlation does.
        gap = min(in_sample - cross_fitted, 2 * lost * in_sample)
        if gap > survey.se(estimates[0].influence)[0]:
            findings.cautions.append(
                "The learner's fit is noisy, so iop is biased down and its interval may not "
                "cover. Read it as a lower bound, or use Gini and its bias_corrected()."
            )


class GeneralizedEntropy(_PowerIndex):
    """Inequality of opportunity by a generalized entropy index.

    The formula, parameters and nuisance are those of :class:`Gini`. Outcomes must be positive.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    alpha : float
        0 is the mean log deviation, 1 the Theil index, and 2 half the squared coefficient of
        variation.
    """

    _title = "Inequality of opportunity: debiased generalized entropy"

    def __init__(self, *args: Any, alpha: float = 0, **kwargs: Any) -> None:
        self.alpha = self._power = between("alpha", alpha, -20, 20)
        super().__init__(*args, **kwargs)

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        findings.facts["alpha"] = f"{self.alpha:g}" + {0.0: " (MLD)", 1.0: " (Theil)"}.get(
            self.alpha, ""
        )
        super()._describe(store, estimates, findings)


class Atkinson(_PowerIndex):
    """Inequality of opportunity by an Atkinson index.

    The formula, parameters and nuisance are those of :class:`Gini`. Outcomes must be positive.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    epsilon : float
        The aversion to inequality; positive and finite.
    """

    _title = "Inequality of opportunity: debiased Atkinson index"

    def __init__(self, *args: Any, epsilon: float = 1, **kwargs: Any) -> None:
        self.epsilon = between("epsilon", epsilon, 0, 21)
        self._power = 1 - self.epsilon
        super().__init__(*args, **kwargs)

    def _link(self, entropy: float) -> tuple[float, float]:
        power = self._power
        if power == 0:
            return -np.expm1(-entropy), np.exp(-entropy)
        mean_power = np.float64(1 + power * (power - 1) * entropy)
        with np.errstate(invalid="ignore"):  # a negative mean is refused as not finite
            return 1 - mean_power ** (1 / power), self.epsilon * mean_power ** (1 / power - 1)

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        findings.facts["epsilon"] = f"{self.epsilon:g}"
        super()._describe(store, estimates, findings)
