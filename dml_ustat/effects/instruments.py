"""The strength of a first stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..design.sample import Sample
from ..errors import IdentificationWarning
from ..inference.sampling import Sampling
from ..inference.solve import whitener
from ..record.findings import Findings

WEAK = 10  # the rule of thumb of Staiger and Stock (1997)
_MOST_BIAS = 0.8  # standard errors; a 95% interval then covers 87% of the time


def first_stage_f(treatment: Array, instrument: Array, survey: Sampling) -> float:
    """Return the least robust F among residualised treatments.

    With several, each is first cleared of the others, as in Sanderson and Windmeijer (2016).
    """
    k, q = treatment.shape[1], instrument.shape[1]
    root = np.sqrt(survey.weights)[:, None]

    def coefficients(x: Array, y: Array) -> Array:
        return np.linalg.lstsq(x * root, y * root, rcond=None)[0]

    instrument = instrument / instrument.std(axis=0)
    predicted = instrument @ coefficients(instrument, treatment)
    found = []
    for j in range(k):
        others = np.arange(k) != j
        d = treatment[:, [j]] - treatment[:, others] @ coefficients(
            predicted[:, others], treatment[:, [j]]
        )
        error = d - instrument @ coefficients(instrument, d)
        cov = survey.cov(instrument * error) + 1e-12 * np.eye(q) * np.mean(d**2) / len(d)
        found.append(np.sum((whitener(cov) @ survey.mean(instrument * d)) ** 2) / (q - k + 1))
    return float(min(found))


def describe_compliers(
    sample: Sample, scores: Sequence[Array], findings: Findings, *, robust_set: bool
) -> None:
    """Report on compliance, from the AIPW score of the compliers' share in each split."""
    d, z = sample.treatment[:, 0], sample.instrument[:, 0]
    fixed = sum(not np.ptp(d[z == arm]) for arm in (0, 1))
    shares = np.array([sample.survey.mean(score)[0] for score in scores])
    errors = np.array([sample.survey.se(score)[0] for score in scores])
    findings.facts["Compliance"] = ("two-sided", "one-sided", "full")[fixed]
    findings.facts["Share of compliers"] = f"{abs(np.median(shares)):.3f}"
    strengths = (shares / errors.clip(1e-9)) ** 2
    describe_first_stage(strengths, findings, robust_set=robust_set)


def describe_first_stage(strengths: ArrayLike, findings: Findings, *, robust_set: bool) -> None:
    """Report the median of the splits' F statistics, and warn if it is weak."""
    f = np.median(np.asarray(strengths))
    findings.facts["First-stage F"] = f"{f:,.1f}" if f < 1e6 else "over 1,000,000"
    if f < WEAK:
        remedy = (
            "Report conf_set(), which stays valid." if robust_set else "Find a stronger instrument."
        )
        findings.warn(
            f"The first stage is weak (F = {f:.1f}, below {WEAK}), so the estimate may be biased "
            f"and its interval may not cover. {remedy}",
            IdentificationWarning,
        )


def check_many_instruments(strengths: ArrayLike, sample: Sample, findings: Findings) -> None:
    """Warn if the first stage fits so much noise that the bias can rival the standard error.

    In standard errors, the bias of 2SLS is about the correlation of the two equations' errors,
    times the surplus instruments less one, over the root of the concentration parameter.
    """
    count, units = sample.instrument.shape[1], sample.survey.effective_size()
    surplus = count - sample.treatment.shape[1]
    # A robust F is too large twice over: its residuals are overfitted, and its covariance is noisy.
    f = np.median(np.asarray(strengths)) * max(1 - count / units, 0) ** 2
    if surplus - 1 > _MOST_BIAS * np.sqrt(count * f):
        findings.warn(
            f"{count:,} instruments are many for the strength of the first stage and the size of "
            "the sample, so the estimate may be biased toward least squares and its interval may "
            "not cover. Set optimal_instrument=True, which combines them out of fold, or use fewer "
            "on prior grounds: picking the strongest in these data keeps the bias.",
            IdentificationWarning,
        )
