"""The named forests, whose leaf size and features per split have the least out-of-bag error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from .growing import as_frequencies
from .out_of_bag import out_of_bag_error
from .training import Predictor, Training
from .variables import coded, variables_of

if TYPE_CHECKING:
    from .conditional_trees import ConditionalForest

_TREES = 200
_CONDITIONAL_TREES = 100  # they are slower to grow, and shallow trees vary less
_TRIAL_TREES = 16
_TRIAL_NOISE = 0.3  # relative to the error, times the root of the number of rows
_LEAF_STEP = 3
_FEWEST_LEAVES = 8  # that the rows could fill, at the largest leaf tried
_SHARES = 0.4, 0.15, 0.8  # of the features, per split; the search starts from the first
_MOST_ORDERED = 12  # levels; an order of more would fit noise, so they stay dummies
_PRIOR_ROWS = 10  # at the overall mean, added to each level before the levels are ordered


def _search(error: Callable[[int, float], float], leaf: int, rows: int) -> tuple[int, float]:
    """Enlarge the leaves until the error rises, and then choose the share of features.

    A trial's error is noisy, so a difference within that noise counts as none.
    """
    error, usual, slack = cache(error), _SHARES[0], 1 + _TRIAL_NOISE / rows**0.5
    while (larger := leaf * _LEAF_STEP) * _FEWEST_LEAVES <= rows:
        if error(larger, usual) >= slack * error(leaf, usual):
            break
        leaf = larger
    best = min(_SHARES, key=partial(error, leaf))
    return leaf, best if slack * error(leaf, best) < error(leaf, usual) else usual


class _Features:
    """The variables as trees take them: in single precision, and a small category as one column."""

    def __init__(self, data: Training) -> None:
        self.columns: list[Array] = []
        for own in variables_of(data.x, data.terms):
            self.columns += [own] if len(own) < _MOST_ORDERED else list(own[:, None])
        self.is_category = np.array([len(own) > 1 for own in self.columns])
        self.centre = coded(data.x, self.columns).mean(axis=0) * ~self.is_category

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the columns, and the categories' levels, numbered through all categories."""
        values = np.ascontiguousarray(coded(x, self.columns) - self.centre, np.float32)
        codes = values[:, self.is_category].astype(int)
        return values, codes + _MOST_ORDERED * np.arange(codes.shape[1])


def _level_ranks(levels: Array, y: Array, weights: Array) -> Array:
    """Rank the levels of all categories by their mean of a centred target."""
    width = levels.shape[1]
    sums, sizes = (
        np.bincount(levels.ravel(), values.repeat(width), width * _MOST_ORDERED)
        for values in (weights * y, weights)
    )
    return (sums / (sizes + _PRIOR_ROWS)).argsort(kind="stable").argsort()


class _RandomForest:
    """Regression trees on bootstrap samples of whole clusters. Each orders the categories anew.

    scikit-learn's forests draw rows, so their out-of-bag error would reward learning a cluster's
    noise. For a 0/1 target, squared error is the Gini criterion and a leaf's mean its probability.
    """

    def __init__(self, data: Training, count: int, leaf: int, share: float) -> None:
        from sklearn import config_context
        from sklearn.tree import DecisionTreeRegressor

        self.features, self.trees = _Features(data), []
        self.mean = float(np.average(data.y, weights=data.weights))
        self.bounds = data.y.min(), data.y.max()
        (x, levels), y = self.features(data.x), (data.y - self.mean) / data.y.std()
        self.scale, per_split = data.y.std(), int(np.ceil(share * x.shape[1]))
        state = np.random.RandomState(data.seed)
        with config_context(skip_parameter_validation=True):
            for draws in _bootstrap(data, count):
                ranks = _level_ranks(levels, y, weights := draws * data.weights)
                x[:, self.features.is_category] = ranks[levels]
                tree = DecisionTreeRegressor(
                    min_samples_leaf=leaf, max_features=per_split, random_state=state
                )
                self.trees.append((tree.fit(x, y, weights, check_input=False), ranks))

    def by_tree(self, points: Array) -> Iterator[Array]:
        """Yield each tree's predictions, less the mean."""
        x, levels = self.features(points)
        for tree, ranks in self.trees:
            x[:, self.features.is_category] = ranks[levels]
            yield self.scale * tree.predict(x, check_input=False)

    def __call__(self, x: Array) -> Array:
        return np.clip(self.mean + sum(self.by_tree(x)) / len(self.trees), *self.bounds)


def _bootstrap(data: Training, count: int) -> Iterator[Array]:
    """Yield how often each row is drawn, tree by tree. Every candidate gets the same samples."""
    units = np.arange(len(data.y)) if data.cluster is None else data.cluster
    rng, size = np.random.default_rng(data.seed), units.max() + 1
    for _ in range(count):
        yield np.bincount(rng.integers(size, size=size), minlength=size)[units]


def forest(data: Training) -> Predictor:
    """Fit a tuned random forest."""
    unseen = np.array(list(_bootstrap(data, _TRIAL_TREES))) == 0

    def error(leaf: int, share: float) -> float:
        trial = _RandomForest(data, _TRIAL_TREES, leaf, share)
        own = np.array(list(trial.by_tree(data.x))) * unseen
        sums, squares, votes = (values.sum(axis=0) for values in (own, own**2, unseen))
        return out_of_bag_error(sums, squares, votes, data.y - trial.mean, data.weights)

    smallest = int(np.clip(len(data.y) ** 0.5 / 5, 2, 50))
    return _RandomForest(data, _TREES, *_search(error, smallest, len(data.y)))


def conditional_forest(data: Training) -> Predictor:
    """Fit a tuned forest of conditional inference trees."""
    from .conditional_trees import ConditionalForest

    width = len(variables_of(data.x, data.terms))

    @cache  # among few variables, several shares come to the same
    def grown(count: int, leaf: int, candidates: int) -> ConditionalForest:
        return ConditionalForest(
            count,
            candidates=candidates,
            min_split=3 * leaf - 1,
            min_leaf=leaf,
            terms=data.terms,
            random_state=data.seed,
        ).fit(data.x, data.y, as_frequencies(data.weights), data.cluster)

    def error(leaf: int, share: float) -> float:
        return grown(_TRIAL_TREES, leaf, int(np.ceil(share * width))).oob_error_

    leaf, share = _search(error, 7, len(data.y))
    return grown(_CONDITIONAL_TREES, leaf, int(np.ceil(share * width))).predict
