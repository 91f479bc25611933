"""The strength of the instruments behind a control function."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.sample import GeneratedTerm, Sample
from ..effects import WEAK, first_stage_f
from ..errors import IdentificationWarning, show
from ..inference.estimate import Estimate
from ..learners.whiten import whitening
from ..record.findings import Findings
from .dictionary import Dictionary

_ROWS_PER_ATOM = 5  # with fewer, the exogenous regressors are taken out linearly
_MOST_ROWS = 50_000  # the flexible dictionary of more would take too much memory


def _strength(sample: Sample, term: GeneratedTerm, excluded: Array, predicted: Array) -> float:
    """Return the F of the instruments, beyond flexible functions of the exogenous regressors.

    They enter linearly or through the learner's out-of-fold fit, whichever is stronger.
    """
    survey, exogenous = sample.survey, term.features[:, ~excluded]
    none = np.empty((sample.nobs, 0))
    dictionary = Dictionary(exogenous, none, flexible=sample.nobs <= _MOST_ROWS)
    if len(dictionary.free) * _ROWS_PER_ATOM > sample.nobs:
        dictionary = Dictionary(exogenous, none, flexible=False)
    atoms = dictionary(exogenous, none)
    basis = atoms @ whitening(atoms, survey.weights)

    def cleared(values: Array) -> Array:
        return values - basis @ (basis.T * survey.weights @ values) / sample.nobs

    target, fitted = cleared(np.c_[term.target]), cleared(predicted[:, None])
    instruments = cleared(term.features[:, excluded])
    found = [first_stage_f(target, instruments, survey)] if instruments.std(axis=0).all() else []
    if survey.mean(target * fitted)[0] > 0:  # noise predicts the wrong way out of fold
        found.append(first_stage_f(target, fitted, survey))
    return max(found, default=0.0)


def describe_instruments(
    sample: Sample, fits: Fits[Estimate], names: list[str], findings: Findings, *, required: bool
) -> None:
    """Report on each residual() of a regressor, or on all if instruments are `required`.

    `names` are those of the generated terms' nuisances.
    """
    layout = sample.layout
    regressors = {*layout.treatment.variables, *layout.controls.variables, *layout.treatment.names}
    for name, term in zip(names, sample.generated, strict=False):
        if term.kind != "residual" or not (required or term.target_name in regressors):
            continue
        label = f"residual({term.target_name} ~ ...)"
        excluded = np.array([not regressors.issuperset(used) for used, _ in term.columns.sources])
        if not excluded.any():
            findings.warn(
                f"{label} has no instrument: all its predictors are regressors too, so only "
                "functional form identifies the estimate. Add one.",
                IdentificationWarning,
            )
            continue
        f = _strength(sample, term, excluded, fits[0][name])
        findings.facts[f"First-stage F of {term.target_name}"] = f"{f:,.1f}"
        if f < WEAK:
            instruments = [v for v in term.columns.variables if v not in regressors]
            findings.warn(
                f"The first stage of {label} is weak (F = {f:.1f} for {show(instruments)}, below "
                f"{WEAK}), so the estimate may be biased and its interval may not cover. Find a "
                "stronger instrument.",
                IdentificationWarning,
            )
