"""First steps: how each generates its regressor, and how its error is corrected."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.step import Key
from ..design.sample import GeneratedTerm, Sample
from ..inference.sampling import Sampling
from ..inference.solve import solve
from ..learners.named import Chosen, Wish, is_default
from ..learners.training import Learner
from ..nuisance.declaration import Nuisance
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import as_rows
from .autoencoder import Autoencoder
from .own_embedding import OwnEmbedding, own_embedding
from .recalibrate import Recalibration, recalibration


class Context(Protocol):
    """What a first step may ask of the three-step estimator."""

    store: NuisanceStore
    split: int

    def representer(
        self, name: str, fold: int, features: Array, g: Array, derivative: Array, curvature: Array
    ) -> Array:
        """Solve ``E[curvature * a * c] = E[derivative * c]`` outside a fold; return a within it."""

    def training_fit(self, name: str, fold: int) -> Array:
        """Predict every row as the Riesz problem of a fold sees it."""


def _own_fit(g: Array, sample: Sample) -> Array:
    return g


@dataclass(frozen=True, eq=False)
class FirstStep:
    """A function g(z), fitted by a learner, from which a regressor is generated.

    This is equation (2.1) of Escanciano and Pérez-Izquierdo (2026).

    Parameters
    ----------
    target : array, shape (n,)
    features : array, shape (n, k)
    regressor : callable, optional
        ``regressor(g, sample)`` gives the generated regressor, row by row; by default g itself.
    error : callable, optional
        ``error(g, sample)`` has mean zero given the features at the true g, and may jump; by
        default ``target - g``. The learner must solve this condition: for a median, pass
        ``0.5 - (target <= g)`` and a quantile learner.
    rows : array of bool, optional
        The observations that have the target.
    """

    target: ArrayLike
    features: ArrayLike
    _: KW_ONLY
    regressor: Callable[[Array, Sample], Array] = _own_fit
    error: Callable[[Array, Sample], Array] | None = None
    rows: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class ParametricStep:
    """A first step with finitely many coefficients (Remark 4.3 of the same paper).

    Parameters
    ----------
    moment : callable
        ``moment(coefs, sample)`` is its estimating equation, shape (n, q).
    regressor : callable
        ``regressor(coefs, sample)`` gives the generated regressor, shape (n,).
    start : array
        Starting values, one per coefficient.
    """

    moment: Callable[[Array, Sample], Array]
    regressor: Callable[[Array, Sample], Array]
    start: ArrayLike


class Stage:
    """A first step at work."""

    dim = 1
    nuisance: Nuisance | None = None
    learn: Learner | None = None  # replaces the learner of that nuisance

    def values(self, store: NuisanceStore, key: Key) -> Array:
        """Return the generated regressor of every row, shape (n, dim)."""
        raise NotImplementedError

    def correction(self, context: Context, key: Key, fold: int, slopes: Array) -> Array:
        """Return the first-step term for the rows of a fold, whose fit the key is.

        `slopes` (n x dim x q) is the derivative of the moment in the regressor, on the other rows.
        """
        raise NotImplementedError

    def recalibrated(self, store: NuisanceStore, key: Key, predicted: Array) -> Stage:
        """Return this stage, recalibrated if `predicted` is far off outside the key's fold."""
        return self

    def own_learner(self, wish: Wish) -> Chosen | None:
        """Adapt what the user gave for this step, unless that is an ordinary learner's job."""
        return None


class _Regression(Stage):
    calibration: Recalibration | None = None

    def __init__(
        self,
        spec: FirstStep,
        sample: Sample,
        terms: Sequence[int] | None = None,
        *,
        logit: bool = False,
    ) -> None:
        self.spec, self.sample, self.logit = spec, sample, logit
        self.nuisance = Nuisance(
            spec.target, spec.features, rows=spec.rows, terms=terms, use="plain"
        )
        example = np.full(sample.nobs, np.nanmean(np.asarray(spec.target, float)))
        as_rows("What regressor() returns", spec.regressor(example, sample), sample.nobs)

    def values(self, store: NuisanceStore, key: Key) -> Array:
        g = self._calibrated(store, key, store.predict(key))
        return np.reshape(self.spec.regressor(g, self.sample), (-1, 1))

    def _calibrated(self, store: NuisanceStore, key: Key, g: Array) -> Array:
        return (
            g if self.calibration is None else self.calibration(g, store.steps[key.name].features)
        )

    def recalibrated(self, store: NuisanceStore, key: Key, predicted: Array) -> Stage:
        if self.spec.error is not None or key.name in store.given:  # it may not be a mean
            return self
        data, rows = store.training(key)
        stage = copy.copy(self)
        stage.calibration = recalibration(data, predicted[rows])
        return self if stage.calibration is None else stage

    def correction(self, context: Context, key: Key, fold: int, slopes: Array) -> Array:
        store, spec = context.store, self.spec
        sample, step = self.sample, store.steps[key.name]
        seen = np.ones(sample.nobs, bool) if step.rows is None else step.rows
        held_out = store.splits.rows(key.split, key.excluded)
        g = self._calibrated(store, key, context.training_fit(key.name, fold))
        noise = np.std((step.target - g)[seen]) + 1e-12

        def error(g: Array) -> Array:
            return np.where(
                seen, step.target - g if spec.error is None else spec.error(g, sample), 0
            )

        def derivative(function: Callable[[Array], Array], width: float) -> Array:
            return (np.ravel(function(g + width)) - np.ravel(function(g - width))) / (2 * width)

        # A wide step, as for a density, since the error may jump.
        curvature = -derivative(error, noise * sample.nobs**-0.2)
        pull = slopes[:, 0] * derivative(lambda g: spec.regressor(g, sample), 1e-6 * noise)[:, None]
        # The part that moves with the first step's own error has mean zero given the features,
        # so it is only noise. The paper's closed forms drop it too.
        powers = np.vander((g - g.mean()) / (g.std() + 1e-300), 3)
        terms = np.hstack([error(g)[:, None] * powers, powers])
        root = np.sqrt(_shares(self.sample, held_out))[:, None]
        pull -= terms[:, :3] @ np.linalg.lstsq(terms * root, pull * root, rcond=None)[0][:3]
        # A classifier moves its log-odds, so its representer is a projection with these weights.
        weight = (g * (1 - g)).clip(1e-3) if self.logit else np.ones(len(g))
        weight = weight * np.sign(curvature.sum())
        alpha = context.representer(
            key.name, fold, step.features, g, pull * weight[:, None], curvature * weight
        )
        own = store.splits.folds(key.split) == fold
        return alpha * error(self._calibrated(store, key, store.predict(key)))[own, None]


class _Parametric(Stage):
    def __init__(self, spec: ParametricStep, sample: Sample) -> None:
        self.spec, self.start = spec, np.array(spec.start, float).ravel()
        self.sample, self._fits = sample, dict[Key, tuple[Array, Array]]()
        self.names = [f"first-step coefficient {k}" for k in range(len(self.start))]
        for hook in ("moment", "regressor"):
            as_rows(f"What {hook}() returns", getattr(spec, hook)(self.start, sample), sample.nobs)

    def _moment(self, sample: Sample, coefs: Array) -> Array:
        return np.reshape(self.spec.moment(coefs, sample), (sample.nobs, -1))

    def _fit(self, store: NuisanceStore, key: Key) -> tuple[Array, Array]:
        """Return the coefficients, and the matrix that turns moments into their influence."""
        if key not in self._fits:
            sample = self.sample.take(~store.splits.rows(key.split, key.excluded))
            found = solve(
                partial(self._moment, sample), self.start, Sampling(sample.weights), self.names
            )
            matrix = np.linalg.lstsq(
                self._moment(sample, found.params), found.influence, rcond=None
            )[0]
            self._fits[key] = found.params, matrix
        return self._fits[key]

    def values(self, store: NuisanceStore, key: Key) -> Array:
        return np.reshape(self.spec.regressor(self._fit(store, key)[0], self.sample), (-1, 1))

    def correction(self, context: Context, key: Key, fold: int, slopes: Array) -> Array:
        from scipy.optimize import approx_fprime

        store = context.store
        (coefs, matrix), held_out = (
            self._fit(store, key),
            store.splits.rows(key.split, key.excluded),
        )
        pull = slopes[:, 0] * _shares(self.sample, held_out)[:, None]
        steps = 1e-6 * np.abs(coefs) + 1e-9
        alpha = approx_fprime(
            coefs, lambda c: np.ravel(self.spec.regressor(c, self.sample)) @ pull, steps
        )
        own = store.splits.folds(key.split) == fold
        return self._moment(self.sample.take(own), coefs) @ matrix @ np.atleast_2d(alpha).T


class _Embedding(Stage):
    def __init__(self, term: GeneratedTerm, sample: Sample) -> None:
        self.dim, self.features, self.sample = term.dim, term.features, sample
        rank = np.arange(len(term.features)) + 2.0  # the learner ignores its target
        self.nuisance, self.learn = Nuisance(rank, term.features), partial(Autoencoder, term.dim)

    def own_learner(self, wish: Wish) -> Chosen | None:
        return None if is_default(wish) else own_embedding(wish, self.dim)

    def values(self, store: NuisanceStore, key: Key) -> Array:
        network = cast(Autoencoder | OwnEmbedding, store.models(key)[0])
        return network.codes(self.features)

    def correction(self, context: Context, key: Key, fold: int, slopes: Array) -> Array:
        store = context.store
        network = cast(Autoencoder | OwnEmbedding, store.models(key)[0])
        held_out = store.splits.rows(key.split, key.excluded)
        pulls = np.moveaxis(slopes * _shares(self.sample, held_out)[:, None, None], 2, 0)
        alpha = np.column_stack([network.code_gradient(self.features, pull) for pull in pulls])
        return network.influence(self.features[store.splits.folds(key.split) == fold]) @ alpha


def _shares(sample: Sample, held_out: Array) -> Array:
    weights = sample.weights * ~held_out
    return weights / weights.sum()


def _residual(target: Array, g: Array, sample: Sample) -> Array:
    return target - g


def _filled(target: Array, g: Array, sample: Sample) -> Array:
    return np.where(np.isnan(target), g, target)


def make_stage(spec: GeneratedTerm | FirstStep | ParametricStep, sample: Sample) -> Stage:
    """Put a generated term of the formula, or a subclass's first step, to work."""
    if isinstance(spec, ParametricStep):
        return _Parametric(spec, sample)
    if isinstance(spec, FirstStep):
        return _Regression(spec, sample)
    if spec.kind == "embedding":
        return _Embedding(spec, sample)
    target = np.asarray(spec.target)
    regressors: dict[str, Callable[[Array, Sample], Array]] = {
        "residual": partial(_residual, target),
        "imputed": partial(_filled, target),
    }
    rows = ~np.isnan(target) if spec.kind == "imputed" else None
    step = FirstStep(
        target, spec.features, regressor=regressors.get(spec.kind, _own_fit), rows=rows
    )
    return _Regression(step, sample, spec.columns.groups, logit=spec.kind == "propensity")
