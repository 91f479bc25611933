"""However a result is reached, it has the fit's own estimate and standard error."""

import numpy as np
import pytest

import dml_ustat

from ..helpers import assert_same, people
from .catalogue import Case, usual

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")

EFFECTS = [
    Case("PLR", "effects", "y ~ d | x1 | home + year"),
    Case("PLIV", "effects", "y ~ [d ~ z] | x1 | home + year"),
]
DESIGNS = {
    "weights": {"weights": "w"},
    "jackknife": {"survey": dml_ustat.Survey(cluster="psu", method="jackknife")},
}
UNDER_AUTO = ["Gini", "GeneralizedEntropy", "Atkinson", "AUC"]  # their errors allow for its bias


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("case", usual() + EFFECTS, ids=str)
def test_a_contrast_a_saved_copy_and_one_group_equal_the_fit(case, design, tmp_path):
    data = people(seed=len(str(case))).assign(year=np.arange(400) % 25, everyone=1)
    quick = {"dictionary": "linear"} if case.model.startswith(("Generated", "CASF")) else {}
    model = case.build(data.assign(psu=data.home % 20), **DESIGNS[design], **quick)
    learner = "auto" if case.model in UNDER_AUTO else "linear"
    options = {"n_rep": 2, "n_folds": 4, "n_jobs": 1}
    fit = model.fit(learner, **options)
    fit.save(tmp_path / "fit.dml")
    for results in (fit, dml_ustat.load(tmp_path / "fit.dml")):
        same = [e.contrast(e.names, np.eye(len(e.names))) for e in results.split_estimates]
        assert_same(results, fit)
        assert_same(results.derive("The same", same), fit, 1e-10)
    assert_same(model.fit_by("everyone", learner, **options)[1], fit, 1e-10)


def test_groups_and_a_comparison_keep_the_cost_of_fixed_effects():
    data = people().assign(year=np.arange(400) % 25, everyone=1)
    fit = EFFECTS[0].build(data).fit("linear", n_rep=1, n_jobs=1)
    plain = dml_ustat.inference.sampling.Sampling(**vars(fit.record.survey) | {"inflation": 1})
    assert fit.bse["d"] > 1.03 * plain.se(fit.influence.to_numpy())[0]
    assert_same(fit.group_effects("everyone"), fit, 1e-8)
    tripled = fit.derive("", [e.contrast(["d"], [[3.0]]) for e in fit.split_estimates])
    gap = dml_ustat.compare({"a": tripled, "b": fit}, paired=True).differences
    assert gap.std_error.iloc[0] == pytest.approx(2 * fit.bse["d"])
