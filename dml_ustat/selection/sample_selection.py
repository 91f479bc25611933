"""Locally robust sample selection (Pan and Zhang 2024, 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.sample import Sample
from ..inference.estimate import Estimate
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from ..record.plug_in import describe_plug_in
from .partialling import SmoothedSelection
from .results import SampleSelectionResults
from .smoother import Smoother


class SampleSelection(SmoothedSelection):
    r"""Sample selection: a linear outcome equation with a machine-learned selection equation.

    The formula is ``y ~ regressors | propensity(selected ~ predictors)``. The outcome is ignored
    where ``selected`` is 0.

    Read more in the :doc:`user guide </guide/sample-selection>`.

    Parameters
    ----------
    bandwidth : float, optional
        Of the Gaussian smoother, on the scale of the propensity score. By default
        ``2 sd(P) n^(-1/5)`` over the selected training observations.

    See Also
    --------
    dml_ustat.formula.api.sample_selection : Build this model from a formula.
    dml_ustat.PairwiseDifference : The same model by matched pairs, which also takes instruments.

    Notes
    -----
    Among the selected (:math:`S = 1`), :math:`E[Y \mid X, P] = X'\beta + g(P)`, where :math:`P` is
    the propensity score of selection (the nuisance ``propensity``) and :math:`g` is unknown. The
    intercept is not identified. The slopes are, given an exclusion restriction, or without one if
    :math:`P` is not a monotone function of one linear index of :math:`X`. With :math:`\tilde Y` and
    :math:`\tilde X` the residuals given :math:`P` among the selected, the Neyman orthogonal
    (locally robust) score is

    .. math::

        \psi = P \tilde X \{S (\tilde Y - \tilde X'\beta) - P g'(P) (S - P)\}.

    ``results.plugin`` is Robinson's estimate, without the correction or cross-fitting.

    References
    ----------
    - Pan, Z. and Y. Zhang (2024). Locally robust semiparametric estimation of sample selection
      models without exclusion restrictions. arXiv:2412.01208, sections 3.1 and 3.2.
    - Robinson, P. M. (1988). Root-N-consistent semiparametric regression. *Econometrica* 56,
      931-954.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("mroz")
    >>> formula = "lwage ~ educ | propensity(inlf ~ educ + age + kidslt6)"
    >>> results = dml.sample_selection(formula, data).fit("linear", n_rep=1)
    >>> print(f"{results.params['educ']:.2f} ({results.bse['educ']:.2f})")
    0.12 (0.02)
    """

    summary_title = "Sample selection: locally robust estimator"
    results_class = SampleSelectionResults

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        p, x, d = fitted["propensity"], fitted["regressors"], sample.generated[0].target
        error = d * (fitted["outcome"] - x @ params)
        correction = p * fitted["slope"] * (d - p)
        return x * (p * (error - correction))[:, None]

    def moment_jacobian(self, sample: Sample, fitted: Fitted) -> Array:
        p, x, d = fitted["propensity"], fitted["regressors"], sample.generated[0].target
        return -(x.T * (sample.weights * p * d)) @ x / len(x)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        p, table = fits.in_sample("propensity").clip(0, 1), self._table
        smoother = Smoother(p, table, sample.weights, self._smoothing(p, np.ones(len(p), bool)))
        left, weights = table - smoother(p), sample.weights
        y, x = left[:, 0], left[:, 1:] * p[:, None]
        root = np.sqrt(weights)
        slopes = np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0]
        influence = x * (y - x @ slopes)[:, None] @ np.linalg.pinv(x.T * weights @ x / len(x))
        robinson = Estimate(list(self.param_names), slopes, influence)
        describe_plug_in([robinson], sample.survey, findings)
        return findings
