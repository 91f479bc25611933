"""The summary of one fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from ..base.record import Record
from .document import Document
from .grid import Content, Grid
from .numbers import Number, column_decimals, fixed, p_value, plain


def estimates_grid(tidy: Any, alpha: float, beside: Mapping[str, Sequence[float]] = {}) -> Grid:
    """Return the regression table of a tidy frame, with other estimates beside it."""
    head = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", *beside]
    rows = [head]
    places = column_decimals(tidy.estimate, tidy.std_error)
    for k, (row, d) in enumerate(zip(tidy.itertuples(), places, strict=True)):
        limits = [row.lower, row.upper, *(values[k] for values in beside.values())]
        rows.append([
            str(row.Index), fixed(row.estimate, d), fixed(row.std_error, d), fixed(row.z, 2),
            p_value(row.p_value), *(fixed(value, d) for value in limits),
        ])  # fmt: skip
    return Grid(rows, "l" + "r" * (len(head) - 1))


def _facts_grid(record: Record, own: Mapping[str, str]) -> Grid:
    meta, survey, n = record.meta, record.survey, len(record.index)
    splits = len(record.main.params)
    facts = {
        "Model": meta["model"],
        "Rows used": Number(f"{n:,}"),
        "Rows dropped": Number(f"{meta['rows'] - n:,}"),
        "Covariance type": survey.name,
    }
    if "weights" in meta["design"]:
        facts["Weights"] = meta["design"]["weights"]
    for label, role, codes in (
        ("Clusters", "cluster", survey.cluster),
        ("Strata", "strata", survey.strata),
    ):
        if codes is not None:
            facts[label] = f"{codes.max() + 1:,} ({meta['design'][role]})"
    facts["Folds"] = str(meta["n_folds"] or "none") + " (dml1)" * (meta["method"] == "dml1")
    facts["Splits"] = f"{splits} ({meta['aggregate']})" if splits > 1 else "1"
    facts["Seed"] = str(meta["seed"])
    items = [(f"{label}:", value) for label, value in (facts | dict(own)).items()]
    half = (len(items) + 1) // 2
    rows = [[*a, *b] for a, b in zip_longest(items[:half], items[half:], fillvalue=("", ""))]
    return Grid(rows, "lrlr", header=0)


def _notes(record: Record, tidy: Any) -> list[str]:
    meta, notes = record.meta, []
    if meta["dropped"]:
        causes = "; ".join(f"{cause}: {count:,}" for cause, count in meta["dropped"].items())
        overlap = sum(meta["dropped"].values()) > meta["rows"] - len(record.index)
        notes.append(f"Rows dropped, by cause{' (a row can have several)' * overlap}. {causes}.")
    if meta["kept_missing"]:
        kept = "; ".join(f"{name}: {count:,}" for name, count in meta["kept_missing"].items())
        notes.append(f"Rows kept with a missing value. {kept}.")
    notes += [
        f"The z and p of {name} test against {null:g}." for name, null in meta["null"].items()
    ]
    if len(params := record.main.params) > 1:
        places = column_decimals(tidy.estimate, tidy.std_error)
        ranges = [
            f"{name} {fixed(values.min(), d)} to {fixed(values.max(), d)}"
            for name, values, d in zip(tidy.index, params.T, places, strict=True)
        ]
        rest = "; see split_params for the rest" * (len(ranges) > 6)
        notes.append(f"Spread over splits: {'; '.join(ranges[:6])}{rest}.")
    return notes + meta["notes"] + record.cautions


def summarise(record: Record, tidy: Any, facts: Mapping[str, str], alpha: float) -> Document:
    """Lay out the settings, the estimates and the learners' fit."""
    meta = record.meta
    grids = [_facts_grid(record, facts), estimates_grid(tidy, alpha, meta.get("beside", {}))]
    if meta["scores"]:
        rows = [["Nuisance", "Learner", "Out-of-fold RMSE", "Out-of-fold R2"]]
        for name, (label, rmse, r2) in meta["scores"].items():
            rows.append([name, label, plain(rmse), fixed(float(np.maximum(r2, -99)), 3)])
        grids.append(Grid(rows, "llrr"))
    return Document(
        Content(meta["title"], f"Formula: {meta['formula']}", grids, _notes(record, tidy))
    )
