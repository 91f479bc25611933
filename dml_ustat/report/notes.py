"""What must stand under a table of several results."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import TypeVar

from .codings import unlike_codings

Label = TypeVar("Label")  # what heads a column


def _gist(caution: str) -> str:
    """Return the first sentence, which states the doubt; the remedy is for the summary."""
    return re.split(r"(?<=\.) (?=[A-Z])", caution, maxsplit=1)[0]


def caution_notes(results: Mapping[Label, object]) -> list[str]:
    """Return each distinct caution once, behind the labels of the results that have it."""
    owners = defaultdict(list)
    for label, result in results.items():
        for gist in dict.fromkeys(map(_gist, getattr(result, "cautions", ()))):
            owners[gist].append(str(label))
    return [f"{', '.join(labels)}: {gist}" for gist, labels in owners.items()]


def coding_doubts(results: Mapping[Label, object], params: Collection[str] = ()) -> list[str]:
    """Say where a name means different things in this package's results, of `params` or of all."""
    ours = {str(k): r.record.settings.codings for k, r in results.items() if hasattr(r, "record")}
    return unlike_codings(ours, params)


def coding_notes(results: Mapping[Label, object], params: Collection[str]) -> list[str]:
    """Return those doubts without their remedies."""
    return [_gist(doubt) for doubt in coding_doubts(results, params)]


def null_notes(
    results: Mapping[Label, object], shown: Collection[str], labels: Mapping[str, str]
) -> list[str]:
    """Say which of the terms shown are tested against another value than zero."""
    notes = [
        f"{labels.get(term, term)} is tested against {null:g}."
        for result in results.values()
        for term, null in dict(getattr(result, "null_values", {})).items()
        if null and term in shown
    ]
    return list(dict.fromkeys(notes))


def error_notes(kinds: Mapping[str, str]) -> list[str]:
    """Say how the standard errors were computed, given the kind of each column."""
    owners = defaultdict(list)
    for label, kind in kinds.items():
        owners[kind].append(label)
    if len(owners) == 1:
        return [f"Standard errors are {kind}." for kind in owners if kind]
    parts = [f"{kind} in {', '.join(labels)}" for kind, labels in owners.items() if kind]
    return [f"Standard errors are {'; '.join(parts)}."]
