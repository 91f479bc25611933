"""Check that a record read from a file holds what its results will ask of it."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from .record import Record, Stacked

_NUMBER = numbers.Real
# A type; [type] for a list, {str: type} for a mapping, and a dict of names for fixed entries.
_META = {
    **dict.fromkeys(("model", "title", "formula", "outcome", "aggregate", "method"), str),
    **dict.fromkeys(("rows", "n_folds", "seed", "fits"), int),
    **dict.fromkeys(("design", "facts", "versions"), {str: str}),
    **dict.fromkeys(("dropped", "kept_missing"), {str: int}),
    **dict.fromkeys(("notes", "cautions"), [str]),
    "scores": {str: list},
    "null": {str: _NUMBER},
    "limits": {str: [_NUMBER]},
}
_OPTIONAL_META = {
    **dict.fromkeys(("arm", "axis_label", "quantity"), str),
    "axis": [(str, _NUMBER)],
    "beside": {str: [_NUMBER]},
    "equality": [[_NUMBER]],
    "error_sd": _NUMBER,
    "ranking": {"gap": _NUMBER, "noise_share": _NUMBER},
}

# Entries of meta, arrays, parts and predictions that a kind of results, or another entry, needs.
_NEEDS = {
    **dict.fromkeys(("GiniResults", "InequalityResults", "AUCResults"), ("outcome",)),
    **dict.fromkeys(("ATEResults", "PotentialOutcomeResults"), ("arms",)),
    "GeneratedResults": ("dml",),
    "SelectionResults": ("selection_curve", "error_sd"),
    "overlap_arm": ("overlap_propensity", "arm"),
    "j_stat": ("j_df",),
    "score_mean": ("score_cov",),
    "score_cov": ("score_mean",),
}


def _matches(value: Any, form: Any) -> bool:
    if isinstance(form, list):
        return isinstance(value, list) and all(_matches(item, form[0]) for item in value)
    if not isinstance(form, dict):
        return isinstance(value, form)
    if str in form:
        return isinstance(value, dict) and all(_matches(v, form[str]) for v in value.values())
    return isinstance(value, dict) and all(_matches(value.get(k), f) for k, f in form.items())


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} is missing or of the wrong form")


def _is_array(values: Any, kinds: str, rows: int | None = None) -> bool:
    sound = isinstance(values, np.ndarray) and values.dtype.kind in kinds and values.ndim > 0
    return sound and rows in (None, len(values))


def _check_estimates(what: str, part: Stacked, splits: int, rows: int) -> None:
    _require(_matches(part.names, [str]) and len(set(part.names)) == len(part.names), what)
    _require(_is_array(part.params, "f") and _is_array(part.influence, "f"), what)
    _require(part.params.shape == (splits, len(part.names)), what)
    _require(part.influence.shape == (splits, rows, len(part.names)), what)
    _require(np.isfinite(part.params).all() and np.isfinite(part.influence).all(), what)


def check_record(kind: str, record: Record) -> None:
    """Raise a ValueError that names the first part that is not as it was written."""
    meta, survey, rows = record.meta, record.survey, len(record.index)
    for name, form in _META.items():
        _require(_matches(meta.get(name), form), name)
    for name, form in _OPTIONAL_META.items():
        _require(name not in meta or _matches(meta[name], form), name)
    _require(meta["aggregate"] in ("median", "mean"), "aggregate")
    for learner, *fit in meta["scores"].values():
        _require(isinstance(learner, str) and _matches(fit, [_NUMBER]), "scores")
    present = {*meta, *record.arrays, *record.parts}
    for name in (kind, *record.arrays):
        _require(present.issuperset(_NEEDS.get(name, ())), " or ".join(_NEEDS.get(name, ())))
    if "outcome" in _NEEDS.get(kind, ()):
        _require("outcome" in record.predictions and "outcome" in record.arrays, "outcome")
    if meta.get("axis"):
        labelled = present >= {"axis_label", "quantity"}
        _require(labelled and len(meta["axis"]) == len(record.main.names), "axis")
    for values in meta.get("beside", {}).values():
        _require(len(values) == len(record.main.names), "beside")
    splits = len(record.main.params)
    for name, part in {"estimate": record.main, **record.parts}.items():
        _check_estimates(name, part, splits, rows)
    _require(_is_array(survey.weights, "f", rows) and survey.weights.ndim == 1, "weights")
    _require(np.isfinite(survey.weights).all() and survey.weights.min() >= 0, "weights")
    for codes in (survey.cluster, survey.strata):
        _require(codes is None or (_is_array(codes, "iu", rows) and codes.ndim == 1), "design")
        _require(codes is None or 0 <= codes.min() <= codes.max() < rows, "design")
    _require(record.folds is None or np.shape(record.folds) == (rows, splits), "folds")
    for name, values in record.predictions.items():
        _require(_is_array(values, "f", rows) and values.shape[1:2] == (splits,), name)
    for name, values in record.arrays.items():
        length = rows if name in ("outcome", "overlap_arm", "overlap_propensity") else None
        _require(_is_array(values, "biuf", length) and (not length or values.ndim == 1), name)
