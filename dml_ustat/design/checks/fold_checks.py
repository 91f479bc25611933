"""Warn of folds that hide something from the learner, or that are not random."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._types import Array
from ..crossfit.folds import Splits
from ..crossfit.nuisance import Step, is_binary
from ..design.formula.fixed_effects import with_absorbed
from ..design.sample import Columns, Sample
from ..errors import DataWarning, LearnerWarning, show
from .findings import Findings
from .plan import Plan
from .planning import binary_columns

# A few rare levels are everyday data. Beyond this share of the rows, the control has failed.
_HIDDEN_SHARE = 0.05
# A level with no more rows than this is mostly shrunk away, which matters if most rows have one.
_RARE_ROWS = 5
_MANY = 20  # hidden rows or rare levels; a small sample has a few by chance
# Folds that explain this share of a column's ranks lower a Gini within them by about 1%.
_SORTED_SHARE = 0.02
_SURE = 1e-4  # the chance that random folds are called sorted
FEW_UNITS = 10  # in an arm or group; with fewer, its share of the variance is badly understated


def check_folds(sample: Sample, steps: Mapping[str, Step], plan: Plan, *, own: bool) -> Findings:
    """Return what is wrong with the folds; `own` ones were given by the user."""
    findings = Findings()
    if own and not plan.splits.crossed:
        _check_random(sample, plan.splits, findings)
    learnt = {name: step for name, step in steps.items() if not (step.companion or step.optional)}
    fitted = {name: step for name, step in learnt.items() if name not in plan.given}
    if fitted:
        _check_levels(sample, plan.splits, findings)
        _check_nesting(fitted, plan.splits, findings)
    if sample.cluster is not None:
        arms = binary_columns(sample)
        arms.pop(sample.layout.outcome, None)
        for way in sample.survey.ways or [sample.cluster]:
            _check_arm_clusters(arms, way, findings)
        _check_effective_clusters(sample, findings)
    return findings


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


def _check_levels(sample: Sample, splits: Splits, findings: Findings) -> None:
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
        blamed, level = hidden, f"{any_hidden.mean():.0%} of the rows have a level of one fold only"
    elif any_rare.mean() > 0.5 and rare_levels >= _MANY:
        blamed, level = rare, f"most rows have a level of {_RARE_ROWS} rows or fewer"
    else:
        return
    sizes = pd.Series({name: rows.sum() for name, rows in blamed.items()})
    worst = sizes[sizes >= sizes.max() / 10].sort_values(ascending=False, kind="stable")
    findings.warn(
        f"The learner cannot adjust for {show(worst.index, 4)}, since {level}. Cross-fitting "
        "does not learn fixed effects from dummies, so the estimate may be biased. "
        + _remedy(sample, list(worst.index)),
        DataWarning,
    )


def _remedy(sample: Sample, terms: list[str]) -> str:
    variables = {term: used for used, term in sample.layout.controls.sources if term in terms}
    if not sample.treatment.size or sample.generated or not all(variables.values()):
        return "Merge the levels, or use variables that describe them."
    formula = with_absorbed(sample.layout.formula, variables)
    function = "pliv" if sample.instrument.size else "plr"
    return f"Merge the levels, or absorb them: dml.{function}({formula!r}, ...)."


def _check_random(sample: Sample, splits: Splits, findings: Findings) -> None:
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
        chance = chdtrc(splits.count - 1, shares.max() * (len(ranks) - 1))
        if shares.max() > _SORTED_SHARE and chance * len(columns) * len(splits) < _SURE:
            findings.warn(
                f"The folds are not random: they explain {shares.max():.0%} of the ranks of "
                f"{shares.idxmax()!r}. Every fit then extrapolates, and pairs within a fold are "
                "too alike, so the estimate may be biased. Shuffle the labels, or drop folds=.",
                DataWarning,
            )
            return


def _check_nesting(steps: Mapping[str, Step], splits: Splits, findings: Findings) -> None:
    """Warn if a nuisance is built on others, and too few folds remain to keep those honest."""
    needed: dict[str, int] = {}
    for name, step in steps.items():
        needed[name] = 1 + max((needed.get(parent, 1) for parent in step.depends), default=1)
    # Half-folds can be left out one by one.
    spare = splits.side + (splits.side - 1) * (splits.parts - 1)
    if short := [name for name, count in needed.items() if count > spare]:
        findings.warn(
            f"With {splits.side} folds, {show(short)} is built on predictions for rows that "
            "their learner was trained on, so overfitting can bias the estimate. Use "
            f"n_folds={max(needed.values())} or more.",
            LearnerWarning,
        )


def _check_arm_clusters(columns: Mapping[str, Array], cluster: Array, findings: Findings) -> None:
    """Warn of a 0/1 column that takes one of its values in only a few of the clusters."""
    total = int(cluster.max()) + 1
    for name, values in columns.items():
        count, arm = min((len(np.unique(cluster[values == arm])), arm) for arm in (0, 1))
        if count < min(FEW_UNITS, total / 2):
            findings.warn(
                f"{name!r} is {arm} in only {count} of {total:,} clusters, so the standard error "
                "is likely too small. Read the interval as a rough guide, or use more clusters.",
                DataWarning,
            )


def _check_effective_clusters(sample: Sample, findings: Findings) -> None:
    """Warn if so few clusters carry the weight that linearising understates the variance."""
    survey = sample.survey
    one_way = survey.replicates() is None and not survey.ways  # the jackknife is no remedy for two
    if one_way and (effective := survey.effective_units()) < FEW_UNITS - 1e-6:
        findings.warn(
            f"The {survey.count:,} clusters count as {effective:.1f} of equal weight, so the "
            "interval is likely too short. Pass survey=Survey(cluster=..., method='jackknife').",
            DataWarning,
        )
