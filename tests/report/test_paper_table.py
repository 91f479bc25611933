"""What a paper's main table needs: headers, shared and own rows, labels and other packages."""

import re
import shutil
import subprocess

import docx
import numpy as np
import pytest
import statsmodels.formula.api as smf

import dml_ustat.formula.api as dml
from dml_ustat import Latex, Survey, datasets, table
from dml_ustat.errors import OptionError
from dml_ustat.report.labels import readable
from dml_ustat.report.numbers import column_decimals

from ..helpers import QUICK, people
from .test_tables import HOSTILE, rows

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.fixture(scope="module")
def fits():
    data = people().assign(firm=lambda frame: frame.home % 50)
    return [
        smf.ols("y ~ d + x1", data).fit(cov_type="HC1"),
        dml.plr("np.log(y) ~ s | x1 | firm", data, weights="w").fit(**QUICK),
        dml.late("y ~ [d ~ z] | x1", data).fit(**QUICK),
    ]


def by_title(document):
    return {row[0]: row[1:] for row in rows(document)}


def compiled(body, folder):
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    (folder / "t.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    run = ["pdflatex", "-halt-on-error", "t.tex"]
    return subprocess.run(run, cwd=folder, check=True, capture_output=True).stdout.decode("latin1")


def test_one_label_shares_a_row_between_models_but_not_within_one(fits):
    labels = {"d": "Treated", "s": "Treated", "x1": "Treated"}
    found = rows(table(fits, labels=labels, keep=["d", "s", "x1"], digits=2, stars=False))
    estimates = [f"{fit.params[name]:.2f}" for fit, name in zip(fits, "dsd", strict=True)]
    assert found[1] == ["Outcome", "y", "log(y)", "y"] and found[2] == ["Treated", *estimates]
    assert found[4] == ["Treated", f"{fits[0].params['x1']:.2f}", "", ""]


def test_own_rows_and_those_on_request(fits):
    footer = ["fixed effects", "mean_outcome", "first-stage F", "robustness value"]
    own = {"Controls": [False, True, "Some"], "Year": 2019, "Share": [0.12345, None, np.nan]}
    found = by_title(table(fits, rows=own, footer=footer, labels={"firm": "Firm"}))
    assert found["Controls"] == ["No", "Yes", "Some"] and found["Year"] == ["2019"] * 3
    assert found["Share"] == ["0.123", "", ""] and found["Firm fixed effects"] == [
        "No",
        "Yes",
        "No",
    ]
    data = people()
    means = data.y.mean(), np.average(np.log(data.y), weights=data.w), data.y.mean()
    assert found["Mean outcome"] == [f"{mean:.2f}" for mean in means]
    assert found["First-stage F"][:2] == ["", ""] and found["First-stage F"][2] in str(fits[2])
    value = fits[1].sensitivity().robustness_value["s"]
    assert found["Robustness value"] == ["", f"{value:.3f}", ""]
    with pytest.raises(OptionError, match=r"rows\['Controls'\] has 2 entries for 3 models"):
        table(fits, rows={"Controls": ["No", "Yes"]})


def test_the_note_says_how_the_errors_were_computed(fits, data):
    assert "robust (HC1) in (1); clustered by firm in (2); robust in (3)." in table(fits).as_csv()
    survey = Survey(cluster="home", strata=data.home % 2, method="jackknife")
    note = "are clustered by home and stratified by strata (jackknife)."
    assert note in table([dml.plr("y ~ d | x1", data, survey=survey).fit(**QUICK)]).as_csv()


def test_the_robust_set_and_the_corrected_row(fits):
    ((lower, upper),) = fits[2].conf_set()
    found = rows(table(fits, show="conf_set", keep="d", digits=3))
    assert found[3][3] == f"[{lower:.3f}, {upper:.3f}]" and "in (3), Anderson-Rubin" in str(found)
    gini = dml.gini("y ~ .", datasets.simulate("weak_signal", 500)).fit("ridge", n_rep=1, n_jobs=1)
    found, row = rows(table([gini], corrected=True, keep="iop", digits=3)), gini.bias_corrected()
    assert found[4] == ["iop, corrected", f"{row.estimate['iop']:.3f}"]
    assert found[5][1] == f"[{row.lower['iop']:.3f}, {row.upper['iop']:.3f}]"


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Q('father educ')", "father educ"),
        ("C(x)[T.2]", "x = 2"),
        ("C(Q('a:b'), Treatment('p'))[T.high: 3]:d", "a:b = high: 3 × d"),
        ("I(age ** 2)", "age²"),
        ("I(x > 3)[T.True]", "x > 3"),
        ('np.log(Q("it\'s"))', "log(it's)"),
        ("I(a) + I(b)", "I(a) + I(b)"),
        ("2004:2005", "2004:2005"),
        ("bs(age, df=4)[0]", "bs(age, df=4)[0]"),
        ("year::2004", "year = 2004"),
    ],
)
def test_default_labels(name, label):
    assert readable(name) == label


def test_decimals_are_uniform_unless_the_scales_differ_widely():
    assert column_decimals([12.3, 0.456], [2.1, 0.012]) == [3, 3]
    assert column_decimals([8743.0, 0.456], [1379.0, 0.012]) == [0, 3]


def test_mathematics_is_explicit_and_headers_span(fits, tmp_path):
    beta = Latex(r"$\beta$", text="beta")
    document = table(
        fits, labels={"d": beta, "x1": r"$\beta$"}, headers={"All": 2, "IV": 1}, label="tab:main"
    )
    latex, bare = document.as_latex(), document.as_latex(bare=True)
    assert "\n$\\beta$ &" in latex and r"\$\textbackslash{}beta\$" in latex
    assert r"\multicolumn{2}{c}{All}" in bare and r"\label{tab:main}" in latex
    assert bare.startswith(r"\begin{tabular}") and bare.endswith("\\end{tabular}\n")
    assert "beta" in by_title(document) and 'colspan="2"' in document.as_html()
    assert Latex(r"$\alpha$") == "α"
    document.save(tmp_path / "t.docx")
    cells = docx.Document(tmp_path / "t.docx").tables[0].rows[0].cells
    assert [cell.text for cell in cells] == ["", "All", "All", "IV"]  # a merged cell comes twice
    assert cells[1] is cells[2]


@pytest.fixture
def hostile(fits):
    text = "=" + " ".join(HOSTILE)
    return text, table(
        fits,
        headers=[text, text, "-1"],
        rows={text: [text, "@a", 1]},
        labels={"firm": text, "y": text, "d": Latex("$x$", text=text)},
        label='"><b>}\\input{x',
    )


def test_hostile_text_in_the_new_options_stays_text(hostile, tmp_path):
    text, document = hostile
    assert "<b>" not in document.as_html() and "<b>" not in document.as_markdown()
    assert not any(re.match("[=@+]", cell) for row in rows(document) for cell in row)
    assert document.as_text().count(text) == 7 and r"\input" not in document.as_latex()
    document.save(tmp_path / "t.docx")
    assert docx.Document(tmp_path / "t.docx").tables[0].cell(0, 1).text == text


@needs_latex
def test_it_compiles_as_does_every_character_and_eight_models_fit(hostile, fits, tmp_path):
    every = [chr(code) for code in (*range(0xA0, 0x530), *range(0x2000, 0x2C00), 0x1D400)]
    notes = [table(fits[:1], note=" ".join(every[k::20])).as_latex() for k in range(20)]
    compiled(r"\clearpage".join([hostile[1].as_latex(), *notes]), tmp_path)
    assert "Overfull" not in compiled(table((fits * 3)[:8]).as_latex(), tmp_path)


def test_linearmodels(data):
    linearmodels = pytest.importorskip("linearmodels")
    panel = data.assign(firm=data.index // 4, year=data.index % 4).set_index(["firm", "year"])
    within = linearmodels.PanelOLS.from_formula("y ~ d + EntityEffects", panel)
    within = within.fit(cov_type="clustered", cluster_entity=True)
    iv = linearmodels.IV2SLS.from_formula("y ~ 1 + [d ~ z]", data).fit()
    footer = ["fixed effects", "observations", "first-stage F", "mean outcome"]
    document = table([within, iv], keep="d", show="ci", alpha=0.1, digits=3, footer=footer)
    found, limits = by_title(document), iv.conf_int(0.9).loc["d"]
    assert found[""][1] == f"[{limits.lower:.3f}, {limits.upper:.3f}]"
    assert found["firm fixed effects"] == ["Yes", "No"] and found["Observations"] == ["400", "400"]
    first = smf.ols("d ~ z", data).fit(cov_type="HC0").tvalues["z"] ** 2
    assert found["First-stage F"] == ["", f"{first:.1f}"]
    assert "clustered in (1); robust in (2)" in document.as_csv()


def test_pyfixest(data):
    pyfixest = pytest.importorskip("pyfixest")
    fit = pyfixest.feols("y ~ d | s", data, vcov={"CRV1": "home"})
    document = table(
        fit, digits=3, stars=False, footer=["fixed effects", "clusters", "mean outcome"]
    )
    found = by_title(document)
    assert found["d"] == [f"{fit.coef()['d']:.3f}"] and found[""] == [f"({fit.se()['d']:.3f})"]
    assert found["s fixed effects"] == ["Yes"] and found["Clusters"] == [str(data.home.nunique())]
    assert found["Mean outcome"] == [f"{data.y.mean():.2f}"] and "clustered by home" in str(
        document
    )


@pytest.mark.filterwarnings("ignore:.*observations removed", "ignore:.*singleton")
@pytest.mark.parametrize(
    ("function", "outcome", "options"),
    [
        ("fepois", "count", {}),
        ("fepois", "count", {"weights": "w"}),
        ("feglm", "s", {"family": "logit"}),
        ("feols", "count", {"weights": "w"}),
        ("feols", "np.sqrt(count)", {"weights": "w"}),
    ],
)
def test_pyfixest_s_mean_outcome_has_the_user_s_weights(data, function, outcome, options):
    pyfixest = pytest.importorskip("pyfixest")
    data["count"] = np.random.default_rng(0).poisson(np.exp(data.x3))
    data.loc[:19, "x3"] = np.nan
    fit = getattr(pyfixest, function)(f"{outcome} ~ x3 | z", data, **options)
    used = data[20:].assign(**{"np.sqrt(count)": np.sqrt(data["count"])})
    mean = np.average(used[outcome], weights=used.w if "weights" in options else None)
    (printed,) = by_title(table(fit, footer="mean outcome"))["Mean outcome"]
    assert printed == f"{mean:#.3g}"


def test_each_model_of_a_multiple_estimation_gets_a_column(data, fits):
    pyfixest = pytest.importorskip("pyfixest")
    several = pyfixest.feols("y + x1 ~ d | s", data)
    slopes = [f"{pyfixest.feols(f'{y} ~ d | s', data).coef()['d']:.3f}" for y in ("y", "x1")]
    for given in (several, [several, fits[0]], {"FE": several, "OLS": fits[0]}):
        document = table(given, digits=3, stars=False)
        assert by_title(document)["d"][:2] == slopes
        assert by_title(document)["Outcome"][:2] == ["y", "x1"]
    assert rows(document)[0] == ["", "FE (1)", "FE (2)", "OLS"]
