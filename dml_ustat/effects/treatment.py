"""Average effects of a binary treatment (Chernozhukov et al. 2018, 5.1 and 5.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..base.results import Results
from ..crossfit.nuisance import Arm, Fitted, Nuisance, Step
from ..design.roles import Roles
from ..design.sample import Sample
from ..errors import between
from ..inference.estimate import Estimate, stack
from .anderson_rubin import IVResults, linear_score
from .arms import Arms, PotentialOutcomeResults
from .groups import GroupResults
from .instruments import describe_compliers
from .overlap import clip_propensity, describe_overlap, floor_chance


class ATEResults(GroupResults, PotentialOutcomeResults):
    """Results of :class:`ATE`."""


class ATTResults(Results):
    """Results of :class:`ATT`."""


class LATEResults(IVResults):
    """Results of :class:`LATE`."""


class _BinaryEffect(MomentModel):
    """A model whose rows are assigned to two arms with a propensity."""

    formula_roles = Roles(
        example="y ~ d | x1 + x2",
        treatment=True,
        instrument=False,
        controls=True,
        binary=("treatment",),
    )

    def __init__(self, *args: Any, trim: float = 0.01, **kwargs: Any) -> None:
        self.trim = between("trim", trim, 0, 0.5, closed=True)
        super().__init__(*args, **kwargs)

    def _arm(self, sample: Sample) -> Array:
        """Return the column that is as good as random: the instrument, if there is one."""
        return (sample.instrument if sample.instrument.shape[1] else sample.treatment)[:, 0]

    def _outcomes(self, sample: Sample, arms: tuple[int, ...] = (0, 1)) -> dict[str, Nuisance]:
        """Name the outcome's regressions by arm, which `auto` fits together."""
        assigned = self._arm(sample)
        return {
            f"outcome{arm}": Step(sample.outcome, rows=assigned == arm, arm=Arm("outcome", arm))
            for arm in arms
        }

    def _arms(self, name: str, target: Array, sample: Sample, fitted: Fitted) -> Array:
        """Return the doubly robust signals of the target's mean in arms 0 and 1."""
        arm, p = self._arm(sample), clip_propensity(fitted["propensity"], self.trim)
        g0, g1 = fitted[f"{name}0"], fitted[f"{name}1"]
        return np.column_stack(
            [g0 + (1 - arm) * (target - g0) / (1 - p), g1 + arm * (target - g1) / p]
        )

    def _overlap(
        self, sample: Sample, fits: Fits[Estimate], wanted: Array | None = None
    ) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        name, arm = (sample.instrument_names or sample.treatment_names)[0], self._arm(sample)
        describe_overlap(fits, findings, name=name, arm=arm, trim=self.trim, wanted=wanted)
        return findings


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

    summary_title = "Average treatment effect"
    results_class = ATEResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return self._outcomes(sample) | {"propensity": Nuisance(self._arm(sample))}

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        return np.diff(self._arms("outcome", sample.outcome, sample, fitted)) - params

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = self._overlap(sample, fits)
        names = [f"{sample.treatment_names[0]}={arm}" for arm in (0, 1)]
        arms = [
            fits.means(split, self._arms("outcome", sample.outcome, sample, fitted), names)
            for split, fitted in enumerate(fits)
        ]
        findings.keep(Arms(stack(arms)))
        return findings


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

    summary_title = "Average treatment effect on the treated"
    results_class = ATTResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return self._outcomes(sample, (0,)) | {"propensity": Step(self._arm(sample), odds=True)}

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        d, p = self._arm(sample), 1 - floor_chance(1 - fitted["propensity"], self.trim)
        return (d - p * (1 - d) / (1 - p)) * (sample.outcome - fitted["outcome0"]) - d * params[0]

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        return self._overlap(sample, fits, wanted=np.zeros(sample.nobs))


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

    summary_title = "Local average treatment effect"
    formula_roles = Roles(
        example="y ~ [d ~ z] | x1 + x2",
        treatment=True,
        instrument=True,
        controls=True,
        binary=("treatment", "instrument"),
    )
    results_class = LATEResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        d, z = sample.treatment[:, 0], self._arm(sample)
        take_up = {f"treatment{arm}": Nuisance(d, rows=z == arm) for arm in (0, 1)}
        return self._outcomes(sample) | take_up | {"propensity": Nuisance(z)}

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        reduced_form = np.diff(self._arms("outcome", sample.outcome, sample, fitted))
        return reduced_form - params * self._compliance(sample, fitted)

    def _compliance(self, sample: Sample, fitted: Fitted) -> Array:
        return np.diff(self._arms("treatment", sample.treatment[:, 0], sample, fitted))

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = self._overlap(sample, fits)
        signals = [self._compliance(sample, fitted) for fitted in fits]
        describe_compliers(sample, signals, findings, robust_set=True)
        findings.keep(linear_score(self, sample, fits))
        return findings
