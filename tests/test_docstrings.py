"""Every estimator's help is complete, and the examples in the docstrings print what they show."""

import doctest
import inspect
import re
from functools import reduce

import pytest

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.base.model import Model

FUNCTIONS = [getattr(dml, name) for name in dml.__all__]
MODELS = [function.__self__ for function in FUNCTIONS]
OTHERS = [getattr(dml_ustat, name) for name in ("table", "compare", "pool", "load", "Survey")]
OTHERS.append(Model.fit)


def name_of(documented):
    return documented.__qualname__


@pytest.mark.parametrize("estimator", MODELS + FUNCTIONS, ids=name_of)
def test_an_estimator_has_every_section(estimator):
    text = inspect.getdoc(estimator)
    sections = set(re.findall(r"^(.+)\n-{3,}$", text, re.M))
    assert sections >= {"Parameters", "See Also", "Notes", "References", "Examples"}
    assert ":doc:`user guide </guide/" in text and ".. math::" in text


@pytest.mark.parametrize("documented", MODELS + OTHERS, ids=name_of)
def test_see_also_names_what_exists(documented):
    names = re.findall(r"^dml_ustat\.([\w.]+)", inspect.getdoc(documented), re.M)
    assert names and all(callable(reduce(getattr, name.split("."), dml_ustat)) for name in names)


@pytest.mark.parametrize("documented", MODELS + OTHERS, ids=name_of)
def test_the_example_prints_what_it_shows(documented, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, name = inspect.getdoc(documented), name_of(documented)
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert any(example.want for example in test.examples)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
