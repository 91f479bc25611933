"""Data on which linear and logistic first steps are right, so that the theory applies."""

import numpy as np
import pandas as pd
from scipy.special import expit

from .catalogue import Case

# The quickest second steps that are right for these data.
SMALL = {"dictionary": "linear", "nested": False}


def _coin(rng, index):
    return 1.0 * (rng.logistic(size=len(index)) < index)


def _unconfounded(rng, x1, x2, x3):
    d = _coin(rng, 0.6 * x1 - 0.4 * x2)
    y = 12 + 2 * d + x1 + 0.5 * x2 + 0.6 * rng.logistic(size=len(d))
    s = _coin(rng, 0.7 + 0.6 * x1 - 0.4 * x2)
    return {"y": y, "d": d, "s": s, "seen": np.where(s == 1, y, np.nan)}


def _instrumented(rng, x1, x2, x3):
    z = _coin(rng, 0.6 * x1)
    d = _coin(rng, 4 * z - 2 + 0.4 * x2)
    return {"y": 12 + 2 * d + x1 + 0.5 * x2 + 0.6 * rng.logistic(size=len(d)), "d": d, "z": z}


def _uneven_compliance(rng, x1, x2, x3):
    z = _coin(rng, 0.3 * x1)
    d = _coin(rng, 3 * z - 1.5 + 2 * x1)
    return {"y": 12 + 2 * d + 0.6 * rng.logistic(size=len(d)), "d": d, "z": z}


def _selected(rng, x1, x2, x3):
    error = rng.logistic(size=len(x1))
    s = 1.0 * (error < 0.5 + 0.5 * x1 + 0.6 * x2 + x3)
    return {"s": s, "seen": np.where(s == 1, x2 + 0.6 * error + rng.normal(size=len(s)), np.nan)}


def _propensity(rng, x1, x2, x3):
    index = 0.3 * x1 + 0.6 * x2 + 0.6 * x3
    d = _coin(rng, index)
    y = d + 2 * expit(index) + 2 * x1 - x2 + rng.normal(size=len(d))
    return {"y": y, "d": d, "z": x3}


def _control_function(rng, x1, x2, x3):
    error = rng.normal(size=len(x1))
    d = x1 + x3 + error
    return {"y": d + x1 + 2 * error + rng.normal(size=len(d)), "d": d, "z": x3}


def textbook(case, n, seed=0):
    """Return data for a case's formula."""
    if case.model in ("CASF", "ControlFunction"):
        design = _control_function
    elif case.variant == "uneven-compliance":
        design = _uneven_compliance
    elif "propensity(s" in case.text:
        design = _selected
    elif "propensity(d" in case.text:
        design = _propensity
    else:
        design = _instrumented if "[" in case.text else _unconfounded
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.normal(size=(3, n))
    columns = design(rng, x1, x2, x3)
    return pd.DataFrame(columns | {"x1": x1, "x2": x2, "x3": x3, "w": rng.uniform(0.5, 2, n)})


def _half_way(data):
    return data.assign(d=data.d / 2 + 1)


GENERATED = [
    Case("GeneratedPLR", options=SMALL),
    Case("GeneratedATE", options=SMALL),
    Case(
        "CASF",
        formula="y ~ d + x1 | residual(d ~ x1 + z)",
        options=SMALL | {"counterfactual": _half_way},
    ),
]
