"""What a notebook and an editor show: help, completions, and advice on statsmodels' habits."""

import inspect
import re
from pathlib import Path

import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import OptionError

from ..helpers import QUICK

ROOT = Path(__file__).parents[2]
IMPORTS = "import dml_ustat\nimport dml_ustat.formula.api as dml\n"


@pytest.mark.parametrize("name", dml.__all__)
def test_each_function_describes_its_options_and_its_formula(name):
    function = getattr(dml, name)
    text = inspect.getdoc(function)
    described = {n for line in re.findall(r"^(\w[\w, ]*) : ", text, re.M) for n in line.split(", ")}
    assert inspect.signature(function).parameters.keys() <= described
    assert "~" in text.partition("Parameters")[0]


def test_options_are_the_models_own_also_in_a_subclass():
    class Mine(dml_ustat.QTE):
        """Mine."""

        def __init__(self, *args, colour="red", **kwargs):
            super().__init__(*args, **kwargs)

    assert inspect.signature(dml.qte).parameters["q"].default == 0.5
    assert "q" not in inspect.signature(dml.plr).parameters
    assert {"colour", "q", "weights"} <= inspect.signature(Mine.from_formula).parameters.keys()


@pytest.mark.parametrize(
    ("code", "present", "absent"),
    [
        ("dml_ustat.", {"Gini", "Survey", "table", "Latex"}, set()),
        ("dml.gini('y ~ x', data).fit().", {"shapley", "types", "params"}, {"conf_set"}),
        ("dml.late('y ~ x', data).fit().", {"conf_set", "summary"}, {"shapley"}),
        ("dml.did('y ~ x', data).fit().", {"aggregate"}, {"shapley"}),
    ],
)
def test_an_editor_completes(code, present, absent):
    jedi = pytest.importorskip("jedi")
    script = jedi.Script(IMPORTS + code, project=jedi.Project(ROOT))
    found = {completion.name for completion in script.complete()}
    assert present <= found and not absent & found


@pytest.mark.parametrize(
    ("name", "advice"),
    [("resid", "predictions"), ("rsquared", "scores"), ("predict", "conditional")],
)
def test_a_habit_from_statsmodels_is_told_what_to_write(data, name, advice):
    results = dml.plr("y ~ d | x1", data).fit(**QUICK)
    with pytest.raises(AttributeError, match=f"no attribute '{name}'.*{advice}"):
        getattr(results, name)
    with pytest.raises(OptionError, match="no option 'cov_type'.*cluster='firm'"):
        results.model.fit(cov_type="cluster")
