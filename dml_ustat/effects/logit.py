"""The partially linear logit (Liu, Zhang and Zhou 2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._types import Array
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..nuisance.fitted import Fitted
from .index import IndexModel, RatioResults, refuse_separation

_LEAST_SHARE = 0.01  # of a class's frequency; a learner's probability of 0 has no log odds


class PartiallyLinearLogitResults(RatioResults):
    """Results of :class:`PartiallyLinearLogit`."""

    _ratio = "Odds ratio"

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the exponentials of the coefficients and of their confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns estimate, lower and upper.
        """
        return self._ratios(alpha)


class PartiallyLinearLogit(IndexModel):
    r"""Partially linear logit: the log odds of a 0/1 outcome are ``d'theta + g(x)``.

    The formula is ``y ~ treatments | controls``. The results have ``odds_ratios()``.

    Read more in the :doc:`user guide </guide/logit-poisson>`.

    See Also
    --------
    dml_ustat.formula.api.logit : Build this model from a formula.
    dml_ustat.PartiallyLinearPoisson : For a ratio of means, or of probabilities.
    dml_ustat.ATE : For a difference in probabilities.

    Notes
    -----
    The coefficient is a log odds ratio given the controls, and is causal under unconfoundedness.
    With the logistic function :math:`\Lambda`, the efficient and Neyman orthogonal score is

    .. math::

        \psi = \{Y - \Lambda(t(X) + (D - m(X))'\theta)\} \, (D - m(X)).

    The nuisances are ``outcome``, :math:`\mu = P(Y = 1 \mid D, X)`, and two regressions on the
    controls that are weighted by :math:`\mu (1 - \mu)`: ``treatment``, :math:`m(X)`, of :math:`D`,
    and ``index``, :math:`t(X)`, of the log odds of :math:`\mu` after a damped Newton step.

    References
    ----------
    - Liu, M., Y. Zhang and D. Zhou (2021). Double/debiased machine learning for logistic partially
      linear model. *Econometrics Journal* 24, 559-588. https://doi.org/10.1093/ectj/utab019

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("401ksubs")
    >>> model = dml.logit("pira ~ e401k | inc + I(inc**2) + age", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['e401k']:.2f} ({results.bse['e401k']:.2f})")
    0.10 (0.06)
    """

    summary_title = "Partially linear logit"
    formula_roles = Roles(treatment=True, instrument=False, controls=True, binary=("outcome",))
    results_class = PartiallyLinearLogitResults

    def read_design(self, design: Design) -> None:
        for value in (0, 1):
            refuse_separation(self.sample, value)

    def inverse_link(self, index: Array) -> Array:
        return expit(index)

    def _probability(self, sample: Sample, fitted: Fitted) -> Array:
        share = np.clip(fitted["outcome"].mean(), 1e-6, 1 - 1e-6)
        return fitted["outcome"].clip(_LEAST_SHARE * share, 1 - _LEAST_SHARE * (1 - share))

    def outcome_index(self, sample: Sample, fitted: Fitted) -> Array:
        return logit(self._probability(sample, fitted))

    def outcome_variance(self, sample: Sample, fitted: Fitted) -> Array:
        probability = self._probability(sample, fitted)
        return probability * (1 - probability)
