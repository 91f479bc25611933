"""Test whether a cross-fitted score says anything about the outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..inference.estimate import p_values
from ..inference.sampling import Sampling
from .sums import sign_sums


class SignalTest(NamedTuple):
    """A one-sided test, whose statistic is standard normal or less spread without signal."""

    statistic: float
    pvalue: float


def _statistic(y: Array, score: Array, folds: Array, survey: Sampling) -> float:
    """Return the covariance of y with the score's rank within folds, over its standard error."""
    weights = survey.weights
    totals = np.bincount(folds, weights)[folds]
    ranks = sign_sums(score, weights[:, None], folds)[:, 0] / totals
    products = (ranks * (y - np.bincount(folds, weights * y)[folds] / totals))[:, None]
    error = survey.se(products)[0]
    return float(survey.mean(products)[0] / error) if error > 0 else 0.0


def rank_test(
    y: Array, scores: Array, folds: Array | None, survey: Sampling, *, df: float
) -> SignalTest:
    """Test scores that have a column for each split; without `folds` they saw none of the rows.

    Without signal a fit is the noise of its training rows. The product of two rows' noise then
    enters twice, once in the fold of each, so the variance is up to twice what the folds show.
    """
    labels = np.zeros(scores.shape, int) if folds is None else folds.astype(int)
    by_split = [_statistic(y, *split, survey) for split in zip(scores.T, labels.T, strict=True)]
    statistic = float(np.median(by_split)) / (1 if folds is None else 2**0.5)
    tail = float(p_values(statistic, df)) / 2
    return SignalTest(statistic, tail if statistic > 0 else 1 - tail)
