"""The area under the ROC curve (Escanciano and Terschuur 2025, 7.1)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..crossfit.nuisance import Nuisance
from ..crossfit.store import Store
from ..design.roles import Roles
from ..design.sample import Sample, survey_of
from ..inference.estimate import Estimate
from ..report import plots
from .blocks import PairMeans, Side, all_pairs
from .model import PairModel
from .ranking import FULL_SAMPLE, RankingResults, describe_ranking, full_sample_fit
from .sums import group_sums, ranked_differences


class AUCResults(RankingResults):
    """Results of :class:`AUC`."""

    _plots = {"roc": plots.roc}
    _limits = (0.5, 1.0)


def _other_class(side: Side, groups: Array | None) -> Array:
    """Sum the weights of each row's partners that have the other outcome."""
    y, w = side.outcome[:, None], side.weights[:, None]
    return np.where(y == 1, group_sums(w * (1 - y), groups), group_sums(w * y, groups))


class AUC(PairModel):
    """The AUC of the best classifier: how often it ranks a 1 above a 0, ties counting half.

    The formula is ``y ~ predictors``, with y 0/1. The parameter is ``auc`` and the nuisance
    ``outcome``. For the AUC of a score that you already have, pass
    ``fit(predictions={"outcome": score})``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    pairs : {"within", "all"}
        See :class:`PairModel`.
    """

    param_names: Sequence[str] = ("auc",)
    _title = "Area under the ROC curve"
    _roles = Roles("y ~ x1 + x2", False, False, True, binary=("outcome",))
    _results = AUCResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {"outcome": Nuisance(sample.outcome)}

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        gap = i.outcome - j.outcome
        return order * gap / 2 + np.abs(gap) * (0.5 - params[0])

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        ranked = ranked_differences(side.fitted["outcome"], side.outcome, side.weights, groups)
        return ranked / 2 + _other_class(side, groups)[:, 0] * (0.5 - params[0])

    def _jacobian(self, means: PairMeans) -> Array:
        return -survey_of(self.sample).mean(means.sorted(_other_class))[:, None]

    def _fit_nuisances(self, store: Store) -> None:
        store.fit(self._all_keys(store), everywhere=[FULL_SAMPLE])

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        y = findings.arrays["outcome"] = self.sample.outcome
        findings.null["auc"], findings.limits["auc"] = 0.5, (0, 1)
        findings.facts["Rows with outcome 1"] = f"{int(y.sum()):,}"
        if "outcome" not in store.given:
            means = all_pairs(self.sample, {"outcome": full_sample_fit(store, 0)})
            describe_ranking(
                store, estimates, self._solve(store, 0, means).params[0], 0.5, findings
            )
