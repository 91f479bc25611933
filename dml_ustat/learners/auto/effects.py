"""`auto` for a pseudo-outcome: constant unless the data show otherwise, and plain data to save."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...inference.sampling import Sampling
from ..training import Training
from .additive import Additive
from .boosting import trees_that_help
from .columns import AllColumns
from .trees import mean_of

_SIGNAL = 2.0  # the least size of a shrunken fit, in standard errors, that counts as heterogeneity
_UNEVEN = 1.0  # the range of the relative precisions from which weighting by them pays
_MOST_PRECISE = 10  # times the median
_CHUNK = 20_000


@dataclass(frozen=True)
class EffectFit:
    """An intercept, the `slopes` of any `columns`, and `scale` times the mean of any `trees`."""

    intercept: float
    columns: AllColumns | None = None
    slopes: Array | None = None
    trees: tuple[str, ...] = ()
    scale: float = 1.0

    def __call__(self, x: Array) -> Array:
        """Predict."""
        values = np.full(len(x), self.intercept)
        if self.columns is not None and self.slopes is not None:
            for start in range(0, len(x), _CHUNK):
                rows = slice(start, start + _CHUNK)
                values[rows] += self.columns(x[rows]) @ self.slopes
        return values + mean_of(list(self.trees), self.scale)(x) if self.trees else values


def auto_for_effects(data: Training, design_effect: float) -> EffectFit:
    """Fit the additive learner and any trees. `design_effect` is that of the sampling weights.

    If no trees validate, noise is the limit. A pseudo-outcome's noise differs widely between
    observations, so the additive fit is then repeated with weights of its inverse variance.
    """
    mean = float(data.weights @ data.y / len(data.y))
    if not (np.ptp(data.y) and data.x.shape[1]):
        return EffectFit(mean)
    base = Additive(data, interactions=True, logs=False, floor=design_effect)
    fitted = data.fitted(base)
    if trees := trees_that_help(data, data.y, fitted):
        return replace(_plain(base), trees=tuple(trees.as_text()), scale=trees.scale)
    if np.ptp(precision := _precision(data, fitted)) > _UNEVEN:
        data = replace(data, weights=data.weights * precision / np.mean(data.weights * precision))
        base = Additive(data, interactions=True, logs=False, floor=design_effect)
    return _plain(base) if _varies(data, data.fitted(base)) else EffectFit(mean)


def _plain(base: Additive) -> EffectFit:
    return EffectFit(float(base.fit.intercept), base.basis.columns, base.fit.slopes)


def _precision(data: Training, fitted: Array) -> Array:
    """Return the inverse square of the residuals' typical size, relative to its median."""
    sizes = np.abs(data.y - fitted) * np.sqrt(data.weights)
    logs = np.log(sizes + 0.1 * sizes.mean() + 1e-300)
    even = replace(data, y=logs, weights=np.ones(len(logs)))
    spread = even.fitted(Additive(even, logs=False))
    return np.exp(-2 * (spread - np.median(spread))).clip(1 / _MOST_PRECISE**2, _MOST_PRECISE)


def _varies(data: Training, fitted: Array) -> bool:
    """Whether a shrunken fit stands out from its sampling error."""
    survey = Sampling(data.weights, data.cluster)
    varying = fitted - survey.mean(fitted)
    noise = survey.plain_se((varying * (data.y - fitted))[:, None])[0]
    return bool(survey.mean(varying**2) > _SIGNAL * noise and np.ptp(fitted) > 1e-9 * data.y.std())
