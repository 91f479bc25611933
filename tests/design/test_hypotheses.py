"""Hypotheses about parameters whose names are numbers."""

import pytest
from numpy.testing import assert_allclose

from dml_ustat.design.formula.hypotheses import linear_constraints
from dml_ustat.errors import DataWarning, FormulaError

EVENTS = ["overall", "-2", "-1", "0", "1", "2"]


def read(text, names=EVENTS):
    (row,), (constant,) = linear_constraints(names, text)
    return {name: value for name, value in zip(names, row, strict=True) if value}, constant


@pytest.mark.parametrize(
    "text, terms, constant",
    [
        ("overall = 0", {"overall": 1}, 0),
        ("overall = 2.5", {"overall": 1}, 2.5),
        ("overall=-1.0", {"overall": 1}, -1),
        ("overall = 20", {"overall": 1}, 20),
        ("-1 = 0", {"-1": 1}, 0),
        ("0 = 0", {"0": 1}, 0),
        ("-2", {"-2": 1}, 0),
        ("1 - 0 = 0", {"1": 1, "0": -1}, 0),
        ("0-1 = 0", {"0": 1, "1": -1}, 0),
        ("-2 - -1 = 0", {"-2": 1, "-1": -1}, 0),
        ("(0 + 1)/2 = 0.5", {"0": 0.5, "1": 0.5}, 0.5),
        ("2*overall + 1*0.5 = 0", {"overall": 2, "1": 0.5}, 0),
        ("overall*2 - 2*1 = 0", {"overall": 2, "1": -2}, 0),
        ("overall = Q('0')", {"overall": 1, "0": -1}, 0),
        ("-overall = 3", {"overall": -1}, 3),
    ],
)
def test_numbers_and_names_are_told_apart(text, terms, constant):
    assert read(text) == (terms, constant)


def test_an_ambiguous_value_is_announced():
    with pytest.warns(DataWarning, match=r"read as the number.*Q\('2'\).*2\.0"):
        assert read("overall = 2") == ({"overall": 1}, 2)
    with pytest.warns(DataWarning, match="read as the parameter"):
        assert read("1 = 2") == ({"1": 1, "2": -1}, 0)


def test_years_cells_and_terms_are_names():
    assert read("2004 = 2006", ["2004", "2006"]) == ({"2004": 1, "2006": -1}, 0)
    assert read("2004:2005 = 2", ["2004:2005", "2" * 3]) == ({"2004:2005": 1}, 2)
    assert read("I(a - 1) = Q('b c')", ["I(a - 1)", "Q('b c')"])[0]["Q('b c')"] == -1


@pytest.mark.parametrize("given", ["-2 = 0, -1 = 0", ["-2 = 0", "-1 = 0"], {"-2": 0, "-1": 0}])
def test_several_restrictions(given):
    matrix, constants = linear_constraints(EVENTS, given)
    assert_allclose(matrix, [[0, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
    assert not constants.any()


@pytest.mark.parametrize(
    "given",
    ["", " ", [], "a / 0 = 1", "a = 1/0", "a - a", "c = 0", "a b", [[float("nan"), 1]], None],
)
def test_what_says_nothing_is_refused(given):
    with pytest.raises(FormulaError, match="cannot be read.*'a', 'b'"):
        linear_constraints(["a", "b"], given)
