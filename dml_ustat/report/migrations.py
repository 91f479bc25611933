"""Bring the contents of older files up to the present format."""

from __future__ import annotations

from typing import Any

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


def from_version_1(meta: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Add what version 2 added: cautions apart from notes, null values and limits."""
    known = {name: _BOUNDED[key] for name in names if (key := (meta["title"], name)) in _BOUNDED}
    return meta | {
        "notes": [note for note in meta["notes"] if note.startswith(_PLAIN_NOTES)],
        "cautions": [note for note in meta["notes"] if not note.startswith(_PLAIN_NOTES)],
        "null": {name: null for name, (null, _) in known.items() if null},
        "limits": {name: limits for name, (_, limits) in known.items()},
    }
