"""Average effects of a binary treatment (Chernozhukov et al. 2018, 5.1 and 5.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.moment import MomentModel
from ..base.results import PotentialOutcomeResults
from ..crossfit.nuisance import Fitted, Nuisance
from ..crossfit.store import Store
from ..design.roles import Roles
from ..design.sample import Sample, survey_of
from ..errors import between
from ..inference.estimate import Estimate
from ..inference.solve import solve
from .groups import GroupResults
from .instruments import IVResults, describe_compliance, describe_first_stage, keep_score, mean_f
from .overlap import clip_propensity, describe_overlap, floor_chance


class ATEResults(GroupResults, PotentialOutcomeResults):
    """Results of :class:`ATE`."""


class _BinaryEffect(MomentModel):
    """A model whose rows are assigned to two arms with a propensity."""

    _roles = Roles("y ~ d | x1 + x2", True, False, True, binary=("treatment",))
    _assigned = "treatment"

    def __init__(self, *args: Any, trim: float = 0.01, **kwargs: Any) -> None:
        self.trim = between("trim", trim, 0, 0.5, closed=True)
        super().__init__(*args, **kwargs)

    def _arm(self, sample: Sample) -> Array:
        return getattr(sample, self._assigned)[:, 0]

    def _by_arm(self, name: str, target: Array, sample: Sample) -> dict[str, Nuisance]:
        return {f"{name}{a}": Nuisance(target, rows=self._arm(sample) == a) for a in (0, 1)}

    def _propensity(self, fitted: Fitted) -> Array:
        return clip_propensity(fitted["propensity"], self.trim)

    def _arms(self, name: str, target: Array, sample: Sample, fitted: Fitted) -> Array:
        """Return the doubly robust signals of the target's mean in arms 0 and 1."""
        arm, p = self._arm(sample), self._propensity(fitted)
        g0, g1 = fitted[f"{name}0"], fitted[f"{name}1"]
        return np.column_stack(
            [g0 + (1 - arm) * (target - g0) / (1 - p), g1 + arm * (target - g1) / p]
        )

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        name = getattr(self.sample.layout, self._assigned).names[0]
        describe_overlap(store, findings, name, self._arm(self.sample), self.trim)


class ATE(_BinaryEffect):
    """The average treatment effect, by the doubly robust score.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``outcome0``,
    ``outcome1`` and ``propensity``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    trim : float
        Propensities are clipped to ``[trim, 1 - trim]``.
    """

    _title = "Average treatment effect"
    _results = ATEResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {
            **self._by_arm("outcome", sample.outcome, sample),
            "propensity": Nuisance(self._arm(sample)),
        }

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        return np.diff(self._arms("outcome", sample.outcome, sample, fitted)) - params

    def _solve(self, fitted: Fitted, folds: Array | None) -> Estimate:
        estimate, sample = super()._solve(fitted, folds), self.sample
        arms = self._arms("outcome", sample.outcome, sample, fitted)
        names = [f"{sample.treatment_names[0]}={a}" for a in (0, 1)]
        estimate.parts["arms"] = solve(
            lambda p: arms - p,
            np.zeros(2),
            survey_of(sample),
            names,
            folds=folds,
            jacobian=-np.eye(2),
        )
        return estimate


class ATT(_BinaryEffect):
    """The average treatment effect on the treated.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``outcome0`` and
    ``propensity``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    trim : float
        Propensities are clipped at ``1 - trim``. Small ones are kept: nothing divides by them.
    """

    _title = "Average treatment effect on the treated"

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        d = self._arm(sample)
        return {"outcome0": Nuisance(sample.outcome, rows=d == 0), "propensity": Nuisance(d)}

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        d, p = self._arm(sample), 1 - floor_chance(1 - fitted["propensity"], self.trim)
        return (d - p * (1 - d) / (1 - p)) * (sample.outcome - fitted["outcome0"]) - d * params[0]

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        d, name = self._arm(self.sample), self.sample.treatment_names[0]
        describe_overlap(store, findings, name, d, self.trim, wanted=np.zeros(len(d)))


class LATE(_BinaryEffect):
    """The average treatment effect on compliers.

    The formula is ``y ~ [d ~ z] | controls``, with d and z 0/1. The nuisances are ``outcome0``,
    ``outcome1``, ``treatment0`` and ``treatment1``, by value of the instrument, and its
    ``propensity``. Under one-sided compliance no learner is fitted for the constant one.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    trim : float
        Propensities are clipped to ``[trim, 1 - trim]``.
    """

    _title = "Local average treatment effect"
    _roles = Roles("y ~ [d ~ z] | x1 + x2", True, True, True, binary=("treatment", "instrument"))
    _results = IVResults
    _assigned = "instrument"

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {
            **self._by_arm("outcome", sample.outcome, sample),
            **self._by_arm("treatment", sample.treatment[:, 0], sample),
            "propensity": Nuisance(self._arm(sample)),
        }

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        reduced_form = np.diff(self._arms("outcome", sample.outcome, sample, fitted))
        return reduced_form - params * self._compliance(sample, fitted)

    def _compliance(self, sample: Sample, fitted: Fitted) -> Array:
        return np.diff(self._arms("treatment", sample.treatment[:, 0], sample, fitted))

    def _solve(self, fitted: Fitted, folds: Array | None) -> Estimate:
        estimate, sample, survey = (
            super()._solve(fitted, folds),
            self.sample,
            survey_of(self.sample),
        )
        estimate.stats.update(mean_f(self._compliance(sample, fitted), survey))
        keep_score(estimate, lambda params: self.moment(params, sample, fitted), survey)
        return estimate

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        describe_compliance(self.sample, estimates, findings)
        describe_first_stage(estimates, findings)
