"""Check the regressions that a model names, and complete them from its sample."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..crossfit.nuisance import Nuisance, Step, as_rows, is_binary
from ..design.sample import Sample
from ..errors import DataError, EstimationError, suggest


def read_nuisances(nuisances: Mapping[str, Nuisance], sample: Sample) -> dict[str, Step]:
    """Check what a model's `nuisances` returned."""
    if not isinstance(nuisances, Mapping) or not all(
        isinstance(v, Nuisance) for v in nuisances.values()
    ):
        raise EstimationError("nuisances() must return a dict of Nuisance objects by name.")
    steps: dict[str, Step] = {}
    n = sample.nobs
    for name, nuisance in nuisances.items():
        spec = {f.name: getattr(nuisance, f.name) for f in fields(nuisance)}
        parents = spec["depends"]
        spec["depends"] = parents = (parents,) if isinstance(parents, str) else tuple(parents)
        for parent in parents:
            if parent not in steps:
                raise EstimationError(
                    f"The nuisance {name!r} depends on {parent!r}, which must come before it. "
                    f"{suggest(parent, steps)}"
                )
        if spec["rows"] is not None:
            rows = np.ravel(spec["rows"])
            if len(rows) != n or not is_binary(rows):
                raise DataError(f"rows of the nuisance {name!r} must be {n} true or false values.")
            spec["rows"] = rows.astype(bool, copy=False)
        spec["absorb"] = _read_groups(name, spec["absorb"], n, spec["rows"])
        if spec["features"] is None:
            spec.update(features=sample.controls, terms=sample.layout.controls.groups)
        elif not callable(spec["features"]):
            spec["features"] = as_rows(f"features of {name!r}", spec["features"], n).reshape(n, -1)
        if not callable(spec["target"]):
            spec["target"] = as_rows(f"The target of {name!r}", spec["target"], n, spec["rows"])
            if not spec["target"].size:
                raise DataError(f"The target of {name!r} has no columns. Add it to the formula.")
        steps[name] = Step(**{**spec, "role": spec.get("role") or name})
    return steps


def _read_groups(name: str, absorb: ArrayLike | None, n: int, rows: Array | None) -> Array | None:
    """Return the codes of the fixed effects, or None if there are none."""
    if absorb is None or not np.size(absorb):
        return None
    codes = np.asarray(absorb)
    if codes.dtype.kind not in "iu" or codes.ndim > 2 or len(codes) != n or rows is not None:
        raise DataError(
            f"absorb of the nuisance {name!r} must be integers of shape ({n}, k), and cannot stand "
            "beside rows=."
        )
    return codes if codes.ndim == 2 else codes[:, None]


def in_use(
    steps: Mapping[str, Step], given: Collection[str], *, optional: bool = False
) -> dict[str, Step]:
    """Leave out the `optional` nuisances that nobody gave or wants, and orphans.

    Those are the companions of a nuisance that was given, unless they all were too.
    """
    orphaned = {s.role for name, s in steps.items() if s.companion and name not in given}
    orphaned &= set(given)
    return {
        name: step
        for name, step in steps.items()
        if not (step.companion and step.role in orphaned)
        and (optional or name in given or not step.optional)
    }
