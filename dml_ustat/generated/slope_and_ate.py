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
    r"""Partially linear regression with generated controls: ``y = d'theta + g(x, v) + u``.

    The formula is ``y ~ treatments | generated terms + controls``, such as
    ``y ~ d | propensity(d ~ z1 + z2)`` or ``y ~ d | embedding(z1 + z2 + z3, dim=1) + x``.

    Read more in the :doc:`user guide </guide/generated-regressors>`.

    See Also
    --------
    dml_ustat.formula.api.generated_plr : Build this model from a formula.
    dml_ustat.PLR : For controls that are all observed.
    dml_ustat.GeneratedATE : For a binary treatment whose effect varies.

    Notes
    -----
    The controls :math:`V`, such as a propensity score, come from a first step on :math:`Z` with
    error :math:`\varepsilon`. The coefficient is identified if :math:`E[U \mid D, X, V] = 0` and
    the controls do not determine the treatment. Robinson's score is Neyman orthogonal to the second
    steps but not to the first, so it gains that step's influence function:

    .. math::

        \psi = \{Y - \ell(X, V) - (D - m(X, V))'\theta\} \, (D - m(X, V))
        + \alpha_1(Z) \, \varepsilon.

    The Riesz representer :math:`\alpha_1` is estimated automatically. ``learner`` fits the first
    steps, which are named after their terms, such as ``propensity``. The second steps ``outcome``
    and ``treatment``, :math:`\ell` and :math:`m`, are fitted on the dictionary. Given its own
    propensity score alone, the treatment needs no second step.

    References
    ----------
    - Escanciano, J. C. and T. Pérez-Izquierdo (2026). Automatic locally robust GMM with
      machine-learning-generated regressors. arXiv:2301.10643v4, sections 3.1, 5.1 and 5.2.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> model = dml.generated_plr("lwage ~ urban | propensity(urban ~ educ + IQ)", data)
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['urban']:.2f} ({results.bse['urban']:.2f})")
    0.18 (0.03)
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
    r"""Average treatment effect, adjusting for generated controls such as a propensity score.

    The formula is ``y ~ d | generated terms + controls``, with d 0/1, such as
    ``y ~ d | propensity(d ~ z1 + z2)``.

    Read more in the :doc:`user guide </guide/generated-regressors>`.

    See Also
    --------
    dml_ustat.formula.api.generated_ate : Build this model from a formula.
    dml_ustat.ATE : The AIPW estimator, for controls that are all observed.
    dml_ustat.GeneratedPLR : For a constant effect, or any treatment.

    Notes
    -----
    The controls :math:`V` come from a first step on :math:`Z` with error :math:`\varepsilon`. The
    estimand :math:`\theta = E[Y(1) - Y(0)]` is identified under unconfoundedness and overlap given
    :math:`X` and :math:`V`. Adding the influence functions of both steps to the regression
    adjustment makes the score Neyman orthogonal:

    .. math::

        \psi = h(1, X, V) - h(0, X, V) - \theta + \alpha_1(Z) \, \varepsilon + \alpha_2(D, X, V) \{Y
        - h(D, X, V)\}.

    The Riesz representers :math:`\alpha_1` and :math:`\alpha_2` are estimated automatically.
    ``learner`` fits the first steps, which are named after their terms, such as ``propensity``. The
    second step ``outcome``, :math:`h = E[Y \mid D, X, V]`, is fitted on the dictionary.

    References
    ----------
    - Escanciano, J. C. and T. Pérez-Izquierdo (2026). Automatic locally robust GMM with
      machine-learning-generated regressors. arXiv:2301.10643v4, section 3.1 and appendix B.1.

    Examples
    --------
    >>> import dml_ustat.formula.api as dml
    >>> from dml_ustat import datasets
    >>> data = datasets.load("wage2")
    >>> formula = "lwage ~ urban | propensity(urban ~ educ + IQ)"
    >>> model = dml.generated_ate(formula, data, dictionary="linear")
    >>> results = model.fit("linear", n_rep=1)
    >>> print(f"{results.params['urban']:.2f} ({results.bse['urban']:.2f})")
    0.19 (0.03)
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
