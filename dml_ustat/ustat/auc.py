"""The area under the ROC curve (Escanciano and Terschuur 2025, 7.1)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..record.details import Outcome
from ..record.findings import Findings
from .blocks import Side, all_pairs
from .curves import roc
from .pair_model import PairModel, RowMeans
from .ranking import RankingResults, describe_ranking, optimistic_fit, rank_noise, scored_outcome
from .sums import group_sums, ranked_differences


class AUCResults(RankingResults):
    """Results of :class:`AUC`."""

    plot_kinds = {"roc": roc}
    required_details = (Outcome,)
    _limits = (0.5, 1.0)


def _other_class(side: Side, groups: Array | None) -> Array:
    """Sum the weights of each row's partners that have the other outcome."""
    y, w = side.outcome[:, None], side.weights[:, None]
    return np.where(y == 1, group_sums(w * (1 - y), groups), group_sums(w * y, groups))


def _area(sample: Sample, score: Array) -> float:
    """Return the AUC of a fixed score, over all pairs."""

    def ranked(side: Side, groups: Array | None) -> Array:
        return ranked_differences(score, side.outcome, side.weights, groups)[:, None]

    row_means = all_pairs(sample, {}).sorted
    wins, pairs = (sample.survey.mean(row_means(sums))[0] for sums in (ranked, _other_class))
    return 0.5 + wins / pairs / 2


class AUC(PairModel):
    r"""Area under the ROC curve of the best classifier, with a confidence interval.

    The formula is ``y ~ predictors``, with y 0/1, and the parameter is ``auc``. For the AUC of a
    score that you already have, pass ``fit(predictions={"outcome": score})``.

    Read more in the :doc:`user guide </guide/auc>`.

    See Also
    --------
    dml_ustat.formula.api.auc : Build this model from a formula.
    dml_ustat.Gini : The Gini of the same conditional mean.
    dml_ustat.compare : Test whether two AUCs differ.

    Notes
    -----
    The nuisance ``outcome`` is :math:`\gamma(X) = P(Y = 1 \mid X)`. The estimand is the probability
    that :math:`\gamma` ranks a random 1 above a random 0, ties counting half. It is descriptive,
    and needs both classes. The estimator is a U-statistic with the Neyman orthogonal score

    .. math::

        \psi_{ij} = \tfrac{1}{2} \operatorname{sgn}(\gamma(X_i) - \gamma(X_j)) (Y_i - Y_j) + |Y_i
        - Y_j| (\tfrac{1}{2} - \theta).

    The p-value tests against 1/2. A learner that ranks imperfectly biases the estimate down, and
    its interval may then not cover; see ``results.bias_corrected()``.

    References
    ----------
    - Escanciano, J. C. and J. R. Terschuur (2025). Debiased machine learning U-statistics.
      arXiv:2206.05235, version of 9 October 2025, section 7.1.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("mroz")
    >>> model = dml.auc("inlf ~ educ + age + kidslt6", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['auc']:.2f} ({results.bse['auc']:.2f})")
    0.70 (0.02)
    """

    param_names: Sequence[str] = ("auc",)
    summary_title = "Area under the ROC curve"
    formula_roles = Roles(
        example="y ~ x1 + x2", treatment=False, instrument=False, controls=True, binary=("outcome",)
    )
    results_class = AUCResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return scored_outcome(sample)

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        gap = i.outcome - j.outcome
        return order * gap / 2 + np.abs(gap) * (0.5 - params[0])

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        ranked = ranked_differences(side.fitted["outcome"], side.outcome, side.weights, groups)
        return ranked / 2 + _other_class(side, groups)[:, 0] * (0.5 - params[0])

    def pair_jacobian(self, sample: Sample, row_means: RowMeans) -> Array:
        return -sample.survey.mean(row_means(_other_class))[:, None]

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        findings.keep(Outcome(sample.outcome))
        if not fits.transformed:
            findings.null["auc"], findings.limits["auc"] = 0.5, (0, 1)
        findings.facts["Outcomes equal to 1"] = f"{int(sample.outcome.sum()):,}"
        if fits.learner("outcome"):
            whole = optimistic_fit(sample, fits)
            noise = rank_noise(sample, fits, whole, in_sample=_area(sample, whole), null=0.5)
            describe_ranking(sample, fits, findings, noise)
        return findings
