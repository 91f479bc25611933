import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf

import dml_ustat.formula.api as dml
from dml_ustat import compare, table
from dml_ustat.errors import OptionError
from dml_ustat.report.numbers import decimals, fixed

from ..helpers import QUICK, people

HOSTILE = ["log_inc", "R&D 5%", "<b>", "=1+1", r"[a] $x^2$ \end{table} #{~|", "*año* β 收"]


@pytest.fixture(scope="module")
def fits():
    data = people()
    return {
        "OLS": smf.ols("y ~ d + x1", data).fit(),
        "PLR": dml.plr("y ~ d | x1", data, cluster="home").fit(**QUICK),
    }


@pytest.fixture(scope="module")
def hostile():
    """A table and a summary with hostile text in every place that takes text."""
    rng, data = np.random.default_rng(1), people()
    treatments = data[[]].assign(**{name: rng.normal(size=400) for name in HOSTILE})
    results = dml.plr.__self__(data.y.rename(HOSTILE[1] + "y"), treatments, data[["x1"]]).fit(
        **QUICK
    )
    labels = dict(zip(results.params.index, HOSTILE, strict=True))
    text = " ".join(HOSTILE)
    return table(
        dict.fromkeys(HOSTILE[:4], results), labels=labels, title="=" + text, note="=" + text
    ), results.summary()


def rows(document):
    return list(csv.reader(io.StringIO(document.as_csv())))


def test_ours_and_statsmodels_side_by_side(fits):
    found = rows(
        table(
            fits, outcomes=False, digits=3, keep=["d", "x1"], order=["x1"], labels={"d": "Treated"}
        )
    )
    assert [r[0] for r in found[:-2]] == [
        "",
        "x1",
        "",
        "Treated",
        "",
        "Observations",
        "Clusters",
        "Learner",
        "Folds",
        "Splits",
    ]
    assert found[3][1:] == [f"{r.params['d']:.3f}***" for r in fits.values()]
    assert found[4][1:] == [f"({r.bse['d']:.3f})" for r in fits.values()]
    assert found[1][2] == "" and found[7] == ["Learner", "", "linear"]
    assert found[-2][0] == "Standard errors in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01."
    assert found[-1][0] == "Standard errors are classical in OLS; clustered by home in PLR."


def test_the_note_matches_the_options(fits):
    found = rows(
        table(list(fits.values()), digits=2, stars=False, show="ci", alpha=0.1, footer=[], keep="d")
    )
    lower, upper = fits["PLR"].conf_int(0.1).loc["d"]
    assert found[:2] == [["", "(1)", "(2)"], ["Outcome", "y", "y"]]
    assert found[3][2] == f"[{lower:.2f}, {upper:.2f}]" and "*" not in found[2][2]
    assert found[4] == ["90% confidence intervals in brackets.", "", ""]
    assert "parentheses. * p < 0.05.\n" in str(table(fits, stars=[0.05]))
    with pytest.raises(OptionError, match="Did you mean 'x1'"):
        table(fits, order=["x11"])


@pytest.mark.parametrize(
    ("value", "se", "expected"),
    [
        (8743.1726, 1379.2, "8,743 1,379"),
        (0.1412, 0.0157, "0.141 0.016"),
        (-0.000123, 0.0000456, "-0.000123 0.000046"),
        (-1e-5, 0.5, "0.000 0.500"),
        (0.0416, 0.0132, "0.042 0.013"),
        (3e-12, 1e-12, "3.00e-12 1.00e-12"),
    ],
)
def test_digits_suit_the_scale(value, se, expected):
    assert " ".join(fixed(v, decimals(value, se)) for v in (value, se)) == expected


def test_text_stays_text_in_html_markdown_and_csv(hostile):
    class Reader(HTMLParser):
        text, tags = "", set()

        def handle_data(self, data):
            self.text += data

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

    for document in hostile:
        reader = Reader()
        reader.feed(document.as_html())
        assert "b" not in reader.tags and all(name in reader.text for name in HOSTILE[:4])
        assert not any(cell.startswith("=") for row in rows(document) for cell in row)
        assert all(name in document.as_text() for name in HOSTILE[:4])
    markdown_it = pytest.importorskip("markdown_it")
    reader = Reader()
    reader.feed(markdown_it.MarkdownIt().enable("table").render(hostile[0].as_markdown()))
    assert "b" not in reader.tags and all(reader.text.count(name) >= 3 for name in HOSTILE)


def test_word(hostile, tmp_path):
    hostile[0].save(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    assert [row.cells[0].text for row in document.tables[0].rows][2:13:2] == HOSTILE
    assert document.paragraphs[0].text == document.paragraphs[-1].text == "=" + " ".join(HOSTILE)


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex"
)
def test_latex_compiles(hostile, tmp_path):
    body = "".join(document.as_latex() for document in hostile)
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True
    )
    text = subprocess.run(
        ["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    assert all(name in text for name in HOSTILE[1:4])


def test_latin_letters_are_spelt_for_pdflatex(fits, tmp_path):
    places = "Łęczyca Żagań Timișoara Brașov Constanța Đakovo Þórshöfn Šiaulių Ḥalab Việt"
    text = table(fits, title=places).as_latex()
    assert "U+" not in text and "U+6536" in table(fits, title="收").as_latex()
    if shutil.which("pdflatex"):
        (tmp_path / "t.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{text}"
            r"\end{document}"
        )
        subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True)


def test_save_by_extension(fits, tmp_path):
    document = table(fits)
    for suffix, text in [
        ("txt", document.as_text),
        ("tex", document.as_latex),
        ("html", document.as_html),
        ("md", document.as_markdown),
        ("csv", document.as_csv),
    ]:
        document.save(tmp_path / f"t.{suffix}")
        assert text() in (tmp_path / f"t.{suffix}").read_text()
    with pytest.raises(OptionError, match=r"\.docx"):
        document.save(tmp_path / "t.pdf")


def test_plots_show_the_estimates(data):
    gini = dml.gini("y ~ x1 + x2", data, weights="w").fit(**QUICK)
    auc = dml.auc("s ~ x1", data, weights="w").fit(predictions={"outcome": data.x3.round()})
    qte = dml.qte("y ~ d | x1", data, q=[0.75, 0.25, 0.5]).fit(**QUICK)
    figure, axes = plt.subplots(2, 4)
    axes = axes.ravel()
    assert gini.plot(ax=axes[0]) is auc.plot(ax=axes[1]) is qte.plot(ax=axes[2]) is figure

    def area(line):
        return np.trapezoid(line.get_ydata(), line.get_xdata())

    np.testing.assert_allclose(1 - 2 * area(axes[0].lines[2]), gini.params["total"], rtol=0.005)
    np.testing.assert_allclose(1 - 2 * area(axes[0].lines[1]), gini.params["iop"], rtol=0.05)
    np.testing.assert_allclose(area(axes[1].lines[1]), auc.params["auc"])
    np.testing.assert_allclose(axes[2].lines[0].get_ydata(), qte.params.iloc[[1, 2, 0]])
    (
        qte.plot("overlap", axes[3]),
        qte.plot("splits", axes[4]),
        gini.partial_effects().plot(ax=axes[5]),
    )
    compare({r"$\bad{": gini, "$a$": gini}).plot(axes[6])
    figure.canvas.draw()
    assert [label.get_text() for label in axes[5].get_yticklabels()] == ["x1", "x2"]
    with pytest.raises(OptionError, match="'coefficients'"):
        gini.plot("roc")
    plt.close(figure)
