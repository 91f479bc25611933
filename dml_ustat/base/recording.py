"""Gather what a fit produced into a Record."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..crossfit.store import Store
from ..design.sample import survey_of
from ..inference.estimate import Estimate
from .findings import Findings
from .plan import Plan
from .record import Record, library_versions, stack
from .scoring import Score


def make_record(
    model: type,
    store: Store,
    plan: Plan,
    estimates: list[Estimate],
    findings: Findings,
    predictions: dict[str, Array],
    scores: Mapping[str, Score],
) -> Record:
    """Return the record of a fit."""
    layout, splits = store.sample.layout, range(len(plan.splits))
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
        "scores": {role: [s.learner, s.rmse, s.r2] for role, s in scores.items()},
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
