"""Whether the slopes of a selection model are identified (Pan and Zhang 2024, Assumption 2)."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._types import Array
from ..design.sample import Sample
from ..errors import IdentificationWarning
from ..learners.newton import ridge_logit
from ..learners.training import warn_unconverged
from ..record.findings import Findings
from .smoother import Smoother, rule_of_thumb

_WEAK_SHARE = 0.02  # of a regressor combination's variance, given the propensity score
_NONLINEAR_Z = 2.0  # a one-sided test at about 2.5%
_RIDGE = 1e-3  # it matters only in keeping a separated logit finite


def _linear_index(sample: Sample, selected: Array) -> Array:
    """Return the probability of selection by a logit in the regressors."""
    x = sample.treatment
    x = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
    found = ridge_logit(x, selected, sample.weights, _RIDGE * np.eye(x.shape[1]))
    if not found.converged:
        warn_unconverged("The logit behind the check of identification")
    return expit(x @ found.coefs)


def _beyond_an_index(sample: Sample, selected: Array, p: Array) -> float:
    """Return the z statistic of what the learner's `p` finds beyond a linear index."""
    survey, index = sample.survey, _linear_index(sample, selected)
    both = np.column_stack([selected, p])
    bandwidth = rule_of_thumb(index, survey, np.ones(len(p), bool), factor=1.0, rate=0.2)
    left = both - Smoother(index, both, survey.weights, bandwidth)(index)
    product = left.prod(axis=1, keepdims=True)
    return float(survey.mean(product)[0] / (survey.se(product)[0] + 1e-300))


def _identifying_share(regressors: Array, residuals: Array, weights: Array) -> float:
    """Return the least share of variance, over combinations of regressors, in their residuals."""
    total = np.linalg.cholesky(np.atleast_2d(np.cov(regressors.T, aweights=weights, ddof=0)))
    left = np.linalg.solve(total, residuals.T)
    return min(np.linalg.eigvalsh(left * weights @ left.T / weights.sum())[0], 1.0)


def describe_identification(sample: Sample, p: Array, residuals: Array, findings: Findings) -> None:
    """Report on identification, from the selected rows' regressors' `residuals` given `p`."""
    term = sample.generated[0]
    selected = np.asarray(term.target)
    rows = selected == 1
    share = _identifying_share(sample.treatment[rows], residuals, sample.weights[rows])
    excluded = set(term.columns.variables) - set(sample.layout.treatment.variables)
    findings.facts["Excluded variables"] = str(len(excluded))
    findings.facts["Identifying variation"] = f"{share:.1%}"
    findings.notes.append(
        "Identifying variation is the least share of variance, over combinations of the "
        "regressors, that the propensity score leaves unexplained among the selected."
    )
    z = _beyond_an_index(sample, selected, p)  # excluded variables count only if they move it
    cause = "the excluded variables barely move it"
    if not excluded:
        findings.facts["Nonlinearity z"] = f"{z:.1f}"
        cause = "there is no exclusion restriction"
    if z < _NONLINEAR_Z or share < _WEAK_SHARE:
        findings.warn(
            f"Selection by {term.target_name!r} is close to a single linear index of the "
            f"regressors, and {cause} (identifying variation {share:.1%}), so the slopes are "
            "poorly identified. Add a variable to propensity() that shifts selection but not "
            "the outcome.",
            IdentificationWarning,
        )
