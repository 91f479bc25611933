"""The README's example runs, and the manual lists every public name. Its build runs its pages."""

import re
from pathlib import Path

import pytest

import dml_ustat
import dml_ustat.formula.api as dml

ROOT = Path(__file__).parents[1]


MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page):
    return re.findall(r"^```(?:\{code-cell\} )?python\n(.*?)^```", page.read_text(), re.S | re.M)


def test_the_readme_shows_what_its_example_prints(capsys):
    (code,) = examples(ROOT / "README.md")
    exec(code, {"__name__": "example"})
    (shown,) = re.findall(r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(), re.S | re.M)
    number = r"-?\d+\.\d+"
    printed = capsys.readouterr().out
    assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
    found, expected = ([float(x) for x in re.findall(number, text)] for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("page", MANUAL[1:], ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_are_short_and_run_by_the_build(page):
    text = page.read_text()
    assert "```python" not in text and ("{code-cell}" in text) == ("file_format: mystnb" in text)
    assert all(len(code.splitlines()) <= 25 for code in examples(page))


def test_every_public_name_is_in_the_api_pages():
    text = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    names = [*dml_ustat.__all__, *(f"formula.api.{name}" for name in dml.__all__)]
    assert [n for n in names if not re.search(rf"dml_ustat\.{n}\b", text)] == ["__version__"]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_work_without_sphinx(page):
    text = page.read_text()
    assert "{include}" not in text
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", re.sub(r"```.*?```", "", text, flags=re.S)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link
