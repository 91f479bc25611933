"""The additive learner: dummies and curves with one shrinkage per term."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ..._types import Array
from ...inference.weighted import weighted_sd
from ..training import Training, warn_unconverged
from .basis import AdditiveBasis
from .boxes import pick
from .candidates import Box
from .columns import side_by_side
from .gram import Gram
from .shrinkage import Shrunk, fit_shrunk
from .trees import tree_boxes

_MOST_CELLS = 2e7  # of the basis; beyond it a random subset of the rows is used
_CHUNK = 4_000
_BOX_ROWS = 10_000  # boxes are sought among so many
_SIGNAL = 4.0  # the chi-squared of a shrunken fit, below which it has found nothing


class Additive:
    """An additive fit on the identity, logit or shifted-log scale.

    A skewed positive outcome is fitted in logs, which is far less noisy. The exponential of that
    fit misses the mean wherever the noise differs across groups, so a second fit models the gap.
    With `interactions`, it also takes the products and the boxes that the data support, and
    `may_be_rough` tells whether trees have anything to go on. The `leftover` of another fit is
    mostly noise, so it is searched for boxes only if its curves or products find something.
    """

    def __init__(
        self,
        data: Training,
        *,
        interactions: bool = False,
        logs: bool = True,
        leftover: bool = False,
        floor: float | None = None,
    ) -> None:
        if len(data.y) > (most := _most_rows(data)):
            data = data.take(data.thinned(most))
        self.binary, self._floor, self._leftover = data.binary, floor, leftover
        self.basis = AdditiveBasis(data)
        z = self.basis.of(data)
        gram = None if data.binary else Gram.of(z, data.weights)  # a logit's changes with its fit
        self.shift = _log_shift(z, data, gram) if logs and gram else None
        y = data.y if self.shift is None else _log(data.y, self.shift)
        self.fit = self._solve(data, z, y, gram, None)
        if interactions:
            z, gram = self._add_interactions(replace(data, y=y), z, gram)
        if not self.fit.converged:
            warn_unconverged("The additive logit")
        if not self.binary:
            residual = y - self._mean(z)
            self.basis.extend_lines(self.fit.slopes, data.weights @ residual**2 / len(y) ** 2)
        if self.shift is not None:
            self._fit_gap(data, z, y, gram, self.shift)
        data.note_fitted(self, self._level(z))

    def _add_interactions(
        self, data: Training, z: Array, gram: Gram | None
    ) -> tuple[Array, Gram | None]:
        """Refit with products and boxes, then with more products if those gained much."""
        residual = data.y - self._mean(z)
        for turn in range(2):
            added, is_clear = self.basis.add_interactions(z, data.weights * residual)
            if not turn and (not self._leftover or is_clear or self._has_signal(data, residual)):
                boxes = self.basis.add_boxes(data.x, self._boxes(data, z, gram))
                added = side_by_side([added, boxes])
            if not added.size:
                break
            z = side_by_side([z, added])
            gram = gram and gram.widened(z, data.weights)
            self.fit = self._solve(data, z, data.y, gram, self.fit)
            before, residual = residual, data.y - self._mean(z)
            if data.weights @ residual**2 > 0.95 * data.weights @ before**2:
                break
        self.may_be_rough = len(z) > _BOX_ROWS or bool(self.basis.columns.boxes)
        return z, gram

    @staticmethod
    def _has_signal(data: Training, residual: Array) -> bool:
        """Whether anything is left of the fit after its shrinkage."""
        explained = weighted_sd(data.y - residual, data.weights) ** 2
        return bool(len(residual) * explained > _SIGNAL * np.mean(data.weights * residual**2))

    def _fit_gap(
        self, data: Training, z: Array, logs: Array, gram: Gram | None, shift: float
    ) -> None:
        """Fit the ratio of the target's mean to the exponential of the fit in `logs`."""
        self.bounds = logs.min(), logs.max()
        index = self._mean(z).clip(*self.bounds)
        ratio = (data.y + shift) / np.exp(index)
        self.scale = data.weights @ ratio / len(logs)
        prior = self.basis.prior
        doubt = replace(prior, inclusion=prior.inclusion / 10, kind=np.full(len(prior.kind), -1))
        gap = ratio / self.scale - (logs - index)
        self.gap = fit_shrunk(z, gap, data.weights, data.cluster, doubt, known=gram)
        self.scale *= data.weights @ (data.y + shift) / (data.weights @ (self._level(z) + shift))

    def _solve(
        self, data: Training, z: Array, y: Array, gram: Gram | None, start: Shrunk | None
    ) -> Shrunk:
        return fit_shrunk(
            z, y, data.weights, data.cluster, self.basis.prior,
            binary=self.binary, start=start, floor=self._floor, known=gram,
        )  # fmt: skip

    def _boxes(self, data: Training, z: Array, gram: Gram | None) -> list[Box]:
        """Return the boxes of some small trees that add to the present fit."""
        if len(data.y) > _BOX_ROWS:
            rows = data.thinned(_BOX_ROWS)
            data, z, gram = data.take(rows), z[rows], None
        boxes = tree_boxes(data)
        if not boxes or not self.fit.variance.any():
            return []
        fitted = self._mean(z)
        y, weights, noise = data.y, data.weights, data.weights @ (data.y - fitted) ** 2 / len(z)
        if self.binary:
            spread = np.maximum(fitted * (1 - fitted), 0.01)
            y, weights, noise = logit(fitted) + (y - fitted) / spread, weights * spread, 1
        # Linear terms are hardly shrunk here, or a box would win by standing in for weak ones.
        ridge, linear = noise / self.fit.variance + 1e-6, self.basis.linear
        ridge[:linear] = np.minimum(ridge[:linear], 0.05 * weights.sum())
        return pick(boxes, data.x, z, y, weights, ridge, gram)

    def _mean(self, z: Array) -> Array:
        index = self.fit.intercept + z @ self.fit.slopes
        return expit(index.clip(-15, 15)) if self.binary else index

    def _level(self, z: Array) -> Array:
        if self.shift is None:
            return self._mean(z)
        gap = np.maximum(self.gap.intercept + z @ self.gap.slopes, 0.3)
        return self.scale * np.exp(self._mean(z).clip(*self.bounds)) * gap - self.shift

    def __call__(self, x: Array) -> Array:
        """Predict the conditional mean."""
        if len(x) <= _CHUNK:
            return self._level(self.basis(x))
        return np.concatenate([self(x[at : at + _CHUNK]) for at in range(0, len(x), _CHUNK)])


def _most_rows(data: Training) -> int:
    """Return the number of rows beyond which the fit takes a random subset."""
    width = data.x.shape[1] + 12 * min(len(set(data.terms)), 25)  # about that of the basis
    return int(max(_MOST_CELLS / width, 5e4))


def _log(y: Array, shift: float) -> Array:
    """Take logs, with stray low values raised so that they do not become outliers."""
    low, middle = np.quantile(y + shift, [0.16, 0.5])
    return np.log(np.maximum(y + shift, middle * (low / middle) ** 4))


def _log_shift(z: Array, data: Training, gram: Gram) -> float | None:
    """Return the c for which log(y + c) has the best Box-Cox likelihood, or None for y itself."""
    y = data.y
    low, middle = np.quantile(y, [0.05, 0.5])
    if low < 0 or middle <= low or np.mean((y - y.mean()) ** 3) < 0.3 * y.std() ** 3:
        return None
    shifts = [c * middle for c in (0, 0.1, 0.3, 1) if y.min() + c * middle > 0]
    targets = np.column_stack([y, *(np.log(y + c) for c in shifts)])
    targets -= targets.mean(axis=0)
    products = z.T @ z if data.weighted else gram.raw
    slopes = np.linalg.solve(products + np.eye(z.shape[1]), z.T @ targets)
    loss = np.log(((targets - z @ slopes) ** 2).mean(axis=0)) / 2
    loss[1:] += [np.log(y + c).mean() for c in shifts]
    return [None, *shifts][int(loss.argmin())]
