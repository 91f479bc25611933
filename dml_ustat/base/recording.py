"""Gather what a fit produced into a Record."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..design.sample import survey_of
from ..numerics import Array
from ..numerics.estimate import Estimate
from ..numerics.survey import Survey
from ..report.record import Record, library_versions, stack
from .findings import Findings
from .plan import Plan

Keys = Callable[[str, int], list[Key]]  # a nuisance's fit for each fold of a split


def _score_fits(store: Store, predictions: dict[str, Array], keys: Keys) -> dict[str, list[Any]]:
    """Return each learner's label, and its out-of-fold RMSE and R-squared averaged over splits."""
    errors: dict[str, list[tuple[float, float]]] = {}
    varying = set()
    for name, values in predictions.items():
        step = store.steps[name]
        survey = Survey(store.sample.weights * (1 if step.rows is None else step.rows))
        for split in range(values.shape[1]):
            varies = callable(step.target) or step.local
            target = store.stitch(keys(name, split), store.target) if varies else step.target
            target = np.nan_to_num(target)
            if np.ptp(target[survey.weights > 0]):
                varying.add(step.role)
            mse = np.atleast_1d(survey.mean((target - values[:, split]) ** 2))
            var = np.atleast_1d(survey.mean((target - survey.mean(target)) ** 2))
            unexplained = np.divide(mse, var, out=np.zeros(len(mse)), where=var > 0)
            errors.setdefault(step.role, []).append((np.sqrt(mse).mean(), 1 - unexplained.mean()))
    labels = {role: learner.label for role, learner in store.learners.items()}
    labels |= dict.fromkeys(labels.keys() - varying, "constant")
    return {
        role: [labels.get(role, "given"), *np.mean(pairs, axis=0).tolist()]
        for role, pairs in errors.items()
    }


def make_record(
    model: type, store: Store, plan: Plan, estimates: list[Estimate], findings: Findings, keys: Keys
) -> Record:
    """Return the record of a fit."""
    layout, splits = store.sample.layout, range(len(plan.splits))
    predictions = {
        name: np.stack([store.stitch(keys(name, s)) for s in splits], axis=1)
        for name, step in store.steps.items()
        if step.learn is None
    }
    folded = plan.splits.count > 1
    meta = {
        "model": model.__name__,
        "title": vars(model).get("_title") or model.__name__,
        "formula": layout.formula,
        "outcome": layout.outcome,
        "design": layout.design,
        "rows": len(layout.used),
        "dropped": layout.dropped,
        "kept_missing": layout.kept_missing,
        "n_folds": plan.splits.count if folded else 0,
        "aggregate": plan.aggregate,
        "method": plan.method,
        "seed": plan.seed,
        "fits": store.count,
        "scores": _score_fits(store, predictions, keys),
        "facts": findings.facts,
        "notes": findings.notes,
        "cautions": [*layout.cautions, *findings.cautions],
        "null": findings.null,
        "limits": findings.limits,
        "versions": library_versions(),
        **findings.meta,
    }
    stats = {k: np.array([e.stats[k] for e in estimates]) for k in estimates[0].stats}
    return Record(
        stack(estimates),
        survey_of(store.sample),
        layout.index[layout.used],
        meta,
        stats | findings.arrays,
        {name: stack([e.parts[name] for e in estimates]) for name in estimates[0].parts},
        np.column_stack([plan.splits.folds(s) for s in splits]) if folded else None,
        predictions,
    )
