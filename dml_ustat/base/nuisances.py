"""Check the regressions that a model names, and complete them from its sample."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields, replace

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
            rows = np.asarray(spec["rows"])  # an array stays itself, so its fits can be batched
            rows = rows if rows.ndim == 1 else rows.ravel()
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


def with_names(step: Step, sample: Sample) -> Step:
    """Name the features that are columns of the sample; any other is called by its place."""
    if callable(step.features):
        return step
    layout, groups = sample.layout, sample.layout.controls.groups
    blocks = [(term.columns.names, term.features) for term in sample.generated]
    blocks += [(layout.controls.names, sample.controls), (layout.treatment.names, sample.treatment)]
    known = [(n, v) for names, values in blocks for n, v in zip(names, values.T, strict=True)]
    known += [(layout.design.get(option, option), v) for option, v in sample.extra.items()]
    leads_with_controls = not sample.generated and tuple(step.terms or ())[: len(groups)] == groups
    names = list(layout.controls.names) if leads_with_controls else []
    for column in step.features.T[len(names) :]:
        same = (n for n, values in known if n not in names and np.array_equal(values, column))
        names.append(next(same, f"feature{len(names)}"))
    return replace(step, names=tuple(names))
