"""Early-stopped LightGBM, and `auto`: the additive learner with boosting on what it missed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import expit, logit

from .._types import Array
from ..errors import EstimationError
from ..inference.sampling import Sampling
from .additive import Additive
from .boxes import Box
from .training import Predictor, Training, fit

_SINGLE_HOLDOUT = 20_000  # rows above which one validation set is precise enough
_ROUNDS = 140
_BOTH_ROUNDS = 90  # what two sets of trees may take together, which bounds the time
_ROUGH = 0.9  # trees that cut the error to this share have found a target that is far from additive
_EVIDENCE = 1.5  # the t statistic at which the trees' validated gain is believed
# Trees that overfit on purpose get a round and a leaf for so many independent rows, up to a limit.
# Their noise then widens an interval by a few percent, and by less in large samples.
_ROWS_PER_ROUND, _MOST_EXTRA_ROUNDS = 10, 120
_ROWS_PER_LEAF, _MOST_EXTRA_LEAVES = 100, 31
_EXTRA_RATE = 0.15  # longer steps add more noise than they remove bias
# With fewer treated, one row at the usual clip of 0.99 would carry a fifth of an ATT.
_FEW_TREATED = 500
_LARGEST_SHARE = 0.5  # of those few, that one untreated row's odds may approach


def load_lightgbm() -> Any:
    """Import LightGBM, or say how to mend it."""
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise EstimationError(
            f"LightGBM cannot be loaded ({error}). It needs an OpenMP runtime: run 'brew install "
            "libomp' on macOS or 'apt-get install libgomp1' on Debian and Ubuntu. Or choose a "
            "learner without it, such as learner='additive'."
        ) from error
    return lightgbm


def _rate(turn: int, rough: bool) -> float:
    """Return the learning rate: a target that is still being learnt can bear longer steps."""
    return 0.24 if rough or turn >= 40 else 0.12


def _settings(data: Training) -> dict[str, Any]:
    n = len(data.y)
    return {
        "objective": "binary" if data.binary else "l2",
        "num_leaves": int(np.clip(n**0.5 / 5, 4, 63)),
        "min_data_in_leaf": int(np.clip(n / 15, 2, 20)),
        "min_data_in_bin": 1,
        "lambda_l2": 1.0,
        "max_bin": 63 if n < 3_000 else 255,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "feature_pre_filter": False,
        "seed": data.seed,
        "verbosity": -1,
    }


def _tree_boxes(data: Training) -> list[Box]:
    """Return the boxes made of the conditions on the way to any node of a few small trees."""
    lightgbm = load_lightgbm()
    small = {"objective": "l2", "learning_rate": 0.6, "num_leaves": 6, "max_depth": 4}
    params = _settings(data) | small | {"max_bin": 255}
    label = (data.y - data.y.mean()) / (data.y.std() or 1.0)
    table = lightgbm.Dataset(data.x, label, weight=data.weights, params=params)
    trees = lightgbm.train(params, table, num_boost_round=8).dump_model()["tree_info"]
    nodes: list[tuple[dict[str, Any], Box]] = [(tree["tree_structure"], ()) for tree in trees]
    boxes: set[Box] = set()
    while nodes:
        node, path = nodes.pop()
        if "threshold" in node:
            for side, above in (("left_child", False), ("right_child", True)):
                nodes.append(
                    (node[side], (*path, (node["split_feature"], node["threshold"], above)))
                )
        boxes.update(box for size in (2, 3) for box in combinations(sorted(path), size))
        boxes.update(((column, cut, True),) for column, cut, _ in path)
    return sorted(boxes)


@dataclass(frozen=True)
class _Trees:
    """Boosted trees, with what they add to the index on their validation `rows`."""

    add: Predictor
    rows: Array
    validated: Array
    evidence: float  # the t statistic of their gain
    rounds: int


def _boost(data: Training, y: Array, start: Array, most: int, *, rough: bool = False) -> _Trees:
    """Boost from the index `start` for at most `most` rounds, with long steps if `rough`."""
    lightgbm = load_lightgbm()
    n = len(y)
    splits = data.splits(7)[:1] if n > _SINGLE_HOLDOUT else data.splits(3)
    scale = 1.0 if data.binary else float(np.std(y - start)) or 1.0
    params = _settings(data) | {"learning_rate": _rate(0, rough)}
    label, offset = (y, start) if data.binary else ((y - start) / scale, np.zeros(n))
    ensemble = lightgbm.cv(
        params,
        lightgbm.Dataset(data.x, label, weight=data.weights, init_score=offset, params=params),
        num_boost_round=most,
        folds=splits,
        callbacks=[
            lightgbm.reset_parameter(learning_rate=[_rate(turn, rough) for turn in range(most)]),
            lightgbm.early_stopping(10, verbose=False, min_delta=1e-5),
        ],
        return_cvbooster=True,
    )["cvbooster"]
    rounds = ensemble.best_iteration
    boosters = [
        lightgbm.Booster(model_str=b.model_to_string(num_iteration=rounds))
        for b in ensemble.boosters
    ]  # copies without the training data

    def index(booster: Any, x: Array) -> Array:
        return booster.predict(x, raw_score=True, num_threads=1)

    def loss(score: Array) -> Array:
        if data.binary:
            return np.logaddexp(0, score) - label * score
        return (label - score) ** 2

    added = np.zeros(n)
    for booster, (_, rows) in zip(boosters, splits, strict=True):
        added[rows] = index(booster, data.x[rows])
    gain: Array = data.weights * (loss(offset) - loss(offset + added))
    if data.cluster is not None:
        gain = np.bincount(data.cluster, weights=gain)
    evidence = gain.sum() / (np.linalg.norm(gain - gain.mean()) + 1e-300)
    rows = np.concatenate([rows for _, rows in splits])

    def add(x: Array) -> Array:
        return scale * np.mean([index(booster, x) for booster in boosters], axis=0)

    return _Trees(add, rows, scale * added[rows], float(evidence), rounds)


def _from_scratch(data: Training, most: int, *, rough: bool = False) -> tuple[Predictor, Array]:
    """Return trees alone, and their predictions on the validation rows."""
    mean = data.weights @ data.y / len(data.y)
    start = logit(mean) if data.binary else mean
    trees = _boost(data, data.y, np.full(len(data.y), start), most, rough=rough)
    link, add = expit if data.binary else np.asarray, trees.add
    return lambda x: link(start + add(x)), link(start + trees.validated)


def boosted(data: Training) -> Predictor:
    """Fit LightGBM with early stopping."""
    return _from_scratch(data, 2 * _ROUNDS)[0]


def overfitted(data: Training) -> Predictor:
    """Boost randomised trees on residuals, further than validation would.

    A fit that is tuned for prediction shrinks what it cannot be sure of. In a doubly robust
    score that error meets the propensity's and becomes bias, whereas noise averages out. So
    undersmoothing pays (McClean, Balakrishnan, Kennedy and Wasserman 2024).
    """
    lightgbm = load_lightgbm()
    units = round(Sampling(data.weights, data.cluster).effective_size())
    rounds = int(np.clip(units // _ROWS_PER_ROUND, 1, _MOST_EXTRA_ROUNDS))
    leaves = int(np.clip(units // _ROWS_PER_LEAF, 2, _MOST_EXTRA_LEAVES))
    randomised = {"learning_rate": _EXTRA_RATE, "extra_trees": True, "num_leaves": leaves}
    params = _settings(data) | randomised
    scale = data.y.std()
    table = lightgbm.Dataset(data.x, data.y / scale, weight=data.weights, params=params)
    booster = lightgbm.train(params, table, num_boost_round=rounds)
    return lambda x: scale * booster.predict(x, num_threads=1)


def auto(data: Training) -> Predictor:
    """Fit the additive learner with products and boxes, then add trees if validation agrees.

    Curves fitted to many steps leave a saw-tooth that is hard to mend, so for a rough target the
    rounds that remain go to trees alone, and the two fits are stacked.
    """
    base = Additive(data, propose=_tree_boxes)
    fitted, shift = base(data.x), base.shift
    if shift is not None:
        trees = _boost(data, (data.y + shift) / (fitted + shift), np.ones(len(fitted)), _ROUNDS)
    else:
        trees = _boost(data, data.y, logit(fitted) if data.binary else fitted, _ROUNDS)
    if trees.evidence < _EVIDENCE:
        return base

    def combine(mean: Array, added: Array) -> Array:
        if shift is not None:
            return (mean + shift) * np.maximum(1 + added, 0.2) - shift
        return expit(logit(mean) + added) if base.binary else mean + added

    rows, add = trees.rows, trees.add
    y, w, mended = data.y[rows], data.weights[rows], combine(fitted[rows], trees.validated)
    left = _BOTH_ROUNDS - trees.rounds
    if left < 20 or w @ (y - mended) ** 2 > _ROUGH * w @ (y - fitted[rows]) ** 2:
        return lambda x: combine(base(x), add(x))
    alone, validated = _from_scratch(data, left, rough=True)
    gap = validated - mended
    share = np.clip((w * gap) @ (y - mended) / (w @ gap**2 + 1e-300), 0, 1)
    return lambda x: (1 - share) * combine(base(x), add(x)) + share * alone(x)


def auto_undersmoothed(data: Training) -> Predictor:
    """Fit the outcome of a doubly robust score: `auto`, and overfitted trees on what is left."""
    first = auto(data)
    rest = fit(overfitted, replace(data, y=data.y - first(data.x), binary=False))
    if data.binary:
        return lambda x: (first(x) + rest(x)).clip(0, 1)
    return lambda x: first(x) + rest(x)


def auto_for_odds(data: Training) -> Predictor:
    """Fit a chance whose odds will be weights: `auto`, averaged with trees alone if 1s are few.

    A cell that has 1s but no 0s to train on gets a chance near 1, and a held-out 0 in that cell
    then carries the estimate. The mean of two fits is near 1 only where both are sure, and its
    odds are damped as they near the number of 1s.
    """
    first = auto(data)
    ones = Sampling(data.weights, data.cluster).effective_size(data.y)
    if ones >= _FEW_TREATED:
        return first
    second = boosted(data)

    def predict(x: Array) -> Array:
        chance = (first(x) + second(x)) / 2
        return chance / (1 + chance / (_LARGEST_SHARE * ones))  # odds w become w / (1 + w / limit)

    return predict
