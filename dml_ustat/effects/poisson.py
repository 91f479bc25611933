"""The partially linear Poisson model, for any non-negative outcome."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._types import Array
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import DataError
from ..nuisance.fitted import Fitted
from .index import IndexModel, RatioResults, refuse_separation

_LEAST_SHARE = 0.01  # of the mean prediction; a learner's prediction of 0 or less has no log


class PartiallyLinearPoissonResults(RatioResults):
    """Results of :class:`PartiallyLinearPoisson`."""

    _ratio = "Rate ratio"

    def rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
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


class PartiallyLinearPoisson(IndexModel):
    r"""Partially linear Poisson regression: the log of the mean is ``d'theta + g(x)``.

    The formula is ``y ~ treatments | controls``. The outcome is any non-negative number, zeros
    included. The results have ``rate_ratios()``.

    Read more in the :doc:`user guide </guide/logit-poisson>`.

    See Also
    --------
    dml_ustat.formula.api.poisson : Build this model from a formula.
    dml_ustat.PartiallyLinearLogit : For an odds ratio.
    dml_ustat.PLR : For an effect in levels.

    Notes
    -----
    The coefficient is a semi-elasticity of the mean, and is causal under unconfoundedness. Only
    the mean is modelled, so the standard errors allow for overdispersion. The Neyman orthogonal
    score is that of the Poisson quasi-likelihood, with :math:`g` concentrated out:

    .. math::

        \psi = \{Y - \exp(t(X) + (D - m(X))'\theta)\} \, (D - m(X)).

    The nuisances are ``outcome``, :math:`\mu = E[Y \mid D, X]`, and two regressions on the controls
    that are weighted by :math:`\mu`: ``treatment``, :math:`m(X)`, of :math:`D`, and ``index``,
    :math:`t(X)`, of :math:`\log \mu` after a damped Newton step. The learners ``auto`` and
    ``linear`` fit :math:`\mu` with a log link.

    References
    ----------
    - Chernozhukov, V., D. Chetverikov, M. Demirer, E. Duflo, C. Hansen, W. Newey and J. Robins
      (2018). Double/debiased machine learning for treatment and structural parameters.
      *Econometrics Journal* 21, C1-C68, section 2.2.3. https://doi.org/10.1111/ectj.12097

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("mroz")
    >>> model = dml.poisson("hours ~ kidslt6 | age + educ + exper", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['kidslt6']:.2f} ({results.bse['kidslt6']:.2f})")
    -0.87 (0.16)
    """

    summary_title = "Partially linear Poisson regression"
    formula_roles = Roles(treatment=True, instrument=False, controls=True)
    results_class = PartiallyLinearPoissonResults
    outcome_use = "log"

    def read_design(self, design: Design) -> None:
        if count := int((self.sample.outcome < 0).sum()):
            raise DataError(
                f"The outcome {self.endog_names!r} is negative in {count:,} rows, and a Poisson "
                "model needs 0 or more. Give it in levels, not logs, and recode any code for a "
                "missing value as NaN. For an outcome of either sign, use dml.plr."
            )
        refuse_separation(self.sample, 0)

    def inverse_link(self, index: Array) -> Array:
        return np.exp(index)

    def outcome_index(self, sample: Sample, fitted: Fitted) -> Array:
        return np.log(self.outcome_variance(sample, fitted))

    def outcome_variance(self, sample: Sample, fitted: Fitted) -> Array:
        mean = np.abs(fitted["outcome"]).mean() or 1.0
        return fitted["outcome"].clip(_LEAST_SHARE * mean)
