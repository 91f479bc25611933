"""Put a selection of terms before any learner, inside each training set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._types import Array
from .adapter import Adapted
from .group_lasso import load_celer, selected_terms
from .named import Chosen
from .training import ArmsLearner, Learner, Predictor, Training, fit


@dataclass(frozen=True)
class _OnSelected:
    """A fit that is shown only the selected columns."""

    model: Predictor
    narrow: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.model(self.narrow(x))

    @property
    def estimator(self) -> object:
        """The user's fitted estimator; other learners lack the attribute."""
        return self.model.estimator  # type: ignore[attr-defined]


def _only(data: Training, kept: Array) -> Training:
    terms = np.unique(data.terms[kept], return_inverse=True)[1]
    names = tuple(name for name, keep in zip(data.names, kept, strict=False) if keep)
    return replace(data, x=data.x[:, kept], terms=terms, names=names, memory={})


def _screen(learner: Learner, data: Training) -> Predictor:
    kept = np.isin(data.terms, selected_terms(data))
    if isinstance(learner, Adapted):  # it may pick columns by name or place, so they stay, as zeros
        blank = partial(np.multiply, kept)
        return _OnSelected(learner(replace(data, x=blank(data.x), memory={})), blank)
    return _OnSelected(fit(learner, _only(data, kept)), partial(np.compress, kept, axis=1))


def _screen_arms(learner: ArmsLearner, data: Training, arms: Array) -> Predictor:
    """Keep the terms that any arm selects."""
    found = [selected_terms(data.take(np.flatnonzero(arms == arm))) for arm in np.unique(arms)]
    kept = np.isin(data.terms, np.concatenate(found))
    return _OnSelected(learner(_only(data, kept), arms), partial(np.compress, kept, axis=1))


def screened(chosen: Chosen) -> Chosen:
    """Return the learner that first selects terms by a group lasso."""
    load_celer()
    if chosen.is_screened:
        return chosen
    return replace(
        chosen,
        label=f"screened {chosen.label}",
        learn=partial(_screen, chosen.learn),
        learn_arms=chosen.learn_arms and partial(_screen_arms, chosen.learn_arms),
        by_use={use: partial(_screen, learn) for use, learn in chosen.by_use.items()},
        is_linear=False,  # each target selects its own terms
        selects=False,  # it has other columns than its peers
        is_screened=True,
    )
