"""Record the digits of every model, or check them against a record, around a refactoring.

Run it with a file that does not exist before the change, and with the same file after it.
"""

import argparse
import json
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import dml_ustat.formula.api as dml
from dml_ustat import Survey
from dml_ustat.errors import DmlError

from .panel_designs import fixed_effects, staggered

X = "x1 + x2 + C(region)"
PLAIN, IV = f"y ~ d | {X}", f"y ~ [d ~ z] | {X}"
SELECTED = "y ~ x1 + x2 | propensity(s ~ x1 + x2 + x3)"
GENERATED = "y ~ d | propensity(d ~ x1 + z) + x2"
LEVELS = {"q": [0.3, 0.7]}
CASES = [
    *((f, f"y ~ {X}", {}) for f in ("gini", "generalized_entropy", "atkinson")),
    ("auc", "s ~ x1 + x3", {}),
    ("missing_ustat", "seen ~ x1 + x3", {}),
    *(("causal_ustat", PLAIN, {"kernel": k}) for k in ("wilcoxon", "iop")),
    *((f, PLAIN, {}) for f in ("plr", "ate", "att")),
    ("plr", f"y ~ x3 | {X}", {"score": "iv-type"}),
    *((f, IV, {}) for f in ("pliv", "late", "lqte")),
    ("pliv", f"y ~ [d ~ z + z:x1] | {X}", {}),
    *((f, PLAIN, LEVELS) for f in ("qte", "cvar", "expectile")),
    *((f, SELECTED, {}) for f in ("sample_selection", "pairwise_difference")),
    *((f, GENERATED, {}) for f in ("generated_plr", "generated_ate")),
    ("casf", "y ~ d + x1 | residual(d ~ x1 + z)", {"counterfactual": lambda f: f.assign(d=1.0)}),
]
PANEL = {"unit": "firm", "time": "year"}
PANEL_CASES = [
    ("plr", "y ~ d | x1 + x2 | firm + year", {}),
    ("plr", "y ~ d | x1 + x2 | firm + year", {"score": "iv-type"}),
    ("plr", "y ~ d | x1 + x2", {"cluster": ["firm", "year"]}),
    ("pliv", "w ~ [t ~ d] | x1 + x2 | firm + year", {}),
]
SURVEYED = [("plr", PLAIN), ("ate", PLAIN), ("qte", PLAIN), ("gini", f"y ~ {X}")]
# The arguments of whatever follows a fit.
DERIVED = {
    **dict.fromkeys(("potential_outcomes", "plain_dml", "partial_effects", "shapley"), ()),
    **dict.fromkeys(("conf_set", "bias_corrected", "pretrend_test", "balance"), ()),
    "sensitivity": (0.05, 0.02),
    "group_effects": ("half",),
    "conditional_effects": ("x1",),
    "aggregate": ("dynamic",),
}


def people(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["z"] = rng.random(n) < expit(0.3 * data.x1)
    data["d"] = rng.random(n) < expit(-1.4 + 2.8 * data.z + 0.3 * data.x2)
    data["s"] = rng.random(n) < expit(0.7 + 0.3 * data.x1 + 0.7 * data.x3)
    data["y"] = np.exp(2 + 0.2 * (data.x1 + data.x2 + data.d) + 0.3 * rng.normal(size=n))
    design = {"w": rng.uniform(0.5, 2, n), "home": rng.integers(n // 3, size=n)}
    return data.assign(seen=data.y.where(data.s), region=rng.integers(3, size=n), **design)


def surveys(data):
    psu = data.home % 40
    replicates = data.w.to_numpy()[:, None] * (psu.to_numpy()[:, None] != np.arange(40)) * 40 / 39
    return {
        "strata": Survey(weights="w", cluster=psu, strata=psu % 4, fpc=np.full(len(psu), 50)),
        "jackknife": Survey(weights="w", cluster=psu, method="jackknife"),
        "replicates": Survey(weights="w", replicates=replicates, method="jk1"),
    }


def models():
    """Yield each case's name, its model and its learners."""
    data, rng, both = people(), np.random.default_rng(0), ("linear", "auto")
    data["half"] = data.x1 > 0
    for function, formula, options in CASES:
        model = getattr(dml, function)(formula, data, weights="w", cluster="home", **options)
        yield f"{function}({formula}) {options.get('kernel', '')}", model, both
    for (function, formula), (name, survey) in product(SURVEYED, surveys(data).items()):
        yield f"{function} {name}", getattr(dml, function)(formula, data, survey=survey), both[:1]
    panel = fixed_effects(100, rng, 6).assign(half=lambda frame: frame.firm < 50)
    for function, formula, options in PANEL_CASES:
        learners = both[:1] if "cluster" in options else both
        model = getattr(dml, function)(formula, panel, **options)
        yield f"{function}({formula}) {options}", model, learners
    for comparison in ("never", "not-yet"):
        model = dml.did("y ~ start | x1 + x2", staggered(300, rng), comparison=comparison, **PANEL)
        yield f"did {comparison}", model, both


def numbers(found):
    """Return the numbers in anything that a fit gives, in full."""
    if hasattr(found, "params"):
        found = [*found.params, *found.bse]
    found = getattr(found, "bounds", getattr(found, "pvalue", found))
    return np.ravel(found).astype(float).tolist()


def derived(results, name):
    try:
        return numbers(getattr(results, name)(*DERIVED[name]))
    except DmlError:  # as for the balance of a continuous treatment
        return []


def digits():
    found = {}
    for case, model, learners in models():
        for learner in learners:
            results = model.fit(learner, n_rep=2 if learner == "linear" else 1, n_jobs=1)
            parts = {name: derived(results, name) for name in DERIVED if hasattr(results, name)}
            summary = {"fit": numbers(results), "summary": str(results)}
            found[f"{case} {learner}"] = summary | parts
    return found


def same(a, b):
    """Text must be equal, and numbers up to the rounding of sums in another order."""
    if isinstance(a, str) or np.shape(a) != np.shape(b):
        return a == b
    return np.allclose(a, b, rtol=1e-8, atol=1e-12)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path)
    record = parser.parse_args().record
    warnings.simplefilter("ignore")
    now = digits()
    if not record.exists():
        record.write_text(json.dumps(now))
    before = json.loads(record.read_text())
    changed = [
        f"{case}: {part}"
        for case in now
        for part in now[case]
        if not same(now[case][part], before[case][part])
    ]
    print(*changed, f"{len(now)} fits, {len(changed)} differences", sep="\n")
    sys.exit(bool(changed))
