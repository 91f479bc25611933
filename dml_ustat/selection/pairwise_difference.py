"""The debiased pairwise-difference estimator (Escanciano and Terschuur 2025, 7.2)."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from .._types import Array
from ..base.fits import Fits
from ..design.sample import Sample
from ..errors import EstimationError, OptionError
from ..inference.estimate import Estimate
from ..inference.solve import solve
from ..record.findings import Findings
from ..record.plug_in import describe_plug_in
from ..ustat import RowMeans, Side, all_pairs, kernel_sums
from .partialling import PairedSelection, Selection
from .results import PairwiseDifferenceResults

# The fourth-order kernel 105/64 (1 - u^2)^2 (1 - 3u^2). Its derivative is continuous too.
_KERNEL = Polynomial([1, 0, -1]) ** 2 * Polynomial([1, 0, -3]) * (105 / 64)
_SLOPE = _KERNEL.deriv()
_PAIRS_PER_SLOPE = 10  # with fewer matched pairs in a fold, the bandwidth is a mistake


def _difference_sums(
    side: Side,
    groups: Array | None,
    kernel: Polynomial,
    mass: Array,
    z: Array,
    factors: Array,
    partners: Array,
) -> Array:
    """Return sum_j w_j kernel_ij mass_i mass_j (z_i - z_j) factors_i . partners_j."""
    rows = np.flatnonzero(mass)
    out = np.zeros(z.shape)
    if len(rows):
        z = z[rows]
        both = np.column_stack([np.ones(len(rows)), z])[:, None, :] * partners[rows, :, None]
        both *= (side.weights * mass)[rows, None, None]
        u = side.fitted["scaled"][rows]
        sums = kernel_sums(
            u, both.reshape(len(rows), -1), kernel, None if groups is None else groups[rows]
        )
        sums = np.einsum("nf,nfk->nk", factors[rows], sums.reshape(both.shape))
        out[rows] = mass[rows, None] * (z * sums[:, :1] - sums[:, 1:])
    return out


class PairwiseDifference(PairedSelection):
    r"""Sample selection by debiased differences within pairs of similar propensity score.

    The formula is ``y ~ regressors | propensity(selected ~ predictors)``. Regressors in brackets
    are instrumented: ``y ~ x1 + [x2 ~ z] | propensity(...)``.

    Read more in the :doc:`user guide </guide/sample-selection>`.

    Parameters
    ----------
    bandwidth : float, optional
        The largest gap in the propensity score within a pair. By default ``2 sd(P) n^(-1/7)`` over
        the selected observations.

    See Also
    --------
    dml_ustat.formula.api.pairwise_difference : Build this model from a formula.
    dml_ustat.SampleSelection : The same model by partialling out.

    Notes
    -----
    Among the selected (:math:`S = 1`), :math:`Y = X'\beta + g(P) + U`, where :math:`P` is the
    propensity score of selection (the nuisance ``propensity``) and :math:`g` is smooth. The
    instruments :math:`Z`, by default :math:`X`, must be exogenous and vary given :math:`P`, as an
    exclusion restriction allows. With :math:`\Delta` the difference within a pair and :math:`K_h` a
    fourth-order kernel, the Neyman orthogonal score is

    .. math::

        \psi_{ij} = \Delta Z \{K_h(\Delta P) S_i S_j (\Delta Y - \Delta X'\beta)
        + K_h'(\Delta P) P_i P_j \, \Delta g(P) \, \Delta (S - P)\}.

    ``results.plugin`` is Ahn and Powell's estimate, without the correction or cross-fitting.

    References
    ----------
    - Ahn, H. and J. L. Powell (1993). Semiparametric estimation of censored selection models with a
      nonparametric selection mechanism. *Journal of Econometrics* 58, 3-29.
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, section 7.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("mroz")
    >>> formula = "lwage ~ educ | propensity(inlf ~ educ + age + kidslt6)"
    >>> results = dml.pairwise_difference(formula, data).fit("linear", n_rep=1)
    >>> print(f"{results.params['educ']:.2f} ({results.bse['educ']:.2f})")
    0.11 (0.02)
    """

    summary_title = "Sample selection: debiased pairwise differences"
    formula_roles = replace(Selection.formula_roles, instrument=None)
    results_class = PairwiseDifferenceResults

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        def gap(name: str) -> Array:
            return i.fitted[name] - j.fitted[name]

        u, h = gap("scaled"), i.fitted["bandwidth"]
        both = i.fitted["selected"] * j.fitted["selected"]
        matched = _KERNEL(u) / h * both * (gap("y") - gap("x") @ params)
        both_p = i.fitted["propensity"] * j.fitted["propensity"]
        correction = _SLOPE(u) / h**2 * both_p * gap("term") * gap("surprise")
        return gap("z") * ((np.abs(u) < 1) * (matched + correction))[:, None]

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        fitted, h = side.fitted, side.fitted["bandwidth"][0]
        if groups is not None and groups.max() + 1 == len(groups):
            return np.zeros(fitted["z"].shape)  # a row does not differ from itself
        one, e = np.ones(len(side.rows)), fitted["y"] - fitted["x"] @ params
        matched = _difference_sums(
            side, groups, _KERNEL, fitted["selected"], fitted["z"], np.c_[e, -one], np.c_[one, e]
        )
        if not fitted["term"].any():
            return matched / h
        key = "correction", None if groups is None else groups.tobytes()
        if key not in side.memo:  # it does not depend on the parameters
            g, v = fitted["term"], fitted["surprise"]
            factors, partners = np.c_[g * v, -g, -v, one], np.c_[one, v, g, g * v]
            side.memo[key] = _difference_sums(
                side, groups, _SLOPE, fitted["propensity"], fitted["z"], factors, partners
            )
        return matched / h + side.memo[key] / h**2

    def pair_jacobian(self, sample: Sample, row_means: RowMeans) -> Array:
        def sums(side: Side, groups: Array | None) -> Array:
            fitted, one = side.fitted, np.ones((len(side.rows), 1))
            if groups is not None and groups.max() + 1 == len(groups):
                return np.zeros(fitted["x"].shape)
            found = _difference_sums(
                side, groups, _KERNEL, fitted["selected"], fitted["x"], one, one
            )
            return found / fitted["bandwidth"][0]

        # By symmetry, the mean of (z_i - z_j)(x_i - x_j)' is twice that of z_i (x_i - x_j)'.
        weighted = self._regressors()[1].T * sample.weights
        return -2 * weighted @ row_means(sums) / sample.nobs

    def check_fits(self, sample: Sample, fits: Fits[Estimate]) -> None:
        for scores in fits.predictions("propensity").T:
            h, p = self._bandwidth(scores), np.sort(scores[self._selected])
            within_reach = np.searchsorted(p, p + h) - np.arange(1, len(p) + 1)
            if (matched := within_reach.sum() / fits.n_folds) < _PAIRS_PER_SLOPE * len(
                self.param_names
            ):
                raise OptionError(
                    f"Only about {matched:.0f} pairs of selected observations lie within "
                    f"bandwidth={h:.3g} of each other. Widen it."
                )

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        with contextlib.suppress(EstimationError):  # a fit that memorises may match no one
            describe_plug_in([self._ahn_powell(sample, fits)], sample.survey, findings)
        return findings

    def _ahn_powell(self, sample: Sample, fits: Fits[Estimate]) -> Estimate:
        """Match all pairs on the in-sample propensity score, without the correction term."""
        p, everyone = fits.in_sample("propensity").clip(0, 1), np.arange(sample.nobs)
        means = all_pairs(sample, self._columns(p, everyone, self._bandwidth(p), np.zeros(len(p))))
        own = PairwiseDifference  # whatever a subclass makes of the moment
        return solve(
            lambda params: means.sorted(partial(own.pair_sums, self, params)),
            np.zeros(sample.treatment.shape[1]),
            sample.survey,
            sample.treatment_names,
            order=2,
            jacobian=own.pair_jacobian(self, sample, means.sorted),
        )
