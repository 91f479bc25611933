"""LightGBM's trees: grown for a set number of rounds, or until validation stops them.

The rounds are run here, as on a few thousand rows `lightgbm.cv` spends as long on binning and
bookkeeping as on the trees.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array
from ...errors import EstimationError
from ..training import Predictor, Training
from .candidates import DEPTH, Candidates

if TYPE_CHECKING:
    from lightgbm import Booster, Dataset

_SINGLE_HOLDOUT = 20_000  # rows above which one validation set is precise enough
_PATIENCE, _LEAST_GAIN = 10, 1e-5  # stop after so many rounds that gain less than this
_TRIAL_ROUNDS = 3  # show whether trees help at all
_SHORT_STEP, _LONG_STEP = 0.12, 0.24
_SHORT_ROUNDS = 40  # a target that is still being fitted after these can bear longer steps
_FIXED = {
    "min_data_in_bin": 1,
    "lambda_l2": 1.0,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "is_enable_sparse": False,  # a byte for each value is quicker to read
    "feature_pre_filter": False,
    "verbosity": -1,
}


def load_lightgbm() -> ModuleType:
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


def _settings(data: Training) -> dict[str, Any]:
    n = len(data.y)
    return _FIXED | {
        "objective": "binary" if data.binary else "l2",
        "num_leaves": int(np.clip(n**0.5 / 5, 4, 63)),
        "min_data_in_leaf": int(np.clip(n / 15, 2, 20)),
        "max_bin": 63 if n < 3_000 else 255,
        "seed": data.seed,
    }


def _binned(x: Array, bins: int) -> Dataset:
    # Edges from a subsample would be quicker, but would merge a mass point with its neighbours.
    return load_lightgbm().Dataset(x, params=_FIXED | {"max_bin": bins}).construct()


def _table(data: Training, bins: int, label: Array, offset: Array | None = None) -> Dataset:
    """Return the binned features with a new target. The last one's boosters must be done."""
    table = data.once(_binned, bins)
    table.set_field("label", label)
    table.set_field("weight", data.weights if data.weighted else None)
    table.set_field("init_score", offset)
    return table


def _grown(data: Training, label: Array, rounds: int, **own: Any) -> Booster:
    """Return a booster that has run for so many rounds, with some settings of its own."""
    settings = _settings(data) | own
    booster = load_lightgbm().Booster(settings, _table(data, settings["max_bin"], label))
    for _ in range(rounds):
        booster.update()
    return booster


def _as_text(boosters: list[Booster], rounds: int) -> list[str]:
    return [booster.model_to_string(num_iteration=rounds) for booster in boosters]


def mean_of(texts: list[str], scale: float) -> Predictor:
    """Return the mean index of some boosters, from their text, which holds no training data."""
    copies = [load_lightgbm().Booster(model_str=text) for text in texts]
    return lambda x: scale * np.mean([_index(copy, x) for copy in copies], axis=0)


def _index(booster: Booster, x: Array, rounds: int | None = None) -> Array:
    return np.asarray(booster.predict(x, num_iteration=rounds, raw_score=True, num_threads=1))


def randomised_trees(data: Training, rounds: int, leaves: int, rate: float) -> Predictor:
    """Boost trees whose thresholds are drawn at random."""
    scale = data.y.std()
    own = {"learning_rate": rate, "extra_trees": True, "num_leaves": leaves}
    return mean_of(_as_text([_grown(data, data.y / scale, rounds, **own)], rounds), scale)


def tree_boxes(data: Training) -> Candidates:
    """Return the boxes made of the conditions on the way to any node of a few small trees."""
    small = {"objective": "l2", "learning_rate": 0.6, "num_leaves": 6, "max_depth": DEPTH}
    label = (data.y - data.y.mean()) / (data.y.std() or 1.0)
    return Candidates.of_trees(_grown(data, label, 8, **small, max_bin=255).model_to_string())


@dataclass(frozen=True)
class Trees:
    """Boosted trees, with what they add to the index on their validation `rows`."""

    boosters: list[Booster]
    rounds: int
    scale: float
    rows: Array
    validated: Array
    evidence: float  # the t statistic of their gain

    def predictor(self) -> Predictor:
        """Return what they add to the index at any point."""
        return mean_of(self.as_text(), self.scale)

    def as_text(self) -> list[str]:
        """Return each booster in LightGBM's own format."""
        return _as_text(self.boosters, self.rounds)


def _best_round(boosters: list[Booster], most: int, *, rough: bool) -> int:
    """Boost on all the folds in step. Return the rounds with the least mean validation loss."""
    least, best = np.inf, 0
    for done in range(most):
        for booster in boosters:
            if done == _SHORT_ROUNDS and not rough:
                booster.reset_parameter({"learning_rate": _LONG_STEP})
            booster.update()
        loss = sum(booster.eval_valid()[0][2] for booster in boosters) / len(boosters)
        if loss < least - _LEAST_GAIN:
            least, best = loss, done
        if done - best >= min(_PATIENCE, _TRIAL_ROUNDS + best):
            break
    return best + 1


def _evidence(data: Training, label: Array, offset: Array, added: Array) -> float:
    """Return the t statistic of the gain from adding to an index."""

    def loss(score: Array) -> Array:
        if data.binary:
            return np.logaddexp(0, score) - label * score
        return (label - score) ** 2

    gain: Array = data.weights * (loss(offset) - loss(offset + added))
    if data.cluster is not None:
        gain = np.bincount(data.cluster, weights=gain)
    return float(gain.sum() / (np.linalg.norm(gain - gain.mean()) + 1e-300))


class _Boosting:
    """The data of trees that start from the index `start`, and their validation `splits`."""

    def __init__(self, data: Training, y: Array, start: Array, *, rough: bool = False) -> None:
        n = len(y)
        self.splits = data.splits(7)[:1] if n > _SINGLE_HOLDOUT else data.splits(3)
        self.scale = 1.0 if data.binary else float(np.std(y - start)) or 1.0
        self.label = y if data.binary else (y - start) / self.scale
        self.offset = start if data.binary else np.zeros(n)
        self._settings = _settings(data)
        self._settings["learning_rate"] = _LONG_STEP if rough else _SHORT_STEP
        self._table = _table(data, self._settings["max_bin"], self.label, self.offset)

    def booster(self, train: Array, held_out: Array | None = None) -> Booster:
        """Return one that has grown no tree yet."""
        booster = load_lightgbm().Booster(self._settings, self._table.subset(train.tolist()))
        if held_out is not None:
            booster.add_valid(self._table.subset(held_out.tolist()), "held out")
        return booster


def passes_trial(data: Training, y: Array, start: Array) -> bool:
    """Whether a few trees from the index `start` lower the loss on one validation set.

    Most residuals are noise, and this shows it at a fraction of the cost of `boost`.
    """
    boosting = _Boosting(data, y, start)
    train, held_out = boosting.splits[0]
    booster = boosting.booster(train)
    for _ in range(_TRIAL_ROUNDS):
        booster.update()
    added = np.zeros(len(start))
    added[held_out] = _index(booster, data.x[held_out])
    return _evidence(data, boosting.label, boosting.offset, added) > 0


def boost(data: Training, y: Array, start: Array, most: int, *, rough: bool = False) -> Trees:
    """Boost from the index `start` for at most `most` rounds, with long steps if `rough`."""
    boosting = _Boosting(data, y, start, rough=rough)
    boosters = [boosting.booster(*split) for split in boosting.splits]
    rounds, added = _best_round(boosters, most, rough=rough), np.zeros(len(y))
    for booster, (_, held_out) in zip(boosters, boosting.splits, strict=True):
        added[held_out] = _index(booster, data.x[held_out], rounds)
    rows = np.concatenate([held_out for _, held_out in boosting.splits])
    evidence = _evidence(data, boosting.label, boosting.offset, added)
    return Trees(boosters, rounds, boosting.scale, rows, boosting.scale * added[rows], evidence)
