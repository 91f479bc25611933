"""Notice treatments so alike that the learners' errors swamp what tells them apart."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.data.collinear import CENTRE_IT
from ..design.sample import Sample
from ..errors import IdentificationWarning, show
from ..inference.estimate import Estimate
from ..record.findings import Findings

# Eigenvalues of the columns' correlations. Age and its square have 5e-3, and d and d:year 4e-6.
_ALIKE, _TOO_ALIKE = 1e-3, 1e-4
_MOST_NOISE = 0.05  # of a residual's variance; a slope on it shrinks by as much
_SURE = 3  # standard errors


def check_near_collinear(
    sample: Sample, role: str, fits: Fits[Estimate], findings: Findings
) -> None:
    """Warn if a role's columns, which are fitted one by one, are too similar for their learner.

    Only least squares fits a combination of columns as well as it fits each of them.
    """
    values = getattr(sample, role)
    if values.shape[1] < 2:
        return
    learner = fits.traits(role)
    flexible = sample.controls.size > 0 and learner is not None and not learner.is_linear
    sizes, axes = np.linalg.eigh(np.corrcoef(values.T))
    for size, axis in zip(sizes[sizes < _ALIKE], axes.T, strict=False):
        mix = axis / values.std(axis=0)
        predicted = np.column_stack([fitted[role] @ mix for fitted in fits])
        if (flexible and size < _TOO_ALIKE) or _is_noisy(values @ mix, predicted, sample):
            names = np.array(getattr(sample.layout, role).names)[np.abs(axis) > 0.01]
            findings.warn(
                f"The {role}s {show(names)} are nearly collinear, so the learner's errors can "
                f"swamp what tells them apart and bias the estimates. {CENTRE_IT}",
                IdentificationWarning,
            )
            return


def _is_noisy(target: Array, predicted: Array, sample: Sample) -> bool:
    """Judge each split's predictions by their covariance with the residuals.

    It is zero for a good prediction, and noise enters the two with opposite signs.
    """
    survey, residuals = sample.survey, target[:, None] - predicted
    products = (survey.mean(predicted) - predicted) * residuals
    noise = survey.mean(products)
    is_large = np.median(noise / survey.mean(residuals**2)) > _MOST_NOISE
    return bool(is_large and np.median(noise - _SURE * survey.se(products)) > 0)
