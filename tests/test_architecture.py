"""The layout is as docs/architecture.md says, and released names stay where they were."""

import ast
import graphlib
import importlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dml_ustat
import dml_ustat.formula.api as dml

PACKAGE = Path(dml_ustat.__file__).parent
FAMILIES = ["effects", "panel", "ustat", "localized", "selection", "generated"]
BELOW = ["base", "design", "crossfit", "learners", "inference", "report", "datasets"]
LEVELS = {"testing": -2, "formula": -1, **dict.fromkeys(FAMILIES, 0)}
LEVELS |= {name: level for level, name in enumerate(BELOW, 1)}
RELEASED = """
    base.model.Model models.inequality.InequalityResults models.ranking.RankingResults
    models.gini.GiniResults models.groups.GroupResults base.results.PotentialOutcomeResults
    base.instruments.IVResults models.selection.SelectionResults base.generated.GeneratedResults
    report.document.Document base.compare.Comparison design.sample.Sample base.blocks.Side
    crossfit.nuisance.Fitted base.second_step.SecondStep
"""


def imports(package):
    """Return the modules that a package imports, anywhere in its files."""
    found = set()
    for path in (PACKAGE / package).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                name = "." * node.level + (node.module or "")
                found.add(resolve_name(name, f"dml_ustat.{package}"))
    return found


def packages_used(package):
    names = (name.split(".") for name in imports(package) if name.startswith("dml_ustat."))
    return {parts[1] for parts in names} & LEVELS.keys() - {package}


def test_every_package_has_a_level():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == LEVELS.keys()


@pytest.mark.parametrize("package", LEVELS)
def test_imports_go_down(package):
    assert [name for name in packages_used(package) if LEVELS[name] < LEVELS[package]] == []


def test_families_meet_only_at_their_fronts_and_in_no_circle():
    for family in FAMILIES:
        insides = tuple(f"dml_ustat.{other}." for other in FAMILIES if other != family)
        assert [name for name in imports(family) if name.startswith(insides)] == []
    graphlib.TopologicalSorter({family: packages_used(family) for family in FAMILIES}).prepare()


@pytest.mark.parametrize(
    ("library", "home"), [("patsy", "design"), ("lightgbm", "learners"), ("sklearn", "learners")]
)
def test_one_package_knows_each_library(library, home):
    users = [p for p in LEVELS if library in {name.split(".")[0] for name in imports(p)}]
    assert users == [home]


@pytest.mark.parametrize("model", [getattr(dml, name).__self__ for name in dml.__all__])
def test_an_estimator_overrides_public_hooks_only_and_names_its_results(model):
    private = [name for name in vars(model) if name.startswith("_") and not name.endswith("__")]
    assert [name for name in private if callable(getattr(model.__base__, name, None))] == []
    assert model.results_class.__name__ == f"{model.__name__}Results"


@pytest.mark.parametrize("name", RELEASED.split())
def test_released_dotted_names_can_be_imported(name):
    module, _, attribute = f"dml_ustat.{name}".rpartition(".")
    assert getattr(importlib.import_module(module), attribute).__name__ == attribute


def test_old_names_are_the_same_classes_and_nothing_else_is_made_up():
    from dml_ustat.models.groups import GroupResults

    assert issubclass(dml_ustat.PLR.results_class, GroupResults)
    assert dml_ustat.base.blocks.Side is dml_ustat.ustat.Side
    with pytest.raises(ImportError):
        importlib.import_module("dml_ustat.models.treatment")
    with pytest.raises(AttributeError, match="Did you mean 'Gini'"):
        dml_ustat.gini  # noqa: B018


def test_importing_the_package_loads_no_model():
    code = "import sys, dml_ustat; assert not {'pandas', 'dml_ustat.base'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=PACKAGE.parent)
