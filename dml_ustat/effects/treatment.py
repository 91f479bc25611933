"""Average effects of a binary treatment (Chernozhukov et al. 2018, 5.1 and 5.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..base.moment import MomentModel
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..errors import between, choice
from ..inference.estimate import Estimate, stack
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from ..record.findings import Findings
from .anderson_rubin import IVResults, describe_score
from .arms import Arms, PotentialOutcomeResults
from .balance import BalanceResults
from .groups import GroupResults
from .instruments import describe_compliers
from .overlap import clip_propensity, describe_overlap, floor_propensity
from .riesz import Representer, RieszModel, SensitivityResults
from .several_arms import describe_arms

_PLR = "the slope of PLR (dml.plr), which weights effects by p(1 - p), the overlap"
_LESS_OVERLAP = (
    "Two estimands need less overlap: the ATT (dml.att), if it is small propensity scores that are "
    f"extreme, and {_PLR}."
)


def _arm_means(sample: Sample, fitted: Fitted) -> Array:
    arms = range(1 + sample.treatment.shape[1])
    return np.column_stack([fitted[f"outcome{arm}"] for arm in arms])


class ATEResults(GroupResults, PotentialOutcomeResults, SensitivityResults):
    """Results of :class:`ATE`."""


class ATTResults(BalanceResults, SensitivityResults):
    """Results of :class:`ATT`."""


class LATEResults(IVResults, BalanceResults):
    """Results of :class:`LATE`."""


class _BinaryEffect(MomentModel):
    """A model whose observations are assigned to two arms by a propensity score."""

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

    def _outcomes(self, sample: Sample) -> dict[str, Nuisance]:
        """Name the outcome's regressions by arm, which `auto` fits together."""
        several = bool(sample.layout.arms)
        codes = sample.arm_dummies.argmax(axis=1) if several else self._arm(sample).astype(int)
        return {
            f"outcome{arm}": Nuisance(sample.outcome, rows=codes == arm, arm=codes)
            for arm in range(len(sample.layout.arms) or 2)
        }

    def _arms(self, name: str, target: Array, sample: Sample, fitted: Fitted) -> Array:
        """Return the AIPW scores of the target's mean in arms 0 and 1."""
        arm, p = self._arm(sample), clip_propensity(fitted["propensity"], self.trim)
        g0, g1 = fitted[f"{name}0"], fitted[f"{name}1"]
        return np.column_stack(
            [g0 + (1 - arm) * (target - g0) / (1 - p), g1 + arm * (target - g1) / p]
        )

    def _overlap(
        self, sample: Sample, fits: Fits[Estimate], *, instead: str, on_treated: bool = False
    ) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        name, arm = (sample.instrument_names or sample.treatment_names)[0], self._arm(sample)
        describe_overlap(
            sample,
            fits,
            findings,
            name=name,
            arm=arm,
            trim=self.trim,
            on_treated=on_treated,
            instead=instead,
        )
        return findings


class ATE(_BinaryEffect, RieszModel):
    """The average treatment effect, by the doubly robust score.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``outcome0``,
    ``outcome1`` and ``propensity``.

    ``y ~ C(arm) | controls`` compares each of several arms with the first, and
    ``C(arm, Treatment("placebo"))`` with that one. The outcomes are then numbered from the base on,
    and the propensity has a column for each arm.

    Parameters
    ----------
    trim : float
        Propensities are clipped to ``[trim, 1 - trim]``.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.ate("nettfa ~ e401k | inc + age", data).fit()
    """

    summary_title = "Average treatment effect"
    formula_roles = replace(_BinaryEffect.formula_roles, arms=True)
    results_class = ATEResults

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        several = bool(sample.layout.arms)
        assigned = sample.arm_dummies if several else self._arm(sample)
        return {
            **self._outcomes(sample),
            "propensity": Nuisance(assigned, use="shares" if several else None),
        }

    def _aipw_scores(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the AIPW scores of each arm's mean outcome."""
        if not sample.layout.arms:
            return self._arms("outcome", sample.outcome, sample, fitted)
        means = _arm_means(sample, fitted)
        weights = sample.arm_dummies / floor_propensity(fitted["propensity"], self.trim)
        return means + weights * (sample.outcome[:, None] - means)

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        scores = self._aipw_scores(sample, fitted)
        return scores[:, 1:] - scores[:, :1] - params

    def riesz_representer(self, params: Array, sample: Sample, fitted: Fitted) -> Representer:
        p, dummies = fitted["propensity"], sample.arm_dummies
        if p.ndim == 1:
            p = np.column_stack([1 - clip_propensity(p, self.trim), clip_propensity(p, self.trim)])
        inverse = 1 / floor_propensity(p, self.trim)
        weights = dummies * inverse
        residuals = sample.outcome - (dummies * _arm_means(sample, fitted)).sum(axis=1)
        functional = inverse[:, 1:] + inverse[:, :1]
        return Representer(weights[:, 1:] - weights[:, :1], residuals, functional)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        if names := sample.layout.arms:
            findings = super().diagnose_fit(sample, fits)
            findings.facts["Base"] = names[0]
            describe_arms(sample, fits.predictions("propensity"), findings, trim=self.trim)
        else:
            names = tuple(f"{sample.treatment_names[0]}={arm}" for arm in (0, 1))
            findings = self._overlap(sample, fits, instead=_LESS_OVERLAP)
        arms = [
            fits.means(split, self._aipw_scores(sample, fitted), names)
            for split, fitted in enumerate(fits)
        ]
        findings.keep(Arms(stack(arms)))
        return findings


class ATT(_BinaryEffect, RieszModel):
    """The average treatment effect on the treated.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``outcome0`` and
    ``propensity``.

    Parameters
    ----------
    trim : float
        Propensities are clipped at ``1 - trim``. Small ones are kept: nothing divides by them.
    target : {"population", "sample"}
        The effect on the treated of the population, or on the treated rows at hand. The estimate
        is the same. For "sample" the standard error leaves out how the effect varies with the
        controls, for which it needs the nuisance ``outcome1`` too. So does ``sensitivity``.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.att("nettfa ~ e401k | inc + age", data).fit()
    """

    summary_title = "Average treatment effect on the treated"
    results_class = ATTResults

    def __init__(self, *args: Any, target: str = "population", **kwargs: Any) -> None:
        self.target = choice("target", target, ("population", "sample"))
        super().__init__(*args, **kwargs)

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        found = self._outcomes(sample)
        found["outcome1"] = replace(found["outcome1"], optional=self.target == "population")
        return {**found, "propensity": Nuisance(self._arm(sample), use="odds")}

    def _signed_weights(self, sample: Sample, fitted: Fitted) -> Array:
        """Return 1 for the treated, and minus the odds of treatment for the others."""
        d, p = self._arm(sample), 1 - floor_propensity(1 - fitted["propensity"], self.trim)
        return d - p * (1 - d) / (1 - p)

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        d, weights = self._arm(sample), self._signed_weights(sample, fitted)
        return weights * (sample.outcome - fitted["outcome0"]) - d * params[0]

    def riesz_representer(
        self, params: Array, sample: Sample, fitted: Fitted
    ) -> Representer | None:
        if "outcome1" not in fitted:
            return None
        d = self._arm(sample)
        share = sample.survey.mean(d)
        untreated = floor_propensity(1 - fitted["propensity"], self.trim)
        residuals = sample.outcome - np.where(d == 1, fitted["outcome1"], fitted["outcome0"])
        values = self._signed_weights(sample, fitted) / share
        return Representer(values, residuals, functional=d / untreated / share**2)

    def report_params(self, sample: Sample, fits: Fits[Estimate]) -> Sequence[Estimate]:
        if self.target == "population":
            return fits.solutions
        return [
            replace(solution, influence=self._noise(sample, fitted)[:, None])
            for solution, fitted in zip(fits.solutions, fits, strict=True)
        ]

    def _noise(self, sample: Sample, fitted: Fitted) -> Array:
        """Return the influence function given the controls and the treatment: the residual's."""
        d = self._arm(sample)
        residuals = sample.outcome - np.where(d == 1, fitted["outcome1"], fitted["outcome0"])
        return self._signed_weights(sample, fitted) * residuals / sample.survey.mean(d)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = self._overlap(
            sample, fits, on_treated=True, instead=f"Less overlap is needed for {_PLR}."
        )
        if self.target == "sample":
            findings.facts["Target"] = "sample"
            findings.notes.append(
                "The standard error is for the effect on the treated in this sample, not on the "
                "population that they come from."
            )
        return findings


class LATE(_BinaryEffect):
    """The average treatment effect on compliers.

    The formula is ``y ~ [d ~ z] | controls``, with d and z 0/1. The nuisances are ``outcome0``,
    ``outcome1``, ``treatment0`` and ``treatment1``, by value of the instrument, and its
    ``propensity``. Under one-sided compliance no learner is fitted for the constant one.

    Parameters
    ----------
    trim : float
        Propensities are clipped to ``[trim, 1 - trim]``.

    Examples
    --------
    >>> data = datasets.load("401ksubs")
    >>> results = dml.late("nettfa ~ [p401k ~ e401k] | inc + age", data).fit()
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
        return {**self._outcomes(sample), **take_up, "propensity": Nuisance(z)}

    def moment(self, params: Array, sample: Sample, fitted: Fitted) -> Array:
        reduced_form = np.diff(self._arms("outcome", sample.outcome, sample, fitted))
        return reduced_form - params * self._compliance(sample, fitted)

    def _compliance(self, sample: Sample, fitted: Fitted) -> Array:
        return np.diff(self._arms("treatment", sample.treatment[:, 0], sample, fitted))

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        instead = "The slope of PLIV (dml.pliv) needs less overlap: it inverts no propensity score."
        findings = self._overlap(sample, fits, instead=instead)
        scores = [self._compliance(sample, fitted) for fitted in fits]
        describe_compliers(sample, scores, findings, robust_set=True)
        describe_score(self, fits, findings)
        return findings
