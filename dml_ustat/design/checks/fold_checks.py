"""Find folds that lack an arm, hide something from the learner, or are not random."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..._types import Array
from ...crossfit.folds import Splits
from ...crossfit.step import Step, is_binary
from ...errors import DataError, DataWarning, DmlWarning, LearnerWarning, show
from ..formula.fixed_effects import with_absorbed
from ..sample import Columns, Sample

# A few rare levels are everyday data. Beyond this share of the rows, the control has failed.
_HIDDEN_SHARE = 0.05
# A level with no more rows than this is mostly shrunk away, which matters if most rows have one.
_RARE_ROWS = 5
_MANY = 20  # hidden rows or rare levels; a small sample has a few by chance
# Folds that explain this share of a column's ranks lower a Gini within them by about 1%.
_SORTED_SHARE = 0.02
_SURE = 1e-4  # the probability that random folds are called sorted
FEW_UNITS = 10  # in an arm or group; with fewer, its share of the variance is badly understated


def binary_columns(sample: Sample) -> dict[str, Array]:
    """Return the 0/1 columns that folds must be balanced on, most important first."""
    layout = sample.layout
    found = [
        *zip(layout.instrument.names, sample.instrument.T, strict=True),
        *zip(layout.treatment.names, sample.treatment.T, strict=True),
    ]
    if layout.arms:
        found = list(zip(layout.arms, sample.arm_dummies.T, strict=True))
    selection = np.isnan(sample.outcome).any() and sample.generated
    found = [] if selection else found  # regressors of a selection model are not predicted
    found += [(g.target_name, g.target) for g in sample.generated if g.target is not None]
    found.append((layout.outcome, sample.outcome))
    return {name: values for name, values in found if is_binary(values) and np.ptp(values)}


def check_arms(columns: Mapping[str, Array], cluster: Array | None, count: int) -> None:
    """Refuse a 0/1 column whose rarer value cannot reach every fold."""
    for name, values in columns.items():
        units = np.arange(len(values)) if cluster is None else cluster
        zeros, ones = (int(np.count_nonzero(np.bincount(units[values == v]))) for v in (0, 1))
        if min(zeros, ones) < count:
            what = "observations" if cluster is None else "clusters"
            remedy = ", or lower n_folds" if min(zeros, ones) > 1 else ": one gives no variance"
            raise DataError(
                f"{name!r} is 1 in {ones:,} and 0 in {zeros:,} of {units.max() + 1:,} {what}, "
                f"too few for each of the {count} folds to have both. Use more data{remedy}."
            )


def doubts_about_folds(
    sample: Sample, fitted: Mapping[str, Step], splits: Splits, *, own: bool
) -> Iterator[tuple[str, type[DmlWarning]]]:
    """Yield what is wrong with the folds of the `fitted` steps; `own` ones are the user's."""
    doubts = [*_check_random(sample, splits)] if own and not splits.crossed else []
    doubts += _check_levels(sample, splits) if fitted else ()
    yield from ((doubt, DataWarning) for doubt in doubts)
    yield from ((doubt, LearnerWarning) for doubt in _check_nesting(fitted, splits))
    if sample.cluster is not None:
        arms = binary_columns(sample)
        arms.pop(sample.layout.outcome, None)
        for way in sample.survey.ways or [sample.cluster]:
            yield from ((doubt, DataWarning) for doubt in _check_arm_clusters(arms, way))
        yield from ((doubt, DataWarning) for doubt in _check_effective_clusters(sample))


def _predictors(sample: Sample) -> Iterator[tuple[Array, Columns]]:
    yield sample.controls, sample.layout.controls
    for term in sample.generated:
        yield term.features, term.columns


def _levels(block: Array) -> Array:
    """Code the level of each row in a term: its dummies, or which of its slopes apply."""
    mixer = np.random.default_rng(0).random(block.shape[1])
    codes = pd.factorize((block @ mixer).round(9))[0]
    is_category = codes.max() <= block.shape[1]
    return codes if is_category else pd.factorize(((block != 0) @ mixer).round(9))[0]


def _terms(sample: Sample) -> Iterator[tuple[str, Array]]:
    """Yield the name and the levels of each term that can have levels."""
    for values, columns in _predictors(sample):
        groups = np.array(columns.groups)
        for group in np.unique(groups):
            own = np.flatnonzero(groups == group)
            if len(own) > 1 or is_binary(values[:, own[0]]):
                yield columns.sources[own[0]][1], _levels(values[:, own])


def _rows_per_fold(levels: Array, splits: Splits) -> Array:
    """Count the rows of each level in each fold of the first split."""
    cells = levels * splits.count + splits.folds(0)
    return np.bincount(cells, minlength=(levels.max() + 1) * splits.count).reshape(-1, splits.count)


def _training_folds(splits: Splits, fold: int) -> list[int]:
    return sorted({unit // splits.parts for unit in splits.others(splits.hidden(fold))})


def _check_levels(sample: Sample, splits: Splits) -> Iterator[str]:
    """Warn of categories whose levels the training rows seldom or never hold."""
    hidden, rare, rare_levels = {}, {}, 0
    for name, levels in _terms(sample):
        counts = _rows_per_fold(levels, splits)
        is_rare = counts.sum(axis=1) <= _RARE_ROWS
        seen = [counts[:, _training_folds(splits, k)].any(axis=1) for k in range(splits.count)]
        hidden[name] = ~np.array(seen)[splits.folds(0), levels]
        rare[name] = is_rare[levels]
        rare_levels += is_rare.sum()
    any_hidden, any_rare = (np.any(list(rows.values()), axis=0) for rows in (hidden, rare))
    if any_hidden.mean() > _HIDDEN_SHARE and any_hidden.sum() >= _MANY:
        blamed = hidden
        level = f"{any_hidden.mean():.0%} of the observations have a level of one fold only"
    elif any_rare.mean() > 0.5 and rare_levels >= _MANY:
        blamed = rare
        level = f"most observations have a level that occurs {_RARE_ROWS} times or fewer"
    else:
        return
    sizes = pd.Series({name: rows.sum() for name, rows in blamed.items()})
    worst = sizes[sizes >= sizes.max() / 10].sort_values(ascending=False, kind="stable")
    yield (
        f"The learner cannot adjust for {show(worst.index, 4)}, since {level}. Cross-fitting "
        "does not learn fixed effects from dummies, so the estimate may be biased. "
        + _remedy(sample, list(worst.index))
    )


def _remedy(sample: Sample, terms: list[str]) -> str:
    variables = {term: used for used, term in sample.layout.controls.sources if term in terms}
    if not sample.treatment.size or sample.generated or not all(variables.values()):
        return "Merge the levels, or use variables that describe them."
    formula = with_absorbed(sample.layout.formula, variables)
    function = "pliv" if sample.instrument.size else "plr"
    return f"Merge the levels, or absorb them: dml.{function}({formula!r}, ...)."


def _check_random(sample: Sample, splits: Splits) -> Iterator[str]:
    """Warn of the user's folds if they follow a column, by a Kruskal-Wallis test."""
    columns = {sample.layout.outcome: sample.outcome}
    for values, names in [(sample.treatment, sample.layout.treatment), *_predictors(sample)]:
        columns |= dict(zip(names.names, values.T, strict=True))
    units = np.arange(sample.nobs) if sample.cluster is None else sample.cluster
    ranks = pd.DataFrame(columns).groupby(units).mean().rank(na_option="top")
    ranks -= ranks.mean()
    for split in range(len(splits)):
        by_fold = ranks.groupby(pd.Series(splits.folds(split)).groupby(units).first())
        shares = (by_fold.mean().pow(2).T @ by_fold.size() / ranks.pow(2).sum()).fillna(0)
        p_value = chdtrc(splits.count - 1, shares.max() * (len(ranks) - 1))
        if shares.max() > _SORTED_SHARE and p_value * len(columns) * len(splits) < _SURE:
            yield (
                f"The folds are not random: they explain {shares.max():.0%} of the ranks of "
                f"{shares.idxmax()!r}. Every fit then extrapolates, and pairs within a fold are "
                "too alike, so the estimate may be biased. Shuffle the labels, or drop folds=."
            )
            return


def _check_nesting(steps: Mapping[str, Step], splits: Splits) -> Iterator[str]:
    """Warn if a nuisance is built on others, and too few folds remain to keep those honest."""
    needed: dict[str, int] = {}
    for name, step in steps.items():
        needed[name] = 1 + max((needed.get(parent, 1) for parent in step.depends), default=1)
    # Half-folds can be left out one by one.
    spare = splits.side + (splits.side - 1) * (splits.parts - 1)
    if short := [name for name, count in needed.items() if count > spare]:
        yield (
            f"With {splits.side} folds, {show(short)} is built on predictions for observations "
            "that their learner was trained on, so overfitting can bias the estimate. Use "
            f"n_folds={max(needed.values())} or more."
        )


def _check_arm_clusters(columns: Mapping[str, Array], cluster: Array) -> Iterator[str]:
    """Warn of a 0/1 column that takes one of its values in only a few of the clusters."""
    total = int(cluster.max()) + 1
    for name, values in columns.items():
        count, arm = min((len(np.unique(cluster[values == arm])), arm) for arm in (0, 1))
        if count < min(FEW_UNITS, total / 2):
            yield (
                f"{name!r} is {arm} in only {count} of {total:,} clusters, so the standard error "
                "is likely too small. Read the interval as a rough guide, or use more clusters."
            )


def _check_effective_clusters(sample: Sample) -> Iterator[str]:
    """Warn if so few clusters carry the weight that linearising understates the variance."""
    survey = sample.survey
    one_way = survey.replicates() is None and not survey.ways  # the jackknife is no remedy for two
    if one_way and (effective := survey.effective_units()) < FEW_UNITS - 1e-6:
        yield (
            f"The {survey.count:,} clusters count as {effective:.1f} of equal weight, so the "
            "interval is likely too short. Pass survey=Survey(cluster=..., method='jackknife')."
        )
