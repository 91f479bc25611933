"""Conditional inference trees and forests, as scikit-learn estimators."""

from __future__ import annotations

from collections import deque
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from .._types import Array
from ..errors import DataError, between, whole
from .growing import Rules, Trees, as_frequencies, grow
from .out_of_bag import out_of_bag_error
from .training import Predictor, Training
from .variables import coded, variables_of

_SUBSAMPLE = 0.632  # of the rows or groups, without replacement (Strobl et al. 2007)
_AT_ONCE = 200_000  # rows times trees, which bounds the memory
_DEEPEST = 30


class _Conditional(RegressorMixin, BaseEstimator):
    """Reads the dummies of one term as one category."""

    terms: ArrayLike | None
    min_split: float
    min_leaf: float
    max_depth: int | None

    def _read(
        self, features: ArrayLike, target: ArrayLike, weights: ArrayLike | None
    ) -> tuple[Array, Array, Array]:
        x, y = validate_data(self, features, target, y_numeric=True, dtype=float)
        weights = np.ones(len(y)) if weights is None else np.asarray(weights, float)
        if weights.shape != y.shape or not (weights.min() >= 0 and weights.any()):
            raise DataError("sample_weight needs a number per row: none negative, not all zero.")
        terms = np.arange(x.shape[1]) if self.terms is None else np.asarray(self.terms)
        if terms.shape != x.shape[1:]:
            raise DataError(f"terms must have one label for each of the {x.shape[1]} columns.")
        self.columns_ = variables_of(x, terms)
        self.levels_ = np.array([(len(own) + 1) * (len(own) > 1) for own in self.columns_])
        return coded(x, self.columns_), y.astype(float), weights

    def _new(self, x: ArrayLike) -> Array:
        check_is_fitted(self)
        return coded(validate_data(self, x, reset=False, dtype=float), self.columns_)

    def _rules(self, alpha: float, candidates: int | None = None) -> Rules:
        return Rules(
            alpha=1.0 if alpha == 1 else between("alpha", alpha, 0, 1),
            min_split=between("min_split", self.min_split, 0, np.inf),
            min_leaf=between("min_leaf", self.min_leaf, 0, np.inf),
            max_depth=_DEEPEST if self.max_depth is None else whole("max_depth", self.max_depth, 1),
            candidates=candidates,
        )


class ConditionalTree(_Conditional):
    """A regression tree that splits while a permutation test rejects independence.

    Hothorn, Hornik and Zeileis (2006), with the defaults of R's ``partykit::ctree``. Weights count
    as frequencies. Categories are cut in the order of their means.

    Parameters
    ----------
    alpha : float
        The level of a node's test, adjusted for the number of variables.
    min_split, min_leaf : float
        The least weight of a node that is split, and of its children.
    max_depth : int, optional
    terms : array, optional
        A label per column; dummies with the same label are one category. A model sets this.

    Attributes
    ----------
    tree_ : Trees
        With each node's ``variable``, ``threshold``, ``mean``, ``weight`` and ``pvalue``.
    """

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        min_split: float = 20,
        min_leaf: float = 7,
        max_depth: int | None = None,
        terms: ArrayLike | None = None,
    ) -> None:
        self.alpha, self.min_split, self.min_leaf = alpha, min_split, min_leaf
        self.max_depth, self.terms = max_depth, terms

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Grow the tree."""
        x, y, weights = self._read(X, y, sample_weight)
        everyone, rules = np.ones((1, len(y)), bool), self._rules(self.alpha)
        self.tree_ = grow(x, self.levels_, y, weights, everyone, rules, np.random.default_rng(0))
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the mean of each row's leaf."""
        x = self._new(X)
        return _means(self.tree_, 1, x, self.levels_, _DEEPEST + 1)


class ConditionalForest(_Conditional):
    """The mean of conditional inference trees, each grown on a subsample without a stopping test.

    Parameters
    ----------
    n_trees : int
    candidates : int, optional
        The variables that a node tests, drawn at random. By default a third of them, or their
        square root if that is more.
    max_depth : int, optional
        By default the depth with the least out-of-bag error.
    min_split, min_leaf, terms
        As in :class:`ConditionalTree`.
    random_state : int, optional

    Attributes
    ----------
    depth_ : int
        The depth at which the trees are cut.
    oob_error_ : float
        The out-of-bag mean squared error, less the part that more trees would remove.
    """

    def __init__(
        self,
        n_trees: int = 200,
        *,
        candidates: int | None = None,
        max_depth: int | None = None,
        min_split: float = 20,
        min_leaf: float = 7,
        terms: ArrayLike | None = None,
        random_state: int | None = None,
    ) -> None:
        self.n_trees, self.candidates, self.max_depth = n_trees, candidates, max_depth
        self.min_split, self.min_leaf = min_split, min_leaf
        self.terms, self.random_state = terms, random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Grow the trees. The observations of one of `groups` are drawn together."""
        x, y, weights = self._read(X, y, sample_weight)
        rng, width = np.random.default_rng(self.random_state), x.shape[1]
        usual = int(np.ceil(max(width / 3, width**0.5)))
        given = usual if self.candidates is None else self.candidates
        rules = self._rules(1.0, whole("candidates", given, 1))
        units = np.arange(len(y)) if groups is None else np.unique(groups, return_inverse=True)[1]
        drawable = np.unique(units[weights > 0])
        total, batch = whole("n_trees", self.n_trees, 1), max(_AT_ONCE // len(y), 1)
        self.batches_: list[tuple[Trees, int]] = []
        powers, votes = np.zeros((2, _DEEPEST + 1, len(y))), np.zeros(len(y))
        for count in np.diff([*range(0, total, batch), total]):
            size = int(np.ceil(_SUBSAMPLE * len(drawable)))
            drawn = [rng.choice(drawable, size, replace=False) for _ in range(count)]
            samples = np.array([np.isin(units, own) for own in drawn])
            trees = grow(x, self.levels_, y, weights, samples, rules, rng)
            self.batches_.append((trees, int(count)))
            powers += self._out_of_bag(trees, x, ~samples)
            votes += (~samples).sum(axis=0)
        sums, squares = powers
        errors = (sums / np.maximum(votes, 1) - y) ** 2 @ (weights * (votes > 0))
        self.depth_ = self.max_depth or 1 + int(errors[1:].argmin())
        cut = min(self.depth_, _DEEPEST)
        self.oob_error_ = out_of_bag_error(sums[cut], squares[cut], votes, y, weights)
        return self

    def _out_of_bag(self, trees: Trees, x: Array, unseen: Array) -> Array:
        """Sum, by depth and row, the out-of-bag predictions and their squares."""
        roots, rows = np.nonzero(unseen)
        sums = np.zeros((2, _DEEPEST + 1, len(x)))
        for depth, nodes in enumerate(trees.descend(x, self.levels_, rows, roots)):
            means = trees.mean[nodes]
            sums[0, depth:] = np.bincount(rows, means, len(x))
            sums[1, depth:] = np.bincount(rows, means**2, len(x))
        return sums

    def predict(self, X: ArrayLike) -> Array:
        """Return the mean over the trees."""
        x = self._new(X)
        sums = [n * _means(trees, n, x, self.levels_, self.depth_) for trees, n in self.batches_]
        return np.sum(sums, axis=0) / self.n_trees


def _means(trees: Trees, count: int, x: Array, levels: Array, depth: int) -> Array:
    """Return the mean prediction of `count` trees that are cut at some depth."""
    out = []
    for part in np.array_split(x, -(-len(x) * count // _AT_ONCE)):
        roots, rows = np.indices((count, len(part))).reshape(2, -1)
        (nodes,) = deque(islice(trees.descend(part, levels, rows, roots), depth + 1), maxlen=1)
        out.append(trees.mean[nodes].reshape(count, -1).mean(axis=0))
    return np.concatenate(out)


def fit_conditional(estimator: ConditionalTree | ConditionalForest, data: Training) -> Predictor:
    """Fit a clone, which is told the terms, the clusters and the seed."""
    estimator, more = clone(estimator).set_params(terms=data.terms), {}
    if isinstance(estimator, ConditionalForest):
        more = {"groups": data.cluster}
        if estimator.random_state is None:
            estimator.set_params(random_state=data.seed)
    return estimator.fit(data.x, data.y, as_frequencies(data.weights), **more).predict
