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
    """A linear outcome equation with a machine-learned selection equation.

    The formula is ``y ~ regressors | propensity(selected ~ predictors)``. The outcome is ignored
    where ``selected`` is 0. Without a predictor that is no regressor, the slopes are identified
    only if selection is not a function of one linear index. The nuisance is ``propensity``, and
    ``plugin`` is Robinson's estimate without correction or cross-fitting.

    Parameters
    ----------
    bandwidth : float, optional
        Of the Gaussian smoother, on the scale of the propensity. By default
        ``2 sd(P) n^(-1/5)`` over the selected training rows.

    Examples
    --------
    >>> data = datasets.load("mroz")
    >>> formula = "lwage ~ educ | propensity(inlf ~ educ + age + kidslt6)"
    >>> results = dml.sample_selection(formula, data).fit()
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
