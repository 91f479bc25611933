"""The manual's examples run, and the layout is as it says."""

import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dml_ustat

ROOT = Path(__file__).parents[1]
LAYERS = ["formula", "models", "base", "crossfit", "design", "report", "numerics"]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_are_short(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for code in examples(page):
        assert len(code.splitlines()) <= 25
        exec(compile(code, str(page), "exec"), scope)
    plt.close("all")


def test_every_public_name_is_in_the_api_page():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [n for n in dml_ustat.__all__ if f"dml_ustat.{n}" not in text] == ["__version__"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    found = set()
    for path in (ROOT / "dml_ustat" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                found.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    assert not found & set(LAYERS[: LAYERS.index(layer)])
    assert ("patsy" in found) == (layer == "design")
