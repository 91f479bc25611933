"""First-stage strength, and the Anderson-Rubin set."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from .._types import Array
from ..base.findings import Findings, median_stat
from ..base.results import Results
from ..design.sample import Sample
from ..errors import IdentificationWarning, OptionError, between
from ..inference.estimate import Estimate
from ..inference.solve import whitener
from ..inference.survey import Survey

WEAK = 10  # the rule of thumb of Staiger and Stock (1997)


def first_stage_f(treatment: Array, instrument: Array, survey: Survey) -> float:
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


def mean_f(compliance: Array, survey: Survey) -> dict[str, float]:
    """Return the share of compliers and its F statistic, from its doubly robust signal."""
    share, se = survey.mean(compliance)[0], survey.se(compliance)[0]
    return {"compliers": share, "first_stage_f": (share / max(se, 1e-9)) ** 2}


def describe_compliance(sample: Sample, estimates: list[Estimate], findings: Findings) -> None:
    """Report the share of compliers, and whether anyone defies the instrument."""
    d, z = sample.treatment[:, 0], sample.instrument[:, 0]
    fixed = sum(not np.ptp(d[z == arm]) for arm in (0, 1))
    findings.facts["Compliance"] = ("two-sided", "one-sided", "full")[fixed]
    findings.facts["Share of compliers"] = f"{abs(median_stat(estimates, 'compliers')):.3f}"


def keep_score(estimate: Estimate, score: Callable[[Array], Array], survey: Survey) -> None:
    """Keep the mean and covariance of a score that is linear in one parameter."""
    at_zero, step = score(np.zeros(1)), 1 + np.abs(estimate.params)
    parts = np.column_stack([at_zero, (score(step) - at_zero) / step])
    estimate.stats.update(score_mean=survey.mean(parts), score_cov=survey.cov(parts))


def describe_first_stage(
    estimates: list[Estimate], findings: Findings, robust_set: bool = True
) -> None:
    """Report the first-stage F, and warn if it is weak."""
    f = median_stat(estimates, "first_stage_f")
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


class IVResults(Results):
    """Results of :class:`PLIV` and :class:`LATE`."""

    def conf_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """Return the Anderson-Rubin confidence set, which is valid with weak instruments.

        It holds the values at which the score test, the median over splits, does not reject.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        list of (lower, upper)
            Its intervals, in order. Limits are infinite where the set is unbounded. The list is
            empty if several instruments contradict each other.
        """
        from scipy.optimize import brentq

        if len(self._names) != 1:
            raise OptionError(f"conf_set() needs one treatment; there are {len(self._names)}.")
        means, covs = (self._record.arrays[name] for name in ("score_mean", "score_cov"))
        splits, q = len(means), means.shape[1] // 2
        means, covs = means.reshape(splits, 2, q), covs.reshape(splits, 2, q, 2, q)
        critical = chdtri(q, between("alpha", alpha, 0, 1))
        centre, scale = self._params[0], self.bse.iloc[0]

        def excess(angles: Array) -> Array:
            # The value is centre + scale * tan(angle), so both infinities are ordinary points.
            mix = np.stack([np.cos(angles), centre * np.cos(angles) + scale * np.sin(angles)], -1)
            mean = np.einsum("ga,saq->sgq", mix, means)
            cov = np.einsum("ga,saqbr,gb->sgqr", mix, covs, mix, optimize=True)
            statistic = (mean * np.linalg.solve(cov, mean[..., None])[..., 0]).sum(axis=-1)
            return np.median(statistic, axis=0) - critical

        grid = np.linspace(-np.pi / 2, np.pi / 2, 2_001)
        inside = excess(grid) <= 0
        crossings = np.flatnonzero(np.diff(inside))
        roots = [
            brentq(lambda a: excess(np.array([a]))[0], *grid[k : k + 2], xtol=1e-14)
            for k in crossings
        ]
        limits = [-np.inf, *(float(centre + scale * np.tan(root)) for root in roots), np.inf]
        return list(pairwise(limits))[0 if inside[0] else 1 :: 2]
