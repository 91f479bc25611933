"""Inequality of opportunity by the Gini (Escanciano and Terschuur 2025, 2.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array
from ..base.fits import Fits
from ..design.sample import Sample
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..inference.solve import ratio
from ..record.details import Detail, Shape
from ..record.findings import Findings
from .blocks import PairMeans, Side, all_pairs
from .circumstances import InequalityResults
from .inequality import InequalityIndex, describe_plug_in_index, with_ratio
from .pair_model import PairModel, RowMeans, over_pairs
from .ranking import describe_ranking, optimistic_fit, rank_noise
from .sums import pair_totals, ranked_differences


@dataclass(frozen=True)
class Decomposition(Detail):
    """By split, the plug-in IOp; it over the outcomes' mean; and with outcomes on top too."""

    steps: Array

    def fits(self, shape: Shape) -> bool:
        return self.steps.shape == (shape.splits, 3)


class GiniResults(InequalityResults):
    """Results of :class:`Gini`."""

    def decomposition(self, relative: bool = False) -> pd.DataFrame:
        """Split the gap between the debiased and the plug-in IOp into its three sources.

        Parameters
        ----------
        relative : bool
            As shares of total inequality, so that they add up to the gap in ``relative``.

        Returns
        -------
        DataFrame
            A row per split. ``overfitting`` is the change from ranking by out-of-fold instead of
            full-sample predictions, ``regularization`` from putting outcomes for predictions in
            the numerator, and ``denominator`` from doing so in the denominator. They add up to
            debiased minus plug-in.
        """
        if not self.has_detail(Decomposition):
            raise OptionError("There is no plug-in Gini: the predictions' mean is not positive.")
        steps = np.column_stack([self.detail(Decomposition).steps, self.split_params["iop"]])
        steps /= self.params["total"] if relative else 1
        columns = ["overfitting", "regularization", "denominator"]
        return pd.DataFrame(np.diff(steps)[:, ::-1], columns=columns).rename_axis("split")


def _gini_parts(score: Array, y: Array, weights: Array, groups: Array | None) -> Array:
    return np.column_stack(
        [ranked_differences(score, y, weights, groups), pair_totals(y, weights, groups)]
    )


def _all_pair_parts(sample: Sample, score: Array, y: Array) -> Array:
    """Return row means of the numerator and denominator over all pairs, for a fixed score."""
    return all_pairs(sample, {}).sorted(
        lambda side, groups: _gini_parts(score, y, side.weights, groups)
    )


def _total(means: PairMeans, sample: Sample) -> Estimate:
    """Return the ordinary Gini of the outcome."""
    y = sample.outcome
    gaps, totals = means.sorted(lambda side, groups: _gini_parts(y, y, side.weights, groups)).T
    return ratio(gaps, totals, sample.survey, "total", order=2)


class Gini(InequalityIndex, PairModel):
    r"""Inequality of opportunity (IOp): the Gini of the outcome's mean given circumstances.

    The formula is ``income ~ circumstances``. The parameters are ``iop``, the same index of the
    outcome itself (``total``) and their ratio (``relative``).

    Read more in the :doc:`user guide </guide/inequality>`.

    See Also
    --------
    dml_ustat.formula.api.gini : Build this model from a formula.
    dml_ustat.GeneralizedEntropy : IOp by the mean log deviation or the Theil index.
    dml_ustat.Atkinson : IOp by an Atkinson index.

    Notes
    -----
    The nuisance ``outcome`` is :math:`\gamma(X) = E[Y \mid X]`. For two independent observations,
    the estimand is :math:`\theta = E|\gamma(X_i) - \gamma(X_j)| / (2 E[Y])`. It is descriptive, and
    needs a positive mean. The debiased estimator is a U-statistic with the Neyman orthogonal score

    .. math::

        \psi_{ij} = \theta (Y_i + Y_j) - \operatorname{sgn}(\gamma(X_i) - \gamma(X_j)) (Y_i - Y_j).

    Unobserved circumstances, and signal that the learner misses, make ``iop`` a lower bound. With a
    weak signal it is biased down and its interval may not cover; see ``results.bias_corrected()``.

    ``total`` averages over the n(n-1)/2 pairs of different observations, bar those inside a
    cluster. Without weights or clusters it is n/(n-1) times the figure of programs that divide by n
    squared.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, sections 2.2 and 4.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> model = dml.gini("wage ~ black + meduc + sibs", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> results.params.round(3).to_dict()
    {'iop': 0.065, 'total': 0.225, 'relative': 0.289}
    """

    summary_title = "Inequality of opportunity: debiased Gini"
    solved_names = ("iop",)
    results_class = GiniResults

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return params[0] * (i.outcome + j.outcome) - order * (i.outcome - j.outcome)

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        gaps, totals = _gini_parts(side.fitted["outcome"], side.outcome, side.weights, groups).T
        return params[0] * totals - gaps

    def pair_jacobian(self, sample: Sample, row_means: RowMeans) -> Array:
        def totals(side: Side, groups: Array | None) -> Array:
            return pair_totals(side.outcome, side.weights, groups)[:, None]

        return sample.survey.mean(row_means(totals))[:, None]

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> list[Estimate]:
        total = over_pairs(_total, all_pairs(sample, {}), sample)
        return [with_ratio(iop, total) for iop in fits.solutions]

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings, learner = super().diagnose_fit(sample, fits), fits.learner("outcome")
        parts = []
        for split in range(1 if learner else len(fits)):
            fit = fits.in_sample("outcome", split)
            parts.append(
                np.hstack([_all_pair_parts(sample, fit, y) for y in (fit, sample.outcome)])
            )
        fit_gaps, fit_totals, gaps, totals = np.transpose([sample.survey.mean(p) for p in parts])
        if (fit_totals > 1e-9 * fit_gaps).all() and not fits.transformed:
            steps = np.column_stack([fit_gaps / fit_totals, fit_gaps / totals, gaps / totals])
            findings.keep(Decomposition(np.resize(steps, (len(fits), 3))))
            iops = [ratio(p[:, 0], p[:, 1], sample.survey, "iop", order=2) for p in parts]
            describe_plug_in_index(iops, sample, fits, findings)
        if learner:
            whole = optimistic_fit(sample, fits)
            gap, total = sample.survey.mean(_all_pair_parts(sample, whole, sample.outcome))
            noise = rank_noise(sample, fits, whole, in_sample=gap / total, null=0.0)
            describe_ranking(sample, fits, findings, noise)
        return findings
