"""Notice treatments so alike that the learners' errors swamp what tells them apart."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..design.roles import CENTRE_IT
from ..design.sample import Sample
from ..errors import IdentificationWarning, show

_ALIKE = 1e-3  # the least eigenvalue of their correlations; age and its square have about 0.005
_MOST_NOISE = 0.05  # of a residual's variance; a slope on it shrinks by as much
_SURE = 3  # standard errors


def check_near_collinear(
    sample: Sample, role: str, predictions: Sequence[Array], findings: Findings
) -> None:
    """Warn if the fits of a role's columns, each learnt alone, disagree where the columns differ.

    A good prediction is uncorrelated with its residual. Noise in it enters the residual with the
    opposite sign, so their covariance measures that noise.
    """
    values, survey = getattr(sample, role), sample.survey
    if values.shape[1] < 2:
        return
    sizes, axes = np.linalg.eigh(np.corrcoef(values.T))
    for axis in axes.T[sizes < _ALIKE]:
        mix = axis / values.std(axis=0)
        predicted = np.column_stack([split @ mix for split in predictions])
        residuals = (values @ mix)[:, None] - predicted
        products = (survey.mean(predicted) - predicted) * residuals
        noise = survey.mean(products)
        share = np.median(noise / survey.mean(residuals**2))
        if share > _MOST_NOISE and np.median(noise - _SURE * survey.se(products)) > 0:
            names = np.array(getattr(sample.layout, role).names)[np.abs(axis) > 0.01]
            findings.warn(
                f"The {role}s {show(names)} are nearly collinear, and the learner's errors make up "
                f"{min(share, 1):.0%} of what tells them apart, so their coefficients may be "
                f"biased. {CENTRE_IT}",
                IdentificationWarning,
            )
            return
