"""Partially linear regression and IV (Chernozhukov et al. 2018, 4.1 and 4.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.findings import Findings
from ..base.instruments import IVResults, describe_first_stage, first_stage_f, keep_score
from ..base.moment import MomentModel
from ..crossfit.nuisance import Fitted, Nuisance
from ..crossfit.store import Store
from ..design.roles import Roles
from ..design.sample import Sample, survey_of
from ..errors import DataError, choice, show
from ..numerics import Array
from ..numerics.estimate import Estimate
from .groups import GroupResults


class _PartiallyLinear(MomentModel):
    """``y = d'theta + g(x) + u``, with the residual of `_exogenous` as the instrument."""

    _exogenous: str

    def __init__(self, *args: Any, score: str = "partialling-out", **kwargs: Any) -> None:
        self.score = choice("score", score, ("partialling-out", "iv-type"))
        super().__init__(*args, **kwargs)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        names = tuple(dict.fromkeys(("outcome", "treatment", self._exogenous)))
        found = {name: Nuisance(getattr(sample, name)) for name in names}
        if self.score == "iv-type":
            found["structural"] = Nuisance(self._structural, depends=names)
        return found

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        z = getattr(sample, self._exogenous) - fitted[self._exogenous]
        if self.score == "iv-type":
            u = sample.outcome - sample.treatment @ params - fitted["structural"]
        else:
            u = (
                sample.outcome
                - fitted["outcome"]
                - (sample.treatment - fitted["treatment"]) @ params
            )
        return z * u[:, None]

    def _structural(self, sample: Sample, fitted: Fitted) -> Array:
        """Return y - d'theta, at the two-stage least squares of the residuals."""
        root = np.sqrt(sample.weights)[:, None]
        d, z = (
            root * (getattr(sample, name) - fitted[name]) for name in ("treatment", self._exogenous)
        )
        y = root[:, 0] * (sample.outcome - fitted["outcome"])
        predicted = z @ np.linalg.lstsq(z, d, rcond=None)[0]
        return sample.outcome - sample.treatment @ np.linalg.lstsq(predicted, y, rcond=None)[0]

    def _solve(self, fitted: Fitted, folds: Array | None) -> Estimate:
        values = getattr(self.sample, self._exogenous)
        left = np.mean((values - fitted[self._exogenous]) ** 2, axis=0) / values.var(axis=0)
        if (left < 1e-4).any():
            names = np.array(getattr(self.sample.layout, self._exogenous).names)[left < 1e-4]
            raise DataError(
                f"The controls {show(self.sample.control_names)} predict the {self._exogenous} "
                f"{show(names)} exactly out of fold, so its effect is not identified. Drop the "
                "controls that determine it."
            )
        return super()._solve(fitted, folds)

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        findings.facts["Score"] = self.score


class PLR(_PartiallyLinear):
    """Partially linear regression: ``y = d'theta + g(x) + u``.

    The formula is ``y ~ treatments | controls``. The nuisances are ``outcome`` and
    ``treatment``, and ``structural`` for the IV-type score.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    score : {"partialling-out", "iv-type"}
        Regress residual on residual, or instrument ``y - d'theta - g(x)`` by the residual.
    """

    _title = "Partially linear regression"
    _roles = Roles("y ~ d | x1 + x2", True, False, True)
    _results = GroupResults
    _exogenous = "treatment"


class PLIV(_PartiallyLinear):
    """Partially linear regression with instruments.

    The formula is ``y ~ [treatments ~ instruments] | controls``; a treatment outside the
    brackets is its own instrument. More instruments than treatments are combined by GMM. The
    nuisances are ``outcome``, ``treatment`` and ``instrument``, and ``structural`` for the
    IV-type score.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    score : {"partialling-out", "iv-type"}
        As in :class:`PLR`.
    """

    _title = "Partially linear IV regression"
    _roles = Roles("y ~ [d ~ z] | x1 + x2", True, True, True)
    _results = IVResults
    _exogenous = "instrument"

    def _solve(self, fitted: Fitted, folds: Array | None) -> Estimate:
        estimate, sample, survey = (
            super()._solve(fitted, folds),
            self.sample,
            survey_of(self.sample),
        )
        d, z = sample.treatment - fitted["treatment"], sample.instrument - fitted["instrument"]
        estimate.stats["first_stage_f"] = first_stage_f(d, z, survey)
        if len(estimate.params) == 1:
            keep_score(estimate, lambda params: self.moment(params, sample, fitted), survey)
        return estimate

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        describe_first_stage(estimates, findings, robust_set=len(self.param_names) == 1)
