"""Measure how much of a learner's fit is signal, without any in-sample prediction."""

from __future__ import annotations

import numpy as np

from .training import Learner, Training, fit


def reliability(learner: Learner, data: Training, share: float) -> float:
    """Return the share of a fit's variance that would recur in another sample.

    Two fits on disjoint parts predict a third part. The formula of Spearman and Brown steps their
    correlation up to a fit on a `share` of all rows.
    """
    parts = [rows for _, rows in data.splits(7)]
    if len(parts) < 3:
        return 0.0
    unseen, sides = parts[0], [np.concatenate(parts[start::2]) for start in (1, 2)]
    fits = [fit(learner, data.take(rows))(data.x[unseen]) for rows in sides]
    if not np.ptp(fits, axis=1).all():
        return 0.0
    cov = np.cov(fits, aweights=data.weights[unseen], ddof=0)
    agreement = max(cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]), 0.0)
    growth = share * len(data.y) / np.mean([len(rows) for rows in sides])
    return float(growth * agreement / (1 + (growth - 1) * agreement))
