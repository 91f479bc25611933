"""The estimators of one cell's effect: cross-fitted, adjusted by regression, or parametric."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..design.sample import Sample
from ..learners.quadratic import Quadratic
from .cells import Cell, Contrast
from .effect import Effect
from .first_steps import LeastSquares, Logit, adjustment_basis

_LEAST_PROPENSITY = 1e-6  # so that the comparisons' weights never all vanish


@dataclass(frozen=True)
class Names:
    """A cell's nuisances. The outcome regressions are those of its contrasts, in their order."""

    propensity: str = ""
    others: tuple[str, ...] = ()
    cohort: tuple[str, ...] = ()  # only cross-sections regress within the cohort


@dataclass
class Diagnosis:
    """What the summary says of a cell. Unlike the effect, it holds nothing by observation."""

    method: str
    clipped: bool = False
    imbalance: list[float] = field(default_factory=list)  # in standard deviations, if adjusted


@dataclass
class CellEstimate:
    """An effect, and how it was estimated."""

    effect: Effect
    diagnosis: Diagnosis


class _Group(NamedTuple):
    """A group whose mean is standardised to the controls of the cohort."""

    rows: Array
    values: Array
    sign: int
    is_cohort: bool
    contrast: int


def _groups(contrasts: list[Contrast]) -> Iterator[_Group]:
    for k, part in enumerate(contrasts):
        for rows, side in ((part.cohort, 1), (part.others, -1)):
            own = np.flatnonzero(rows)
            yield _Group(own, part.values[own], side * part.sign, side > 0, k)


def _odds(propensity: Array, trim: float) -> Array:
    p = propensity.clip(_LEAST_PROPENSITY, 1 - max(trim, _LEAST_PROPENSITY))
    return p / (1 - p)


def difference_of_means(cell: Cell, sample: Sample) -> CellEstimate:
    """Estimate the effect without controls."""
    effect = Effect(sample.weights)
    for group in _groups(cell.contrasts(sample)):
        effect.add_mean(group.rows, group.sign * group.values)
    return CellEstimate(effect, Diagnosis("difference of means"))


def doubly_robust(
    cell: Cell, sample: Sample, fitted: Mapping[str, Array], names: Names, trim: float
) -> CellEstimate:
    """Estimate it by the score of Sant'Anna and Zhao (2020), at cross-fitted nuisances."""
    effect, propensity = Effect(sample.weights), fitted[names.propensity]
    cohort, others = map(np.flatnonzero, cell.seen(sample))
    for rows, values, sign, is_cohort, k in _groups(cell.contrasts(sample)):
        if is_cohort and not names.cohort:
            effect.add_mean(rows, sign * values)
            continue
        regression = fitted[(names.cohort if is_cohort else names.others)[k]]
        odds = 1.0 if is_cohort else _odds(propensity[rows], trim)
        effect.add_mean(cohort, sign * regression[cohort])
        effect.add_mean(rows, sign * (values - regression[rows]), odds)
    clipped = max(propensity[cohort].max(), propensity[others].max()) > 1 - trim
    return CellEstimate(effect, Diagnosis("doubly robust", bool(clipped)))


def regression_adjusted(
    cell: Cell, sample: Sample, fitted: Mapping[str, Array], names: Names, *, plain: bool = False
) -> CellEstimate:
    """Estimate it from the comparison group's outcome regression alone.

    Least squares on the residuals of any cross-fitted regression balances the controls, as a
    propensity score would (Kline 2011). Unless it is `plain`, it has squares and the jackknife.
    """
    found = CellEstimate(Effect(sample.weights), Diagnosis("regression adjustment"))
    effect, x = found.effect, cell.controls(sample)
    for part, name in zip(cell.contrasts(sample), names.others, strict=True):
        cohort, others = np.flatnonzero(part.cohort), np.flatnonzero(part.others)
        values = part.sign * (part.values - fitted[name] if name in fitted else part.values)
        cluster = None if sample.cluster is None else sample.cluster[others]
        shares, target = effect.shares(others), effect.shares(cohort)
        basis = (
            Quadratic(x[others], shares) if plain else adjustment_basis(x[others], shares, cluster)
        )
        fit, design = LeastSquares(basis, x[others], values[others], shares), basis(x[cohort])
        gradient = target @ design
        effect.add_mean(cohort, values[cohort] - design @ fit.coefs)
        errors = fit.errors(gradient) if plain else fit.jackknife_errors(gradient, cluster)
        effect.add_first_step(others, -errors)
        gaps = np.abs(target @ x[cohort] - fit.loadings(gradient) @ x[others])
        both = x[part.cohort | part.others]
        spread = np.where(np.ptp(both, axis=0) > 0, both.std(axis=0), np.inf)
        found.diagnosis.imbalance.append(float((gaps / spread).max()))
    return found


def parametric(cell: Cell, sample: Sample, names: Names, trim: float) -> CellEstimate:
    """Estimate it by that score, with a logit and least squares in sample and their errors."""
    effect, x = Effect(sample.weights), cell.controls(sample)
    in_cohort, in_others = cell.seen(sample)
    cohort, both = np.flatnonzero(in_cohort), np.flatnonzero(in_cohort | in_others)
    logit = Logit.fitted(x[both], in_cohort[both], effect.shares(both))
    if logit is None:
        return regression_adjusted(cell, sample, {}, names, plain=True)
    for rows, values, sign, is_cohort, _ in _groups(cell.contrasts(sample)):
        if is_cohort and not names.cohort:
            effect.add_mean(rows, sign * values)
            continue
        own = both.searchsorted(rows)
        odds = 1.0 if is_cohort else _odds(logit.propensity[own], trim)
        shares, weighted = effect.shares(rows), effect.shares(rows, odds)
        basis = Quadratic(x[rows], shares)
        fit, design = LeastSquares(basis, x[rows], sign * values, shares), basis(x[cohort])
        effect.add_mean(cohort, design @ fit.coefs)
        effect.add_mean(rows, fit.residuals, odds)
        gradient = effect.shares(cohort) @ design - weighted @ basis(x[rows])
        effect.add_first_step(rows, fit.errors(gradient))
        if not is_cohort:
            moves = weighted * (fit.residuals - weighted @ fit.residuals)
            moves *= logit.propensity[own] < 1 - trim
            effect.add_first_step(both, logit.influence @ (moves @ logit.design[own]))
    clipped = logit.propensity.max() > 1 - trim
    return CellEstimate(effect, Diagnosis("doubly robust", bool(clipped)))
