"""Partially linear regression and IV (Chernozhukov et al. 2018, 4.1 and 4.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.moment import MomentModel
from ..crossfit.nuisance import Fitted, Nuisance, Step, is_binary
from ..crossfit.store import Store
from ..design.roles import Roles
from ..design.sample import Sample, survey_of
from ..errors import DataError, choice, show
from ..inference.estimate import Estimate
from ..inference.solve import few_units, whitener
from .groups import GroupResults
from .instruments import IVResults, describe_first_stage, first_stage_f, keep_score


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
            found |= self._centring(sample, names)
        return found

    def _centring(self, sample: Sample, depends: tuple[str, ...]) -> dict[str, Nuisance]:
        """Name the constants that free the IV-type score from the origin of the treatment.

        A fit of ``y - d'theta`` holds `origin` times its own preliminary slope, which is its
        `offset`. The moment swaps that for `origin` times the slope that it is solving for.
        """
        if is_binary(sample.treatment):
            return {}
        constant: dict[str, Any] = {
            "features": np.empty((sample.nobs, 0)),
            "role": "structural",
            "companion": True,
        }
        return {
            "origin": Step(self._centres(sample), **constant),
            "offset": Step(self._offset, depends=depends, **constant),
        }

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        z = getattr(sample, self._exogenous) - fitted[self._exogenous]
        if self.score == "iv-type":
            u = sample.outcome - sample.treatment @ params - fitted["structural"]
            if "origin" in fitted:
                u = u + fitted["origin"] @ params - fitted["offset"]
        else:
            u = (
                sample.outcome
                - fitted["outcome"]
                - (sample.treatment - fitted["treatment"]) @ params
            )
        return z * u[:, None]

    def _centres(self, sample: Sample) -> Array:
        """Return the columns whose means are the origin; for a dummy that is its lower value."""
        every = self.sample.treatment
        low, high = every.min(axis=0), every.max(axis=0)
        is_dummy = ((every == low) | (every == high)).all(axis=0)
        return np.where(is_dummy, low, sample.treatment)

    def _structural(self, sample: Sample, fitted: Fitted) -> Array:
        return sample.outcome - sample.treatment @ self._preliminary(sample, fitted)

    def _offset(self, sample: Sample, fitted: Fitted) -> Array:
        origin = np.average(self._centres(sample), axis=0, weights=sample.weights)
        return np.full(sample.nobs, origin @ self._preliminary(sample, fitted))

    def _preliminary(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the two-stage least squares of the residuals."""
        root = np.sqrt(sample.weights)[:, None]
        d, z = (
            root * (getattr(sample, name) - fitted[name]) for name in ("treatment", self._exogenous)
        )
        y = root[:, 0] * (sample.outcome - fitted["outcome"])
        predicted = z @ np.linalg.lstsq(z, d, rcond=None)[0]
        return np.linalg.lstsq(predicted, y, rcond=None)[0]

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
    weighting : {"auto", "2sls"}
        How more instruments than treatments are combined. "auto" takes two-stage least squares
        if there are fewer than 25 clusters (or rows) per instrument, and otherwise efficient GMM.
    """

    _title = "Partially linear IV regression"
    _roles = Roles("y ~ [d ~ z] | x1 + x2", True, True, True)
    _results = IVResults
    _exogenous = "instrument"

    def __init__(self, *args: Any, weighting: str = "auto", **kwargs: Any) -> None:
        self.weighting = choice("weighting", weighting, ("auto", "2sls"))
        super().__init__(*args, **kwargs)

    def _two_stage(self) -> bool:
        few = few_units(survey_of(self.sample), self.sample.instrument.shape[1])
        return few or self.weighting == "2sls"

    def _metric(self, fitted: Fitted) -> Array | None:
        z = self.sample.instrument - fitted["instrument"]
        return whitener(z.T * self.sample.weights @ z) if self._two_stage() else None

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
        if self.sample.instrument.shape[1] > len(self.param_names):
            findings.facts["Weighting"] = "2SLS" if self._two_stage() else "efficient GMM"
        describe_first_stage(estimates, findings, robust_set=len(self.param_names) == 1)
