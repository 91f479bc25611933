"""Check that the fits to be pooled are one model on imputations of one sample."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import show
from ..record.contents import Record
from ..report.codings import unlike_codings

_SLACK = 0.25  # of a standard deviation; imputing a variable moves its centre and scale a little
_MOST_MOVED = 0.1  # the share of its rows that imputing may move into a subset, or out of it
_LEAST_CORRELATION = 0.3  # of the influence values under two imputations of one outcome
_OPTIONS = ("alpha", "epsilon", "target")  # the facts of a summary that define its parameters


def row_counts(records: Sequence[Record]) -> list[int]:
    """Return the number of the data's rows that each fit used."""
    return [r.settings.rows_used or len(r.index) for r in records]


def matched_influence(records: Sequence[Record]) -> Array | None:
    """Return each fit's influence values in the first's row order; None if the rows differ.

    Imputations that are stacked in one file have other labels, and are matched by position.
    """
    first, found = records[0], []
    for record in records:
        if len(record.index) != len(first.index):
            return None
        order = np.arange(len(first.index))
        if not record.index.equals(first.index):
            shared = first.index.isin(record.index)
            if shared.all() and first.index.is_unique:
                order = record.index.get_indexer(first.index)
            elif shared.any() or not np.allclose(record.survey.weights, first.survey.weights):
                return None
        found.append(record.main.influence.mean(axis=0)[order])
    return np.array(found)


def _unnumbered(text: str) -> str:
    """Drop the digits inside names, which number the imputations in a wide file: PV1MATH."""
    return re.sub(r"[^\W\d]\w*", lambda name: re.sub(r"\d", "", name[0]), text)


def _words(formula: str) -> list[str]:
    return sorted(re.findall(r"[\w.]+", formula))


def _other_models(records: Sequence[Record], influence: Array | None) -> Iterator[str]:
    outcomes = list(dict.fromkeys(r.settings.outcome for r in records))
    formulas = {tuple(_words(r.settings.formula)): r.settings.formula for r in records}
    numbered = len(formulas) == len(records) and influence is not None
    numbered &= len({tuple(_words(_unnumbered(f))) for f in formulas.values()}) == 1
    if numbered and influence is not None and len(outcomes) > 1:
        numbered = pd.DataFrame(influence[:, :, 0].T).corr().min(axis=None) > _LEAST_CORRELATION
    if len(outcomes) > 1 and not numbered:
        yield f"outcomes, {show(outcomes)}"
    elif len(formulas) > 1 and not numbered:
        yield f"formulas, {show(formulas.values(), 3)}"
    designs = dict.fromkeys(
        _unnumbered(r.describe_errors()) + ", weighted" * ("weights" in r.settings.design)
        for r in records
    )
    if len(designs) > 1:
        yield f"sampling designs, {show(designs)}"
    facts = [{k.lower(): v for k, v in r.presentation.facts.items()} for r in records]
    for option in _OPTIONS:
        if len(values := dict.fromkeys(own.get(option, "default") for own in facts)) > 1:
            yield f"values of {option}, {show(values)}"


def _other_rows(records: Sequence[Record]) -> Iterator[str]:
    counts, each = row_counts(records), [r.settings for r in records]
    remedy = "If one is the data before imputation, leave it out."
    if len({frozenset(s.kept_missing) for s in each}) > 1:
        yield f"Only some of the pooled fits kept rows with missing values. {remedy}"
    # A subset on an imputed variable differs a little, and rightly so.
    by_subset = len({s.dropped.get("subset") for s in each}) > 1
    by_subset &= len({(s.rows, frozenset(s.dropped)) for s in each}) == 1
    if max(counts) - min(counts) > _MOST_MOVED * max(counts) * by_subset:
        yield (
            f"The pooled fits use different numbers of observations, {show(counts, 10)}, while "
            f"Rubin's rules are for imputations of one sample. {remedy}"
        )


def doubts_about_pooling(records: Sequence[Record], influence: Array | None) -> list[str]:
    """Return the signs that the fits are not imputations of one model and sample."""
    models = [
        f"The pooled fits have different {what}, so they may not be imputations of one model. "
        "Fit the same model to each imputation; to set models side by side, use compare or table."
        for what in _other_models(records, influence)
    ]
    codings = {f"results {k}": r.settings.codings for k, r in enumerate(records, 1)}
    return [*models, *_other_rows(records), *unlike_codings(codings, slack=_SLACK)]
