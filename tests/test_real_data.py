"""Published figures, with default learners."""

import pytest

import dml_ustat.formula.api as dml

X = "age + inc + educ + fsize + marr + twoearn + db + pira + hown"


def test_madrid(real):
    results = dml.gini("Y ~ .", real("mad2019"), weights="weight").fit()
    assert results.params["total"] == pytest.approx(0.349, abs=5e-4)
    assert results.params["iop"] == pytest.approx(0.14, abs=0.012)


@pytest.mark.parametrize(
    ("function", "left", "low", "high"),
    [
        (dml.plr, "e401", 8187, 9247),
        (dml.ate, "e401", 7170, 8105),
        (dml.late, "[p401 ~ e401]", 8944, 11764),
    ],
)
def test_401k_means(real, function, left, low, high):
    results = function(f"net_tfa ~ {left} | {X}", real("sipp1991_401k")).fit(n_rep=1)
    assert low - results.bse.iloc[0] / 2 < results.params.iloc[0] < high + results.bse.iloc[0] / 2


@pytest.mark.parametrize(
    ("function", "left", "low", "high"),
    [
        (dml.qte, "e401", [930, 3450, 13300], [1060, 5590, 17100]),
        (dml.lqte, "[p401 ~ e401]", [1570, 6100, 19300], [2070, 10600, 33000]),
    ],
)
def test_401k_quartiles(real, function, left, low, high):
    results = function(f"net_tfa ~ {left} | {X}", real("sipp1991_401k"), q=[0.25, 0.5, 0.75]).fit(
        n_rep=1
    )
    assert results.params.between(low - results.bse, high + results.bse).all()
