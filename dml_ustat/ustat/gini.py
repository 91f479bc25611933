"""Inequality of opportunity by the Gini (Escanciano and Terschuur 2025, 2.2)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._types import Array
from ..base.findings import Findings
from ..base.plan import Plan
from ..crossfit.store import Store
from ..design.sample import Sample, survey_of
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..inference.solve import ratio
from .blocks import PairMeans, Side, all_pairs
from .inequality import InequalityIndex, InequalityResults, with_ratio
from .model import PairModel
from .ranking import RankingResults, describe_ranking, full_sample_fit
from .sums import pair_totals, ranked_differences


class GiniResults(InequalityResults, RankingResults):
    """Results of :class:`Gini`."""

    def decomposition(self) -> pd.DataFrame:
        """Split the gap between the debiased and the plug-in IOp into its three sources.

        Returns
        -------
        DataFrame
            A row per split. ``overfitting`` is the change from ranking by out-of-fold instead of
            full-sample predictions, ``regularization`` from putting outcomes for predictions in
            the numerator, and ``denominator`` from doing so in the denominator. They add up to
            debiased minus plug-in.
        """
        arrays = self._record.arrays
        if "steps" not in arrays:
            raise OptionError("There is no plug-in Gini: the predictions' mean is not positive.")
        steps = np.column_stack([arrays["steps"], self._record.main.params[:, 0]])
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


class Gini(InequalityIndex, PairModel):
    """Inequality of opportunity: the Gini of the outcome's mean given circumstances.

    The formula is ``income ~ circumstances``. The parameters are ``iop``, the ordinary Gini of
    the outcome (``total``) and their ratio (``relative``). The nuisance is ``outcome``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    pairs : {"within", "all"}
        See :class:`PairModel`.

    Notes
    -----
    ``total`` averages over the n(n-1)/2 pairs of different people, bar those inside a cluster,
    so it is n/(n-1) times the figure of programs that divide by n squared.
    """

    _title = "Inequality of opportunity: debiased Gini"
    _results = GiniResults

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return params[0] * (i.outcome + j.outcome) - order * (i.outcome - j.outcome)

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        gaps, totals = _gini_parts(side.fitted["outcome"], side.outcome, side.weights, groups).T
        return params[0] * totals - gaps

    def _unknowns(self) -> Sequence[str]:
        return ["iop"]

    def _jacobian(self, means: PairMeans) -> Array:
        totals = means.sorted(
            lambda side, groups: pair_totals(side.outcome, side.weights, groups)[:, None]
        )
        return survey_of(self.sample).mean(totals)[:, None]

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        if "total" not in store.state:
            gaps, totals = _all_pair_parts(self.sample, self.sample.outcome, self.sample.outcome).T
            store.state["total"] = ratio(gaps, totals, survey_of(self.sample), "total", order=2)
        return with_ratio(super()._estimate(store, plan, split), store.state["total"])

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        survey, given = survey_of(self.sample), "outcome" in store.given
        means = []
        for split in range(store.given["outcome"].shape[1] if given else 1):
            fit = full_sample_fit(store, split)
            rows = [_all_pair_parts(self.sample, fit, y) for y in (fit, self.sample.outcome)]
            means.append(survey.mean(np.hstack(rows)))
        fit_gaps, fit_totals, gaps, totals = np.transpose(means)
        if (fit_totals > 1e-9 * fit_gaps).all():
            steps = np.column_stack([fit_gaps / fit_totals, fit_gaps / totals, gaps / totals])
            findings.arrays["steps"] = np.resize(steps, (len(estimates), 3))
            self._report_plugin(float(np.median(steps[:, 0])), estimates[0].params[1], findings)
        if not given:
            describe_ranking(store, estimates, gaps[0] / totals[0], 0.0, findings)
