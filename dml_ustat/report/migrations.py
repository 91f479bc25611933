"""Bring the contents of older files up to the present format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

Tree = dict[str, Any]

# Version 1 kept cautions among the notes. These begin its notes that were no cautions.
_PLAIN_NOTES = (
    "coef is the three-step estimate",
    "Identifying variation is",
    "No true value is negative",
    "Test of equal effects",
)
# The null value and the limits of a parameter, by the title of its results and its name.
_BOUNDED = {
    ("Area under the ROC curve", "auc"): (0.5, [0, 1]),
    ("Causal U-statistic", "wilcoxon"): (0.5, [0, 1]),
    ("Causal U-statistic", "kendall"): (0, [-1, 1]),
    ("U-statistic with outcomes missing at random", "kendall"): (0, [-1, 1]),
}

# Versions 1 and 2 kept all in flat tables. For each detail, its fields' keys there; it is present
# if the first is.
_DETAILS = {
    "Arms": {"estimates": "arms"},
    "Curve": {"axis": "axis", "label": "axis_label"},
    "Decomposition": {"steps": "steps"},
    "Equality": {"matrix": "equality"},
    "JTest": {"statistics": "j_stat", "df": "j_df"},
    "LinearScore": {"means": "score_mean", "covs": "score_cov"},
    "MonteCarlo": {"covs": "extra_cov"},
    "Overlap": {"arm": "overlap_arm", "propensity": "overlap_propensity", "name": "arm"},
    "PlainDML": {"estimates": "dml"},
    "SelectionCurve": {"points": "selection_curve", "error_sd": "error_sd"},
}
_SETTINGS = (
    "model", "formula", "outcome", "design", "rows", "dropped", "kept_missing", "n_folds",
    "aggregate", "method", "seed", "fits", "scores", "versions",
)  # fmt: skip
_PRESENTATION = (
    "title", "quantity", "ranked", "facts", "notes", "cautions", "null", "limits", "beside"
)  # fmt: skip


def upgrade(tree: Tree, array: Callable[[int], Array]) -> Tree:
    """Return a file's tree in the present format; `array` reads a member by its number."""
    if tree["version"] == 1:
        tree["meta"] = _from_version_1(tree["meta"], tree["main"]["names"])
    if tree["version"] <= 2:
        tree = _from_version_2(tree, array) | {"version": 4}
    if tree["version"] <= 4:
        _from_version_4(tree["record"])
    return tree


def _from_version_4(record: Tree) -> None:
    """Hand the variance that was kept beside the estimates to the estimates themselves."""
    if (added := record.get("details", {}).pop("MonteCarlo", None)) is not None:
        sd = np.sqrt(np.diagonal(added["covs"], axis1=1, axis2=2))[:, None]
        scale = np.where(sd > 0, sd, 1.0)
        values, vectors = np.linalg.eigh(added["covs"] / scale / scale.swapaxes(1, 2))
        record["main"]["added_error"] = (vectors * np.sqrt(values.clip(0))[:, None]).mT * sd


def _from_version_1(meta: Tree, names: list[str]) -> Tree:
    """Add what version 2 added: cautions apart from notes, null values and limits."""
    known = {name: _BOUNDED[key] for name in names if (key := (meta["title"], name)) in _BOUNDED}
    return meta | {
        "notes": [note for note in meta["notes"] if note.startswith(_PLAIN_NOTES)],
        "cautions": [note for note in meta["notes"] if not note.startswith(_PLAIN_NOTES)],
        "null": {name: null for name, (null, _) in known.items() if null},
        "limits": {name: limits for name, (_, limits) in known.items()},
    }


def _details(meta: Tree, arrays: Tree, parts: Tree) -> Tree:
    flat = {key: value for key, value in meta.items() if value != []} | arrays | parts
    details = {
        name: {field: flat[key] for field, key in keys.items()}
        for name, keys in _DETAILS.items()
        if next(iter(keys.values())) in flat
    }
    if "Curve" in details:
        details["Curve"]["null"] = 0 if meta.get("effect") else None
    if "JTest" in details:
        details["JTest"]["df"] = int(arrays["j_df"][0])
    if "outcome" in arrays:
        details["Outcome"] = {"values": arrays["outcome"]}
    if "ranking" in meta:
        details["Ranking"] = meta["ranking"]
    return details


def _from_version_2(old: Tree, array: Callable[[int], Array]) -> Tree:
    """Sort the flat tables into settings, presentation and details, and name results by model."""

    def arrays(numbers: Tree) -> Tree:
        return {name: None if k is None else array(k) for name, k in numbers.items()}

    def stacked(part: Tree) -> Tree:
        return part | arrays({key: part[key] for key in ("params", "influence")})

    meta = old["meta"]
    parts = {name: stacked(part) for name, part in old["parts"].items()}
    details = _details(meta, arrays(old["arrays"]), parts)
    was_derived = old["kind"] == "Results" and "Overlap" not in details
    record = {
        "main": stacked(old["main"]),
        "survey": arrays(old["survey"]),
        "settings": {key: meta[key] for key in _SETTINGS},
        "presentation": {key: meta[key] for key in _PRESENTATION if key in meta},
        "details": details,
        "predictions": arrays(old["predictions"]),
        **arrays({"folds": old["folds"]}),
    }
    index = [
        level | {"array": array(level["array"])} if "array" in level else level
        for level in old["index"]
    ]
    kinds = [old["kind"]] if was_derived else [f"{meta['model']}Results", old["kind"]]
    return {"kinds": kinds, "index": index, "record": record}
