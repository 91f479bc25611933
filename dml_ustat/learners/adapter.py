"""Make a scikit-learn estimator a learner: cloned, seeded, on one thread and weighted."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .training import Predictor, Training


def can(estimator: object, method: str) -> bool:
    """Whether an estimator has a method, or will once a stack has made its default last step."""
    if hasattr(estimator, "steps"):
        return hasattr(estimator, method) or can(estimator.steps[-1][1], method)
    default_last_step = getattr(estimator, "final_estimator", False) is None
    return hasattr(type(estimator) if default_last_step else estimator, method)


def is_classifier(estimator: object) -> bool:
    """Whether an estimator predicts classes."""
    from sklearn import base

    try:
        return bool(base.is_classifier(estimator))
    except AttributeError:  # it does not inherit from scikit-learn's base
        return hasattr(estimator, "predict_proba")


def _votes_or_stacks(estimator: object) -> bool:
    """Whether an estimator is one of scikit-learn's ensembles of unlike members."""
    return hasattr(estimator, "estimators") and type(estimator).__module__.startswith("sklearn.")


def _weight_keyword(estimator: Any) -> str | None:
    """Return the keyword by which `fit` takes sample weights without metadata routing."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last)
        return inner and f"{name}__{inner}"
    parameters = inspect.signature(estimator.fit).parameters
    if not _votes_or_stacks(estimator):  # in scikit-learn 1.6 those name weights in any case
        if "sample_weight" in parameters:
            return "sample_weight"
        if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            return None
    if hasattr(estimator, "estimators"):  # stacking and voting hand the weights to every member
        members = [member for _, member in estimator.estimators]
        members.append(getattr(estimator, "final_estimator", None))
        keywords = {_weight_keyword(member) for member in members if hasattr(member, "fit")}
        return "sample_weight" if keywords == {"sample_weight"} else None
    for attribute in ("estimator", "regressor"):
        if getattr(estimator, attribute, None) is not None:
            return _weight_keyword(getattr(estimator, attribute))
    return None


def _requests_weights(estimator: object) -> bool:
    """Whether some part of an estimator has asked for weights by metadata routing."""
    from sklearn.utils.metadata_routing import get_routing_for_object

    try:
        return bool(get_routing_for_object(estimator).consumes("fit", ["sample_weight"]))
    except NotImplementedError:  # a few of scikit-learn's own estimators cannot route
        return False


def _parts(value: object) -> Iterator[object]:
    """Yield an estimator and all that its settings hold, such as splitters and search grids."""
    if isinstance(value, Mapping):
        children = list(value.values())
    elif isinstance(value, list | tuple):
        children = list(value)
    elif isinstance(value, type):
        return
    else:
        yield value
        children = list(_settings(value).values())
    for child in children:
        yield from _parts(child)


def _settings(part: object) -> dict[str, object]:
    """Return a part's own settings; those of its parts have two underscores in their names."""
    settings = part.get_params() if hasattr(part, "get_params") else {}
    return {name: value for name, value in settings.items() if "__" not in name}


def _picks_by_name(part: object) -> bool:
    """Whether a part is a ColumnTransformer that chooses some columns by name or by a function."""
    from sklearn.compose import ColumnTransformer

    if not isinstance(part, ColumnTransformer):
        return False
    choices = [columns for _, _, columns in part.transformers]
    ends = [[c.start, c.stop] if isinstance(c, slice) else np.ravel(c).tolist() for c in choices]
    return any(isinstance(end, str) or callable(end) for own in ends for end in own)


def _tame(part: Any, seed: int) -> None:
    """Seed a part that has no seed, and keep it to one thread."""
    settings = _settings(part)
    if not settings and getattr(part, "random_state", seed) is None:  # a splitter, for one
        part.random_state = seed
    if settings.get("random_state", seed) is None:
        part.set_params(random_state=seed)
    every_core_by_default = type(part).__module__.split(".")[0] in ("lightgbm", "xgboost")
    if "n_jobs" in settings and (settings["n_jobs"] is not None or every_core_by_default):
        part.set_params(n_jobs=1)


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for a while, for code that has no seed of its own."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


@dataclass(frozen=True)
class Adapted:
    """An estimator as a learner. How it takes weights is settled once, for every worker."""

    estimator: object
    weight_keyword: str | None
    routed: bool
    frames: bool = False  # it gets DataFrames

    @classmethod
    def of(cls, estimator: object, *, frames: bool = False) -> Adapted:
        """Adapt an estimator under the caller's scikit-learn configuration."""
        from sklearn import get_config

        frames = frames or any(map(_picks_by_name, _parts(estimator)))
        if get_config()["enable_metadata_routing"] and _requests_weights(estimator):
            return cls(estimator, "sample_weight", routed=True, frames=frames)
        return cls(estimator, _weight_keyword(estimator), routed=False, frames=frames)

    def _features(self, x: Array, names: tuple[str, ...]) -> Array | pd.DataFrame:
        x = x.copy(order="K")  # an estimator may change it in place, and other fits share it
        if not self.frames:
            return x
        return pd.DataFrame(x, columns=names or [f"feature{k}" for k in range(x.shape[1])])

    def fitted(self, data: Training) -> Any:
        """Return a fitted clone."""
        from sklearn import clone, config_context

        estimator = clone(self.estimator, safe=False)
        for part in _parts(estimator):
            _tame(part, data.seed)
        keyword = self.weight_keyword if data.weighted else None
        with config_context(enable_metadata_routing=self.routed), _global_seed(data.seed):
            x = self._features(data.x, data.names)
            estimator.fit(x, data.y, **({keyword: data.weights.copy()} if keyword else {}))
        return estimator

    def __call__(self, data: Training) -> Predictor:
        """Fit a clone, and return its predictions."""
        return _Predictions(self.fitted(data), partial(self._features, names=data.names))


@dataclass(frozen=True)
class _Predictions:
    """A fitted estimator as a predictor. A classifier gives its probability of a 1."""

    estimator: Any
    features: Callable[[Array], Array | pd.DataFrame]

    def __call__(self, x: Array) -> Array:
        if is_classifier(self.estimator):
            return self.estimator.predict_proba(self.features(x))[:, 1]
        return np.ravel(self.estimator.predict(self.features(x)))
