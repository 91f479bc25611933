"""Standard errors and degrees of freedom against R.

The cases in `reference` are simulated, and computed with the survey package by the script there.
Those on real surveys, which also use convey, join them where DML_USTAT_DATA has the files.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import Survey

from ..conftest import DATA

FILES = Path(__file__).parent / "reference" / "reference.json", DATA / "survey" / "reference.json"
CASES = [
    case | {"folder": file.parent}
    for file in (FILES if FILES[1].exists() else FILES[:1])
    for case in json.loads(file.read_text())["cases"]
]
ONE_STAGE = [case for case in CASES if not isinstance(case["cluster"], list)]
pytestmark = pytest.mark.filterwarnings(
    "ignore:(?!The replicates):dml_ustat.errors.DataWarning", "ignore:.*were floored"
)


def cases(keep):
    return pytest.mark.parametrize("case", [*filter(keep, ONE_STAGE)], ids=lambda case: case["id"])


def replicates(case, data):
    found = case["replicates"]
    if "factors" in found:  # a row for each PSU
        columns = np.array(found["factors"])[data.unit - 1] * data[["w"]].to_numpy()
    elif found["type"] == "SDR":
        columns = [f"PWGTP{k}" for k in range(1, 81)]
    else:
        columns = pd.read_csv(case["folder"] / found["file"])
    method = found["type"].lower().removeprefix("sub")
    options = {"replicates": columns, "method": method, "mse": found["mse"]}
    own = {
        "jkn": {"rscales": found["rscales"]},
        "fay": {"rho": found.get("rho")},
        "bootstrap": {"scale": found["scale"]},
    }
    return options | own.get(method, {})


def read(case, **more):
    """Return the data, and the options that state the case."""
    data = pd.read_csv(case["folder"] / case["file"])
    data = data.query(case["rows"]) if case["rows"] else data
    design = {key: case[key] for key in ("weights", "cluster", "strata", "fpc", "nest")}
    design["lonely"] = (case["lonely_psu"] or "raise").replace("remove", "certainty")
    if case.get("replicates") and not more:
        design |= replicates(case, data)
    subset = data.eval(case["domain"]) if case["domain"] else None
    return data.assign(noise=np.cos(np.arange(len(data)))), {
        "subset": subset,
        "survey": Survey(**design, **more),
    }


def factor(case):
    """Without clusters, strata or replicates the variance has no n / (n - 1)."""
    plain = not (case["cluster"] or case["strata"] or case.get("replicates"))
    return np.sqrt(1 - plain / case["n"])


def check_indices(case, **more):
    data, options = read(case, **more)
    formula, given = f"Q('{case['outcome']}') ~ noise", {"outcome": data[case["outcome"]]}
    for name, expected in case["results"].items():
        kind, _, power = name.partition("_")
        if kind in ("ge", "atkinson"):
            function, option = (dml.atkinson, "epsilon")
            if kind == "ge":
                function, option = dml.generalized_entropy, "alpha"
            model = function(formula, data, **options, **{option: float(power)})
            results = model.fit(predictions=given)
            assert_allclose(results.params["total"], expected["estimate"], rtol=1e-9)
            assert_allclose(results.bse["total"], expected["se"] * factor(case), rtol=1e-6)
    return results


@cases(lambda case: "ge_0" in case["results"])
def test_entropy_and_atkinson_totals(case):
    results = check_indices(case)
    assert (results.nobs, results.df_resid) == (case["n"], case["degf"])


@cases(lambda case: case["id"].endswith("jk1_mse"))
def test_the_own_jackknife_is_that_of_r(case):
    assert check_indices(case, method="jackknife").df_resid < case["degf"]


@cases(lambda case: not case.get("replicates"))
def test_slopes(case):
    data, options = read(case)
    outcome, treatment, *controls = (
        f"Q('{name}')" if name in data else name
        for name in (case["outcome"], case["treatment"], *case["controls"])
    )
    model = dml.plr(f"{outcome} ~ {treatment} | {' + '.join(controls)}", data, **options)
    sample = model.sample
    x = sm.add_constant(sample.controls)
    targets = {"outcome": sample.outcome, "treatment": sample.treatment[:, 0]}
    given = {name: sm.WLS(y, x, sample.weights).fit().fittedvalues for name, y in targets.items()}
    results, expected = model.fit(predictions=given), case["results"]["slope"]
    assert_allclose(results.params, expected["estimate"], rtol=1e-8)
    assert_allclose(results.bse, expected["se"] * factor(case), rtol=1e-6)
    assert (results.nobs, results.df_resid) == (case["n"], case["degf"])


@cases(lambda case: "gini" in case["results"])
def test_the_gini_over_pairs_of_distinct_units(case):
    data, options = read(case)
    model = dml.gini("y ~ noise", data, **options)
    results, expected = model.fit(predictions={"outcome": data.y}), case["results"]["gini"]
    assert_allclose(results.params["total"], expected["estimate"], rtol=1e-9)
    assert_allclose(results.bse["total"], expected["se"] * factor(case), rtol=1e-6)


@cases(lambda case: "gini_n2" in case["results"])
def test_the_gini_under_replicates(case):
    """R keeps the pairs inside a cluster and a row's pair with itself, so it is only near."""
    data, options = read(case)
    model = dml.gini(f"Q('{case['outcome']}') ~ noise", data, **options)
    results = model.fit(predictions={"outcome": data[case["outcome"]]})
    assert_allclose(results.bse["total"], case["results"]["gini_n2"]["se"], rtol=0.1)
