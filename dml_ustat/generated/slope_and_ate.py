"""Effects with generated controls (Escanciano and Pérez-Izquierdo 2026, 5.1, 5.2 and B.1)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.build import Design
from ..design.formula.roles import Roles
from ..design.sample import Sample
from ..effects import BalanceResults, Group, describe_balance, inverse_groups, overlap_groups
from ..nuisance.declaration import Nuisance
from ..record.findings import Findings
from .generated_model import GeneratedModel
from .results import GeneratedResults, GeneratedSolution
from .second_step import SecondStep

_TRIM = 0.01  # for the report on balance alone: the default of the AIPW estimators


def _describe_balance(
    sample: Sample,
    fits: Fits[GeneratedSolution],
    weigh: Callable[[str, Array, Array], list[Group]],
    findings: Findings,
) -> None:
    """Report how the first propensity score balances its predictors, if it is the treatment's."""
    term = next((term for term in sample.generated if term.kind == "propensity"), None)
    if term is not None and np.array_equal(np.c_[term.target], sample.treatment):
        groups = weigh(term.target_name, sample.treatment[:, 0], fits.predictions("propensity"))
        describe_balance(term.features, term.columns.names, sample.weights, groups, findings)


class GeneratedPLRResults(GeneratedResults, BalanceResults):
    """Results of :class:`GeneratedPLR`."""


class GeneratedATEResults(GeneratedResults, BalanceResults):
    """Results of :class:`GeneratedATE`."""


class GeneratedPLR(GeneratedModel):
    """Partially linear regression with controls that were estimated: ``y = d'theta + g(x, v) + u``.

    The formula is ``y ~ treatments | generated terms + controls``, such as
    ``y ~ d | propensity(d ~ z1 + z2)`` or ``y ~ d | embedding(z1 + z2 + z3, dim=1) + x``.

    Parameters
    ----------
    *args, dictionary, penalty, nested, **kwargs
        See :class:`GeneratedModel`.

    Examples
    --------
    >>> data = datasets.load("wage2")
    >>> results = dml.generated_plr("lwage ~ urban | propensity(urban ~ educ + IQ)", data).fit()
    """

    orthogonal = True
    summary_title = "Partially linear regression with generated controls"
    results_class = GeneratedPLRResults
    _needs_a_first_step = True
    formula_roles = Roles(
        example="y ~ d | propensity(d ~ z1 + z2)", treatment=True, instrument=False, generated=None
    )

    def read_design(self, design: Design) -> None:
        sample = self.sample
        # Given its own propensity score alone, the mean of the treatment is that score.
        alone = (
            len(sample.generated) == 1 and not sample.controls.size and not self.first_steps(sample)
        )
        self._own_propensity = alone and all(
            g.kind == "propensity" and np.array_equal(np.c_[g.target], sample.treatment)
            for g in sample.generated
        )

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        found = {"outcome": Nuisance(sample.outcome)}
        return found if self._own_propensity else found | {"treatment": Nuisance(sample.treatment)}

    def moment(self, params: Array, sample: Sample, fitted: SecondStep) -> Array:
        v = sample.treatment - (fitted.generated if self._own_propensity else fitted["treatment"])
        return v * (sample.outcome - fitted["outcome"] - v @ params)[:, None]

    def diagnose_fit(self, sample: Sample, fits: Fits[GeneratedSolution]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        _describe_balance(sample, fits, overlap_groups, findings)
        return findings


class GeneratedATE(GeneratedModel):
    """The average treatment effect, adjusting for controls that were estimated.

    The formula is ``y ~ d | generated terms + controls``, with d 0/1, such as
    ``y ~ d | propensity(d ~ z1 + z2)``.

    Parameters
    ----------
    *args, dictionary, penalty, nested, **kwargs
        See :class:`GeneratedModel`.

    Examples
    --------
    >>> data = datasets.load("wage2")
    >>> results = dml.generated_ate("lwage ~ urban | propensity(urban ~ educ + IQ)", data).fit()
    """

    summary_title = "Average treatment effect with generated controls"
    results_class = GeneratedATEResults
    _needs_a_first_step = True
    formula_roles = Roles(
        example="y ~ d | propensity(d ~ z1 + z2)",
        treatment=True,
        instrument=False,
        generated=None,
        binary=("treatment",),
    )

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {
            "outcome": Nuisance(
                sample.outcome, np.column_stack([sample.treatment, sample.controls])
            )
        }

    def moment(self, params: Array, sample: Sample, fitted: SecondStep) -> Array:
        untreated, treated = (
            fitted.at("outcome", np.column_stack([np.full(sample.nobs, arm), sample.controls]))
            for arm in (0, 1)
        )
        return treated - untreated - params[0]

    def diagnose_fit(self, sample: Sample, fits: Fits[GeneratedSolution]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        _describe_balance(sample, fits, partial(inverse_groups, trim=_TRIM), findings)
        return findings
