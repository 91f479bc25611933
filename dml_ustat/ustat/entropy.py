"""Generalized entropy and Atkinson indices (Escanciano and Terschuur 2025, appendix O)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import xlogy

from .._types import Array
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..design.build import Design
from ..design.sample import Sample
from ..errors import DataError, LearnerWarning, between
from ..inference.estimate import Estimate
from ..inference.weighted import weighted_quantile
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from .circumstances import InequalityResults
from .inequality import InequalityIndex, describe_plug_in_index, with_ratio
from .ranking import Ranking, describe_ranking, optimistic_fit, quadratic_noise

_MOST_POWER = 20  # in size; a higher one sees one row alone, and soon overflows
_STRAY_SHARE = 0.02


def _entropy(x: Array, power: float) -> Array:
    """Return the convex function behind the index of this power; if positive, it takes zeros."""
    if power == 1:
        return xlogy(x, x)
    with np.errstate(divide="ignore"):
        logs = np.log(x)
    return -logs if power == 0 else np.expm1(power * logs) / (power * (power - 1))


def _slope(x: Array, power: float) -> Array:
    """Return its derivative."""
    return np.log(x) + 1 if power == 1 else x ** (power - 1) / (power - 1)


def _rescaled(average: float, mean: float, power: float) -> float:
    """Return the generalized entropy, from the `average` of its function at any `mean`."""
    if power == 0:
        return average + np.log(mean)
    if power == 1:
        return average / mean - np.log(mean)
    shrink = np.expm1(-power * np.log(mean))
    return average * (1 + shrink) + shrink / (power * (power - 1))


def _to_atkinson(entropy: float, power: float) -> tuple[float, float]:
    """Return the Atkinson index that goes with a generalized entropy, and its derivative."""
    if power == 0:
        return -np.expm1(-entropy), np.exp(-entropy)
    mean_power = np.float64(1 + power * (power - 1) * entropy)
    with np.errstate(invalid="ignore"):  # a negative mean is refused as not finite
        return 1 - mean_power ** (1 / power), (1 - power) * mean_power ** (1 / power - 1)


def _as_it_is(entropy: float, power: float) -> tuple[float, float]:
    return entropy, 1.0


class GeneralizedEntropyResults(InequalityResults):
    """Results of :class:`GeneralizedEntropy`."""


class AtkinsonResults(InequalityResults):
    """Results of :class:`Atkinson`."""


class _PowerIndex(InequalityIndex, MomentModel):
    """An increasing function, `_link`, of the generalized entropy of some power.

    Outcomes are measured in units of their sample mean, which keeps powers in range.
    """

    solved_names: Sequence[str] = ("iop", "total", "mean")
    _power: float
    _link: Callable[[float], tuple[float, float]]  # gives the index and its derivative
    _option: dict[str, str]  # for the summary

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        y, g = sample.outcome / self._unit, np.maximum(fitted["outcome"], self._floor) / self._unit
        debiased = _entropy(g, self._power) + _slope(g, self._power) * (y - g)
        return np.column_stack([debiased, _entropy(y, self._power), y]) - params

    def read_design(self, design: Design) -> None:
        y = self.sample.outcome
        takes_zero = self._power > 0
        if count := int((y < 0 if takes_zero else y <= 0).sum()):
            others = "Gini, which keeps them"
            if not takes_zero and y.min() == 0:
                others += ", or an index that is defined at zero: alpha > 0, or epsilon < 1"
            raise DataError(
                f"{self.endog_names!r} is {'zero or ' * (not takes_zero)}negative in {count:,} "
                f"rows, and {type(self).__name__} takes logs or powers of it. Use {others}. "
                "Leaving those rows out with subset= selects on the outcome, which biases the "
                "index of the whole population."
            )
        super().read_design(design)
        self._unit = self.sample.survey.mean(y)
        self._floor = float(weighted_quantile(y, self.sample.weights * (y > 0), 0.01)) / 2

    def _index(self, means: Estimate, k: int) -> Estimate:
        """Return the index whose entropy is the k-th of the means."""

        def index(params: Array) -> list[float]:
            return [self._link(_rescaled(params[k], params[2], self._power))[0]]

        # At a mean of 1, the index is E f(x) and its slope in the mean follows from scale.
        entropy, gradient = _rescaled(means.params[k], means.params[2], self._power), np.eye(3)[k]
        gradient[2] = -self._power * entropy - _slope(np.ones(1), self._power)[0]
        value, slope = self._link(entropy)
        return means.delta(["index"], [value], [slope * gradient], index)

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> list[Estimate]:
        return [with_ratio(self._index(m, 0), self._index(m, 1)) for m in fits.solutions]

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        findings.facts.update(self._option)
        splits = range(1 if fits.learner("outcome") else len(fits))
        iops = [self._of_values(fits.in_sample("outcome", split), sample) for split in splits]
        describe_plug_in_index(iops, sample, fits, findings)
        if fits.learner("outcome"):
            describe_ranking(sample, fits, findings, self._noise(sample, fits))
        floored = int((fits.predictions("outcome") < self._floor).sum(axis=0).max())
        findings.facts["Predictions floored"] = f"{floored:,}"
        # Where incomes can be zero, a few fitted means come near it, and do the index no harm.
        if floored > _STRAY_SHARE * sample.nobs * (sample.outcome.min() == 0):
            findings.warn(
                f"{floored:,} predictions were floored at {self._floor:.4g}, half the first "
                "percentile of the positive outcomes, since the index needs them positive. They "
                "can sway the estimate; use a learner that keeps predictions positive, such as "
                "'auto'.",
                LearnerWarning,
            )
        return findings

    def _of_values(self, predicted: Array, sample: Sample) -> Estimate:
        """Return the index of some predictions, as if they were outcomes."""
        g = np.maximum(predicted, self._floor)
        g = g / sample.survey.mean(g)
        rows = np.column_stack([_entropy(g, self._power), np.zeros(len(g)), g])
        means = sample.survey.mean(rows)
        return self._index(Estimate(list(self.solved_names), means, rows - means), 0)

    def _noise(self, sample: Sample, fits: Fits[Estimate]) -> Ranking:
        whole = optimistic_fit(sample, fits)
        rows = self.moment(np.zeros(3), sample, Fitted({"outcome": whole}))
        in_sample = self._link(max(sample.survey.mean(rows)[0], 0.0))[0]
        inside, *outside = (
            self._of_values(g, sample).params[0] for g in (whole, *fits.predictions("outcome").T)
        )
        sizes = inside, float(np.median(outside))
        return quadratic_noise(sample, fits, whole, in_sample=in_sample, sizes=sizes)


class GeneralizedEntropy(_PowerIndex):
    r"""Inequality of opportunity (IOp) by a generalized entropy index.

    The formula is ``income ~ circumstances``. The parameters are ``iop``, the same index of the
    outcome itself (``total``) and their ratio (``relative``). Outcomes must be positive, or may be
    zero too if `alpha` is positive.

    Read more in the :doc:`user guide </guide/inequality>`.

    Parameters
    ----------
    alpha : float
        0 is the mean log deviation, 1 the Theil index, and 2 half the squared coefficient of
        variation.

    See Also
    --------
    dml_ustat.formula.api.generalized_entropy : Build this model from a formula.
    dml_ustat.Gini : IOp by the Gini, which allows negative outcomes.
    dml_ustat.Atkinson : IOp by an Atkinson index.

    Notes
    -----
    The nuisance ``outcome`` is :math:`\gamma(X) = E[Y \mid X]`. The estimand is the descriptive
    :math:`E[f(\gamma(X) / E[Y])]`, where :math:`f(x) = (x^\alpha - 1) / (\alpha (\alpha - 1))`, or
    :math:`-\ln x` at :math:`\alpha = 0` and :math:`x \ln x` at :math:`\alpha = 1`. The delta method
    gives it from :math:`E[Y]` and :math:`\eta = E[f(\gamma(X))]`, whose Neyman orthogonal score is

    .. math::

        \psi = f(\gamma(X)) + f'(\gamma(X)) (Y - \gamma(X)) - \eta.

    Unobserved circumstances, and signal that the learner misses, make ``iop`` a lower bound. With a
    weak signal it is biased down and its interval may not cover; see ``results.bias_corrected()``.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, appendix O.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> model = dml.generalized_entropy("wage ~ black + meduc + sibs", data, alpha=1)
    >>> results = model.fit("linear", n_rep=1)
    >>> results.params.round(3).to_dict()
    {'iop': 0.006, 'total': 0.082, 'relative': 0.067}
    """

    summary_title = "Inequality of opportunity: debiased generalized entropy"
    results_class = GeneralizedEntropyResults

    def __init__(self, *args: Any, alpha: float = 0, **kwargs: Any) -> None:
        self.alpha = self._power = between("alpha", alpha, -_MOST_POWER, _MOST_POWER)
        self._link = partial(_as_it_is, power=self._power)
        known_as = {0.0: " (MLD)", 1.0: " (Theil)"}.get(self.alpha, "")
        self._option = {"alpha": f"{self.alpha:g}{known_as}"}
        super().__init__(*args, **kwargs)


class Atkinson(_PowerIndex):
    r"""Inequality of opportunity (IOp) by an Atkinson index.

    The formula is ``income ~ circumstances``. The parameters are ``iop``, the same index of the
    outcome itself (``total``) and their ratio (``relative``). Outcomes must be positive, or may be
    zero too if `epsilon` is below 1.

    Read more in the :doc:`user guide </guide/inequality>`.

    Parameters
    ----------
    epsilon : float
        The aversion to inequality; positive and below 21.

    See Also
    --------
    dml_ustat.formula.api.atkinson : Build this model from a formula.
    dml_ustat.Gini : IOp by the Gini, which allows negative outcomes.
    dml_ustat.GeneralizedEntropy : IOp by the mean log deviation or the Theil index.

    Notes
    -----
    The nuisance ``outcome`` is :math:`\gamma(X) = E[Y \mid X]`. The estimand is the descriptive
    :math:`1 - \eta^{1 / (1 - \epsilon)} / E[Y]`, where :math:`\eta = E[\gamma(X)^{1 - \epsilon}]`.
    At :math:`\epsilon = 1` the numerator is the geometric mean of :math:`\gamma(X)`. The delta
    method gives the index from :math:`E[Y]` and the Neyman orthogonal score

    .. math::

        \psi = \gamma(X)^{1 - \epsilon} + (1 - \epsilon) \gamma(X)^{-\epsilon} (Y - \gamma(X))
        - \eta.

    Unobserved circumstances, and signal that the learner misses, make ``iop`` a lower bound. With a
    weak signal it is biased down and its interval may not cover; see ``results.bias_corrected()``.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, appendix O.1.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> model = dml.atkinson("wage ~ black + meduc + sibs", data, epsilon=0.5)
    >>> results = model.fit("linear", n_rep=1)
    >>> results.params.round(3).to_dict()
    {'iop': 0.003, 'total': 0.041, 'relative': 0.068}
    """

    summary_title = "Inequality of opportunity: debiased Atkinson index"
    results_class = AtkinsonResults

    def __init__(self, *args: Any, epsilon: float = 1, **kwargs: Any) -> None:
        self.epsilon = between("epsilon", epsilon, 0, 1 + _MOST_POWER)
        self._power = 1 - self.epsilon
        self._link = partial(_to_atkinson, power=self._power)
        self._option = {"epsilon": f"{self.epsilon:g}"}
        super().__init__(*args, **kwargs)
