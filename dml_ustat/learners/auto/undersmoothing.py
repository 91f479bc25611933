"""Fit what a learner left, more closely than validation would.

A fit that is tuned for prediction shrinks what it cannot be sure of. In a doubly robust score that
error meets the propensity's and becomes bias, whereas noise averages out. So undersmoothing pays
(McClean, Balakrishnan, Kennedy and Wasserman 2024). Its size follows the number of independent
observations, so that its noise widens an interval by a few percent, and by less in large samples.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._types import Array
from ...inference.sampling import Sampling
from ..shared_points import evaluated
from ..training import Predictor, Training, fit
from .gram import Gram
from .trees import randomised_trees

# A cosine for so many units, up to a limit: first in a small sample, then in a large one.
_DENSE, _SPARSE = (10, 128), (64, 256)
_COLUMNS_PER_COSINE = 5
_FREQUENCY = 0.8  # of the first cosine, in radians per unit of a normal score
_STEEPEST = 1 / 4  # growth of the frequencies; in fewer dimensions they would only fit noise
_QUANTILES = 65  # between which normal scores are interpolated
_RIDGE = 7.0  # worth about 20 observations
_EVEN_SHARE = 0.25  # of the draws of columns, which go to all alike
_CHUNK, _HELD_ROWS = 2_000, 20_000
# Trees adapt to steps and to many columns, but cost far more than the cosines.
_UNITS_FOR_TREES, _UNITS_PER_ROUND, _MOST_ROUNDS = 1_800, 50, 16
_UNITS_PER_LEAF, _MOST_LEAVES = 100, 31
_RATE = 0.4


def undersmoothed(residuals: Training, fitted: Array, *, rough: bool = False) -> Predictor:
    """Regress the `residuals` of some `fitted` values on cosines.

    Randomised trees follow in a large sample, or if the fit was `rough`: it found steps.
    """
    units = int(Sampling(residuals.weights, residuals.cluster).effective_size())
    count = max(1, *(min(units // each, most) for each, most in (_DENSE, _SPARSE)))
    scores = residuals.once(_NormalScores)
    z = residuals.once(scores)
    cosines = _Fourier.drawn(_relevance(z, fitted), count, residuals.seed)
    scored = replace(residuals, x=z)
    series = _ridge(cosines, scored, _RIDGE * len(z) / max(units, 1))
    leaves = min(units // _UNITS_PER_LEAF, _MOST_LEAVES)
    if leaves < 2 or not (rough or units >= _UNITS_FOR_TREES):
        return lambda x: series(evaluated(scores, x))
    rounds = min(units // _UNITS_PER_ROUND, _MOST_ROUNDS)
    left = replace(residuals, y=residuals.y - scored.fitted(series))
    trees = fit(lambda data: randomised_trees(data, rounds, leaves, _RATE), left)
    return lambda x: series(evaluated(scores, x)) + trees(x)


class _NormalScores:
    """Turns each column into the normal quantile of its rank, so that skewness does not matter."""

    def __init__(self, x: Array) -> None:
        places = np.linspace(0, len(x) - 1, _QUANTILES).astype(int)
        self._tables = []
        for column in x.T:
            marks = np.sort(column)[places]
            knots, first, count = np.unique(marks, return_index=True, return_counts=True)
            self._tables.append((knots, ndtri((first + count / 2) / _QUANTILES)))

    def __call__(self, x: Array) -> Array:
        """Score any rows. Beyond the training range the scores are constant."""
        pairs = zip(x.T, self._tables, strict=True)
        return np.transpose([np.interp(column, *table) for column, table in pairs])


@dataclass(frozen=True)
class _Fourier:
    """Cosines of random sums of a few columns: the Fourier features of Rahimi and Recht (2007)."""

    slopes: Array
    phases: Array

    @classmethod
    def drawn(cls, shares: Array, count: int, seed: int) -> _Fourier:
        """Draw `count` of them, from columns that have these probabilities."""
        rng, shape = np.random.default_rng(seed), (_COLUMNS_PER_COSINE, count)
        columns, slopes = rng.choice(len(shares), shape, p=shares), np.zeros((len(shares), count))
        np.add.at(slopes, (columns, np.arange(count)), rng.normal(size=shape))
        # In d dimensions, the k-th term of a series has a frequency of the order k^(1/d).
        growth = min(float(shares @ shares), _STEEPEST)  # 1 / the effective number of columns
        frequencies = _FREQUENCY * np.arange(1, count + 1) ** growth
        slopes *= frequencies / np.linalg.norm(slopes, axis=0)
        return cls(slopes, rng.uniform(0, 2 * np.pi, count))

    def __call__(self, z: Array) -> Array:
        """Evaluate them, in single precision, whose cosine is far quicker."""
        angles = z @ self.slopes
        angles += self.phases
        single = angles.astype(np.float32)
        return np.cos(single, out=single)


def _relevance(z: Array, fitted: Array) -> Array:
    """Return shares that follow the covariance of a fit with each column and with its square."""
    centred, squares = fitted - fitted.mean(), z**2
    strength = np.hypot(centred @ z, centred @ squares / np.sqrt(2))
    shares = (1 - _EVEN_SHARE) * strength / (strength.sum() + 1e-300) + _EVEN_SHARE / len(strength)
    return shares / shares.sum()


def _ridge(cosines: _Fourier, data: Training, penalty: float) -> Predictor:
    """Fit a ridge regression on the cosines, which are held for all rows only if those are few."""
    mean, count = data.weights @ data.y / len(data.y), len(cosines.phases)
    gram, moment = Gram(np.zeros((count, count)), np.zeros(count), 0.0), np.zeros(count)
    blocks: Iterable[Array] = map(cosines, _chunks(data.x))
    if are_held := len(data.y) <= _HELD_ROWS:
        blocks = list(blocks)
    for features, y, weights in zip(blocks, _chunks(data.y), _chunks(data.weights), strict=True):
        gram += Gram.of(features, weights)
        moment += np.einsum("i,ij->j", weights * (y - mean), features)
    slopes = np.linalg.solve(gram.centred + penalty * np.eye(count), moment)
    intercept = mean - gram.centre @ slopes

    def combined(blocks: Iterable[Array]) -> Array:
        return intercept + np.concatenate([np.einsum("ij,j->i", own, slopes) for own in blocks])

    def predict(z: Array) -> Array:
        return combined(map(cosines, _chunks(z)))

    if are_held:
        data.note_fitted(predict, combined(blocks))
    return predict


def _chunks(values: Array) -> list[Array]:
    return np.array_split(values, len(values) // _CHUNK + 1)
