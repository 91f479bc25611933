"""The learnt optimal instrument, ``E[d | z, x] - E[d | x]`` (Chernozhukov et al. 2018, 4.2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..design.sample import Sample
from ..errors import EstimationError, show
from ..inference.estimate import Estimate
from ..nuisance.declaration import Nuisance
from ..nuisance.fitted import Fitted
from .fixed import absorbing, within

_NOTHING = 1e-6  # of the treatment's spread; a smaller instrument is rounding error


def instrument_nuisances(sample: Sample) -> dict[str, Nuisance]:
    """Name the first stage, and the regression of its predictions on the controls.

    Those are the predictions of the very fit that will serve the fold, so whatever it makes of the
    controls alone is taken out again (Ahrens, Hansen, Schaffer and Wiemann 2024).
    """
    plain = absorbing(sample)
    x = sample.controls if plain.features is None else np.asarray(plain.features)
    terms = np.array(sample.layout.controls.groups if plain.terms is None else plain.terms, int)
    added = np.array(sample.layout.instrument.groups, int) + terms.max(initial=0) + 1
    first_stage = replace(
        plain,
        target=sample.treatment,
        features=np.column_stack([x, sample.instrument]),
        terms=[*terms.tolist(), *added.tolist()],
    )
    inner = replace(plain, target=_first_stage, depends="first_stage", nested=False)
    return {"first_stage": first_stage, "instrument": inner}


def _first_stage(sample: Sample, fitted: Fitted) -> Array:
    return fitted["first_stage"]


def learnt_instrument(sample: Sample, fitted: Fitted) -> Array:
    """Return one instrument for each treatment."""
    return within(sample, fitted["first_stage"] - fitted["instrument"])


def refuse_empty_instrument(sample: Sample, fits: Fits[Estimate]) -> None:
    """Refuse if, in every fold of some split, the first stage made no use of the instruments."""
    spread = np.array([learnt_instrument(sample, fitted).std(axis=0) for fitted in fits])
    empty = spread < _NOTHING * sample.treatment.std(axis=0)
    if empty.any():
        names = np.array(sample.treatment_names)[empty.any(axis=0)]
        raise EstimationError(
            f"The instruments are weak: in {empty.any(axis=1).sum()} of {len(fits)} splits the "
            f"learner selected none that predicts {show(names)} given the controls, so there is no "
            "estimate. Choose a few on prior grounds, leave out optimal_instrument, and report "
            "conf_set(), which stays valid."
        )
