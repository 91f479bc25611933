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
    r"""Quantile treatment effects: differences between quantiles of the potential outcomes.

    The formula is ``y ~ d | controls``, with d 0/1. At least 4 folds are needed.

    Read more in the :doc:`user guide </guide/quantile-effects>`.

    See Also
    --------
    dml_ustat.formula.api.qte : Build this model from a formula.
    dml_ustat.LQTE : Quantile effects on compliers.
    dml_ustat.CVaR : Effects on the mean of a tail.

    Notes
    -----
    The estimand is :math:`\theta_1 - \theta_0`, where :math:`\theta_d` is the :math:`q`-quantile of
    :math:`Y(d)`. It is not a quantile of the individual effects. Identification needs
    unconfoundedness and overlap, and inference a positive density at each quantile, so no mass
    point there. With :math:`U = 1\{Y \le \theta_d\} - q`, each arm solves the doubly robust, Neyman
    orthogonal AIPW score

    .. math::

        \psi_d = \mu_d(X) + \frac{1\{D = d\}}{P(D = d \mid X)} (U - \mu_d(X)),
        \qquad \mu_d(X) = E[U \mid D = d, X].

    The nuisances are ``propensity``, the propensity score, and ``quantile``, for :math:`\mu_d`.
    That regression is localized: it is fitted only at an initial inverse probability weighting
    estimate of :math:`\theta_d` from other folds. The weights are normalised to mean 1.

    References
    ----------
    - Kallus, N., X. Mao and M. Uehara (2024). Localized debiased machine learning: efficient
      inference on quantile treatment effects and beyond. *Journal of Machine Learning Research*
      25(16), 1-59, sections 2.2 and 5.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("401ksubs")
    >>> model = dml.qte("nettfa ~ e401k | inc + I(inc**2) + age", data, q=[0.5, 0.75])
    >>> results = model.fit("linear", n_rep=1)
    >>> results.params.round(1).to_dict()
    {'q0.5': 4.9, 'q0.75': 14.5}
    """

    summary_title = "Quantile treatment effects"
    results_class = QTEResults
    formula_roles = replace(LocalizedModel.formula_roles, instrument=False)


class LQTE(_Quantile):
    r"""Local quantile treatment effects: quantile effects on compliers.

    The formula is ``y ~ [d ~ z] | controls``, with d and z 0/1. At least 4 folds are needed.

    Read more in the :doc:`user guide </guide/quantile-effects>`.

    See Also
    --------
    dml_ustat.formula.api.lqte : Build this model from a formula.
    dml_ustat.QTE : For an unconfounded treatment.
    dml_ustat.LATE : The average effect on compliers.

    Notes
    -----
    The estimand is :math:`\theta_1 - \theta_0`, where :math:`\theta_d` is the :math:`q`-quantile of
    :math:`Y(d)` among compliers. The instrument must be unconfounded given :math:`X`, excluded from
    the outcome and relevant, with overlap and monotonicity (no defiers). Inference needs a positive
    density at each quantile. With :math:`U = 1\{D = d\} (1\{Y \le \theta_d\} - q)`, each arm solves
    a difference of AIPW scores, which is doubly robust and Neyman orthogonal:

    .. math::

        \psi_d = a_1 - a_0, \qquad a_z = \mu_z(X) + \frac{1\{Z = z\}}{P(Z = z \mid X)} (U
        - \mu_z(X)).

    The nuisance ``propensity`` is the instrument's propensity score. ``treatment0``, ``treatment1``
    and ``quantile`` give :math:`\mu_z(X) = E[U \mid Z = z, X]`, at an initial inverse probability
    weighting estimate of :math:`\theta_d` from other folds.

    References
    ----------
    - Kallus, N., X. Mao and M. Uehara (2024). Localized debiased machine learning: efficient
      inference on quantile treatment effects and beyond. *Journal of Machine Learning Research*
      25(16), 1-59, appendix A.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("401ksubs")
    >>> model = dml.lqte("nettfa ~ [p401k ~ e401k] | inc + I(inc**2) + age", data, q=0.75)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['q0.75']:.1f} ({results.bse['q0.75']:.1f})")
    21.5 (1.7)
    """

    summary_title = "Local quantile treatment effects"
    results_class = LQTEResults
    formula_roles = replace(
        LocalizedModel.formula_roles, example="y ~ [d ~ z] | x1 + x2", instrument=True
    )


class CVaR(LocalizedModel):
    r"""Effects on the conditional value at risk: the mean of the outcome above its q-quantile.

    The formula is ``y ~ d | controls``, or ``y ~ [d ~ z] | controls`` for compliers, with d and z
    0/1. At least 4 folds are needed. For the lower tail, negate the outcome.

    Read more in the :doc:`user guide </guide/quantile-effects>`.

    See Also
    --------
    dml_ustat.formula.api.cvar : Build this model from a formula.
    dml_ustat.QTE : Effects on the quantile itself.
    dml_ustat.Expectile : Effects on a smooth measure of the tail.

    Notes
    -----
    The estimand is :math:`\theta_1 - \theta_0`, where :math:`\theta_d` is the mean of :math:`Y(d)`
    above its :math:`q`-quantile :math:`\xi_d`. It is identified under unconfoundedness and overlap,
    or for compliers under the assumptions of :class:`~dml_ustat.LQTE`. Each arm solves the doubly
    robust, Neyman orthogonal AIPW score

    .. math::

        \psi_d = \mu_d(X) + \frac{1\{D = d\}}{P(D = d \mid X)} (U - \mu_d(X)),
        \qquad \mu_d(X) = E[U \mid D = d, X],

        U = \left(1\{Y \le \xi_d\} - q, \; \xi_d + \frac{\max(Y - \xi_d, 0)}{1 - q}
        - \theta_d\right).

    The nuisances are ``propensity``, the propensity score, and ``quantile`` and ``cvar``, the two
    parts of :math:`\mu_d`, fitted at an initial estimate from other folds. An instrument adds
    ``treatment0`` and ``treatment1``.

    References
    ----------
    - Kallus, N., X. Mao and M. Uehara (2024). Localized debiased machine learning: efficient
      inference on quantile treatment effects and beyond. *Journal of Machine Learning Research*
      25(16), 1-59, section 5.2 and appendix A.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("401ksubs")
    >>> model = dml.cvar("nettfa ~ e401k | inc + I(inc**2) + age", data, q=0.75)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['q0.75']:.1f} ({results.bse['q0.75']:.1f})")
    19.1 (5.1)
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
    r"""Effects on expectiles of the potential outcomes. The expectile at level 0.5 is the mean.

    The formula is ``y ~ d | controls``, or ``y ~ [d ~ z] | controls`` for compliers, with d and z
    0/1. At least 4 folds are needed.

    Read more in the :doc:`user guide </guide/quantile-effects>`.

    See Also
    --------
    dml_ustat.formula.api.expectile : Build this model from a formula.
    dml_ustat.QTE : Effects on quantiles.
    dml_ustat.ATE : The effect on the mean.

    Notes
    -----
    The estimand is :math:`\theta_1 - \theta_0`, where :math:`\theta_d` is the :math:`q`-expectile
    of :math:`Y(d)`, its asymmetric least squares centre. It is identified under unconfoundedness
    and overlap, or for compliers under the assumptions of :class:`~dml_ustat.LQTE`. Unlike a
    quantile, it needs no density. Each arm solves the doubly robust, Neyman orthogonal AIPW score

    .. math::

        \psi_d = \mu_d(X) + \frac{1\{D = d\}}{P(D = d \mid X)} (U - \mu_d(X)),
        \qquad \mu_d(X) = E[U \mid D = d, X],

        U = q \max(Y - \theta_d, 0) - (1 - q) \max(\theta_d - Y, 0).

    The nuisances are ``propensity``, the propensity score, and ``expectile``, for :math:`\mu_d`,
    fitted at an initial estimate from other folds. An instrument adds ``treatment0`` and
    ``treatment1``.

    References
    ----------
    - Kallus, N., X. Mao and M. Uehara (2024). Localized debiased machine learning: efficient
      inference on quantile treatment effects and beyond. *Journal of Machine Learning Research*
      25(16), 1-59, appendix B.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("401ksubs")
    >>> model = dml.expectile("nettfa ~ e401k | inc + I(inc**2) + age", data, q=0.75)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['q0.75']:.1f} ({results.bse['q0.75']:.1f})")
    11.2 (2.9)
    """

    arm_names = ("expectile",)
    summary_title = "Expectile treatment effects"
    results_class = ExpectileResults

    def outcome_moment(self, params: Array, outcome: Array, q: float) -> Array:
        gap = outcome - params[0]
        return (1 - q) * gap - (1 - 2 * q) * np.maximum(gap, 0)
