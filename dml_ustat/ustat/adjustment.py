"""Make a pair moment orthogonal: Lemma 1 of Escanciano and Terschuur (2025)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.step import Step
from ..errors import EstimationError
from ..inference.sampling import Sampling
from ..learners.auto.basis import AdditiveBasis
from ..learners.training import Training
from ..learners.whiten import whitening
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from .blocks import Block, PairMeans, Side

Linearization = Callable[[Array, Side, Side], Mapping[str, tuple[ArrayLike, ArrayLike]]]


@dataclass(frozen=True)
class Adjustment:
    """The adjustment terms that follow from a model's `linearization`."""

    linearization: Linearization
    store: NuisanceStore

    def slopes(self, params: Array, i: Side, j: Side) -> dict[str, list[Array]]:
        """Return the derivatives in each side's predictions, as (m, 1) or (m, q) arrays."""
        out = {}
        for name, pair in self.linearization(params, i, j).items():
            step = self.store.steps.get(name)
            if (
                step is None
                or step.rows is not None
                or step.target.ndim != 1
                or "target" in step.computed
                or len(pair) != 2
            ):
                raise EstimationError(
                    f"linearization() names {name!r}. It must give two derivatives for a nuisance "
                    "whose target is one column, fitted on all rows."
                )
            out[name] = [_by_pair(slope, len(i.rows)) for slope in pair]
        return out

    def add_to(self, values: Array, params: Array, i: Side, j: Side) -> Array:
        """Adjust the moment of some pairs for a nonparametric first step (case i)."""
        for name, slopes in self.slopes(params, i, j).items():
            for side, slope in zip((i, j), slopes, strict=True):
                residual = self.store.steps[name].target[side.rows] - side.fitted[name]
                values = values + slope * residual[:, None]
        return values

    def projected(
        self, fitted: Fitted, means: PairMeans, *, additive: bool
    ) -> Callable[[Array], Array]:
        """Return each row's adjustment for a linear or additive first step (case ii)."""
        survey = Sampling(self.store.sample.weights)
        root = np.sqrt(survey.weights)[:, None]

        @cache
        def basis(name: str) -> Array:
            x = _span(self.store.steps[name], additive=additive)
            return x @ whitening(x, survey.weights) * root / np.sqrt(len(x))

        def adjustment(params: Array) -> Array:
            def own_slope(name: str, i: Side, j: Side) -> Array:
                return (self.slopes(params, i, j)[name][0] + self.slopes(params, j, i)[name][1]) / 2

            total, any_side = np.zeros(1), means.blocks[0].side
            for name in self.slopes(params, any_side, any_side):
                function = partial(own_slope, name)
                slope = means(partial(Block.batched_sums, function=function, symmetrise=False))
                projection = basis(name) @ (basis(name).T @ (slope * root)) / root
                term = projection * (self.store.steps[name].target - fitted[name])[:, None]
                total = total + term + survey.mean(term)
            return total

        return adjustment


def _by_pair(slope: ArrayLike, count: int) -> Array:
    values = np.asarray(slope, float)
    return (values if values.ndim == 2 else values.reshape(-1, 1)) * np.ones((count, 1))


def _span(step: Step, *, additive: bool) -> Array:
    """Return standardised columns that span what a restricted first step can fit."""
    x = step.features
    if additive:
        terms = np.arange(x.shape[1]) if step.terms is None else np.array(step.terms)
        everyone = Training(x, step.target, np.ones(len(x)), None, terms, binary=False, seed=0)
        x = AdditiveBasis(everyone)(x)
    return np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)])
