"""Record the digits of every model, or check them against a record, around a refactoring.

Run it with a file that does not exist before the change, and with the same file after it.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import dml_ustat.formula.api as dml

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
DERIVED = ("potential_outcomes", "plain_dml", "partial_effects", "conf_set", "bias_corrected")


def people(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["z"] = rng.random(n) < expit(0.3 * data.x1)
    data["d"] = rng.random(n) < expit(-1.4 + 2.8 * data.z + 0.3 * data.x2)
    data["s"] = rng.random(n) < expit(0.7 + 0.3 * data.x1 + 0.7 * data.x3)
    data["y"] = np.exp(2 + 0.2 * (data.x1 + data.x2 + data.d) + 0.3 * rng.normal(size=n))
    design = {"w": rng.uniform(0.5, 2, n), "home": rng.integers(n // 3, size=n)}
    return data.assign(seen=data.y.where(data.s), region=rng.integers(3, size=n), **design)


def digits():
    data, found = people(), {}
    for function, formula, options in CASES:
        model = getattr(dml, function)(formula, data, weights="w", cluster="home", **options)
        for learner in ("linear", "auto"):
            results = model.fit(learner, n_rep=2 if learner == "linear" else 1, n_jobs=1)
            numbers = {"params": results.params.tolist(), "bse": results.bse.tolist()}
            texts = {name: str(getattr(results, name, list)()) for name in DERIVED}
            case = f"{function}({formula}) {options.get('kernel', '')} {learner}"
            found[case] = numbers | texts | {"summary": str(results)}
    return found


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
        if now[case][part] != before[case][part]
    ]
    print(*changed, f"{len(now)} fits, {len(changed)} differences", sep="\n")
    sys.exit(bool(changed))
