"""Early-stopped LightGBM, and `auto`: the additive learner with boosting on what it missed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ..._types import Array
from ...inference.sampling import Sampling
from ..quadratic import quadratic
from ..training import Predictor, Training, fit
from .additive import Additive
from .trees import Trees, boost, passes_trial
from .undersmoothing import undersmoothed

_ROUNDS = 140
_BOTH_ROUNDS = 90  # what two sets of trees may take together, which bounds the time
_ROUGH = 0.9  # trees that cut the error to this share have found a target that is far from additive
_EVIDENCE = 1.5  # the t statistic at which the trees' validated gain is believed
_ROWS_PER_PREDICTOR = 40  # least squares on them and their squares then adds 5% of the noise
# With fewer treated, one row at the usual clip of 0.99 would carry a fifth of an ATT.
_FEW_TREATED = 500
_NOTABLE_SHARE = 0.02  # of those few; if no row's odds reach it, a second fit changes little
_LARGEST_SHARE = 0.5  # of those few, that one untreated row's odds may approach


def _from_scratch(data: Training, most: int, *, rough: bool = False) -> tuple[Predictor, Array]:
    """Return trees alone, and their predictions on the validation rows."""
    mean = data.weights @ data.y / len(data.y)
    start = logit(mean) if data.binary else mean
    trees = boost(data, data.y, np.full(len(data.y), start), most, rough=rough)
    link, add = expit if data.binary else np.asarray, trees.predictor()
    return lambda x: link(start + add(x)), link(start + trees.validated)


def boosted(data: Training) -> Predictor:
    """Fit LightGBM with early stopping."""
    return _from_scratch(data, 2 * _ROUNDS)[0]


def trees_that_help(data: Training, y: Array, start: Array) -> Trees | None:
    """Boost from the index `start`, if a short trial and then the whole validation agree."""
    if not passes_trial(data, y, start):
        return None
    trees = boost(data, y, start, _ROUNDS)
    return trees if trees.evidence >= _EVIDENCE else None


def auto(data: Training, *, leftover: bool = False) -> Predictor:
    """Fit the additive learner with products and boxes, then add trees if validation agrees.

    Trees are tried only if a box was found: otherwise they hardly ever validate.
    Curves fitted to many steps leave a saw-tooth that is hard to mend, so for a rough target the
    rounds that remain go to trees alone, and the two fits are stacked.
    """
    base = Additive(data, interactions=True, leftover=leftover)
    if not base.may_be_rough:
        return base
    fitted, shift = data.fitted(base), base.shift
    if shift is not None:
        target, start = (data.y + shift) / (fitted + shift), np.ones(len(fitted))
    else:
        target, start = data.y, logit(fitted) if data.binary else fitted
    if (trees := trees_that_help(data, target, start)) is None:
        return base

    def combine(mean: Array, added: Array) -> Array:
        if shift is not None:
            return (mean + shift) * np.maximum(1 + added, 0.2) - shift
        return expit(logit(mean) + added) if base.binary else mean + added

    rows, add = trees.rows, trees.predictor()
    y, w, boosted = data.y[rows], data.weights[rows], combine(fitted[rows], trees.validated)
    left = _BOTH_ROUNDS - trees.rounds
    if left < 20 or w @ (y - boosted) ** 2 > _ROUGH * w @ (y - fitted[rows]) ** 2:
        return lambda x: combine(base(x), add(x))
    alone, validated = _from_scratch(data, left, rough=True)
    gap = validated - boosted
    share = np.clip((w * gap) @ (y - boosted) / (w @ gap**2 + 1e-300), 0, 1)
    return lambda x: (1 - share) * combine(base(x), add(x)) + share * alone(x)


def is_rough(predict: Predictor) -> bool:
    """Whether a fit of `auto` found steps."""
    return not isinstance(predict, Additive) or predict.may_be_rough


def auto_undersmoothed(data: Training) -> Predictor:
    """Fit the outcome of a doubly robust score: `auto`, and less smoothing on what is left.

    Least squares undoes the shrinkage of slopes and curvature, if the predictors are few.
    """
    units = Sampling(data.weights, data.cluster).effective_size()
    few = units >= _ROWS_PER_PREDICTOR * data.x.shape[1]
    parts = [auto(data)]
    left = replace(data, y=data.y - data.fitted(parts[0]), binary=False)
    if few:
        parts.append(fit(quadratic, left))
        left = replace(left, y=left.y - left.fitted(parts[-1]))
    parts.append(undersmoothed(left, data.y - left.y, rough=is_rough(parts[0])))
    low, high = (0, 1) if data.binary else (-np.inf, np.inf)
    return lambda x: np.clip(sum(part(x) for part in parts), low, high)


def auto_for_odds(data: Training) -> Predictor:
    """Fit a propensity score for odds weights: `auto`, moderated if 1s are few.

    A cell that has 1s but no 0s to train on gets a probability near 1, and a held-out 0 in that
    cell then carries the estimate. The mean of two fits is near 1 only where both are sure, and its
    odds are damped as they near the number of 1s.
    """
    first = auto(data)
    ones = Sampling(data.weights, data.cluster).effective_size(data.y)
    if ones >= _FEW_TREATED:
        return first
    highest = data.fitted(first).max()
    fits = [first, boosted(data)] if highest > _NOTABLE_SHARE * ones * (1 - highest) else [first]

    def predict(x: Array) -> Array:
        p = np.mean([one(x) for one in fits], axis=0)
        return p / (1 + p / (_LARGEST_SHARE * ones))  # odds w become w / (1 + w / limit)

    return predict
