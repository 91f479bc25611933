"""A subclass can do what the package's own models do, through the public hooks alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import PLR, Detail, Findings, Results, Roles, table
from dml_ustat.base.results import KNOWN_RESULTS
from dml_ustat.errors import DataError, DataWarning, FormulaError

from ..helpers import QUICK, assert_same


@dataclass(frozen=True)
class Leverage(Detail):
    values: np.ndarray
    note: str


class ElasticityResults(Results):
    required_details = [Leverage]

    def doubled(self):
        estimates = [e.contrast(["twice"], [[2]]) for e in self.split_estimates]
        return self.derive("Twice", estimates, Findings(notes=["Made by hand."]))


class Elasticity(PLR):
    """The slope times the mean of a column that is given as an option."""

    param_names, solved_names = ["elasticity"], ["slope"]
    formula_roles = Roles(example="y ~ d | x", treatment=True, instrument=False, controls=True)
    summary_title = "An elasticity"
    results_class = ElasticityResults

    def __init__(self, *args, at=None, **kwargs):
        self.at = at
        super().__init__(*args, **kwargs)

    def option_columns(self):
        return {"at": self.at}

    def read_design(self, design):
        if (design.sample.extra["at"] <= 0).any():
            raise DataError(f"{design.names['at']!r} must be positive.")

    def report_params(self, sample, fits):
        scale = sample.extra["at"].mean()
        return [e.delta(self.param_names, scale * e.params, [[scale]]) for e in fits.solutions]

    def diagnose_fit(self, sample, fits):
        findings = super().diagnose_fit(sample, fits)
        residual = (sample.treatment - fits[0]["treatment"])[:, 0]
        findings.keep(Leverage(residual**2 / (residual @ residual), "first split"))
        findings.facts["In-sample gap"] = (
            f"{np.mean(sample.outcome - fits.in_sample('outcome')):.3f}"
        )
        findings.null["elasticity"] = 1
        findings.warn(f"{fits.learner('outcome')} is doubtful. Try another.", DataWarning)
        return findings


@pytest.fixture
def results(data):
    with pytest.warns(DataWarning, match="linear is doubtful") as caught:
        found = Elasticity.from_formula("y ~ d | x1", data, at="w").fit(**QUICK | {"n_rep": 3})
    assert len(caught) == 1
    return found


def test_parameters_facts_and_cautions(data, results):
    slope = dml.plr("y ~ d | x1", data).fit(**QUICK | {"n_rep": 3})
    assert_allclose(
        [results.params, results.bse], np.array([slope.params, slope.bse]) * data.w.mean()
    )
    assert_allclose(results.tvalues, (results.params - 1) / results.bse)
    text = " ".join(str(results).replace("-0.000", "0.000").split())
    assert text.startswith("An elasticity") and "In-sample gap: 0.000" in text
    assert "(1): linear is doubtful." in str(table([results]))


def test_roles_and_options_are_checked(data):
    with pytest.raises(FormulaError, match=r"write 'y ~ d \| x'"):
        Elasticity.from_formula("y ~ d", data, at="w")
    with pytest.raises(DataError, match="'x2' must be positive"):
        Elasticity.from_formula("y ~ d | x1", data, at="x2")
    gaps = data.assign(w=data.w.mask(data.index < 5))
    assert Elasticity.from_formula("y ~ d | x1", gaps, at="w").sample.nobs == 395


def test_own_results_derive_and_are_saved_with_their_details(results, tmp_path, monkeypatch):
    results.save(tmp_path / "r.dml")
    loaded = dml_ustat.load(tmp_path / "r.dml")
    assert type(loaded) is ElasticityResults
    assert_allclose(loaded.doubled().bse, 2 * results.bse)
    assert "Made by hand" in str(loaded.doubled()) and loaded.doubled().cautions == results.cautions
    # As in a program that has not defined the two classes.
    monkeypatch.delitem(KNOWN_RESULTS, f"{__name__}.ElasticityResults")
    monkeypatch.delitem(dml_ustat.record.details.KNOWN_DETAILS, f"{__name__}.Leverage")
    dml_ustat.load(tmp_path / "r.dml").save(tmp_path / "again.dml")
    plain = dml_ustat.load(tmp_path / "again.dml")
    assert type(plain) is Results
    assert_same(plain, results)
    assert_allclose(plain.detail(Leverage).values, results.detail(Leverage).values)
