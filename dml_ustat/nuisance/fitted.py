"""The fitted nuisances, as a moment reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..errors import DataError, EstimationError, suggest


def as_rows(what: str, values: ArrayLike, n: int, rows: Array | None = None) -> Array:
    """Return finite floats with one row per observation."""
    values = np.asarray(values, float)
    if values.ndim not in (1, 2) or len(values) != n:
        raise DataError(f"{what} must have shape ({n},) or ({n}, k); it has {values.shape}.")
    if bad := int((~np.isfinite(values if rows is None else values[rows])).sum()):
        raise DataError(
            f"{what} has {bad:,} missing or infinite values. Leave them out by rows=, which "
            "biases the fit if the missing values depend on the target."
        )
    return values


class Fitted(Mapping[str, Array]):
    """Cross-fitted predictions by nuisance name, each shaped like its target."""

    def __init__(
        self, values: Mapping[str, Array], at: Callable[[str, Array], Array] | None = None
    ) -> None:
        self._values, self._at = values, at

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise _NoSuchNuisance(f"There is no nuisance {name!r}. {suggest(name, self._values)}")
        view = self._values[name].view()
        view.flags.writeable = False
        return view

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def at(self, name: str, features: ArrayLike) -> Array:
        """Evaluate a nuisance at other points.

        Parameters
        ----------
        name : str
            The nuisance.
        features : array
            One row per observation, with the columns that the nuisance was fitted on. Each row
            goes to the fit that did not see that observation.

        Returns
        -------
        ndarray
        """
        n = len(self[name])
        if self._at is None:
            raise EstimationError(f"There is no fit of {name!r} to evaluate here.")
        return self._at(
            name, as_rows(f"features in fitted.at({name!r})", features, n).reshape(n, -1)
        )


class _NoSuchNuisance(EstimationError, KeyError):
    """A KeyError too, so that ``in`` and ``get`` work as for any mapping."""


def check_width(name: str, features: Array, width: int) -> None:
    """Refuse new points whose columns are not those that a nuisance was fitted on."""
    if features.shape[1] != width:
        raise EstimationError(
            f"{name!r} was fitted on {width} features, but is evaluated at "
            f"{features.shape[1]}. Pass the same columns in the same order."
        )
