"""Formulas in the habit of fixest are answered with the one to write."""

import re

import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from dml_ustat import datasets
from dml_ustat.errors import DataWarning, FormulaError


@pytest.fixture
def panel():
    """Unbalanced and shuffled, with units under a name that does not give them away."""
    rng = np.random.default_rng(0)
    nr, year = np.divmod(np.arange(720), 6)
    data = pd.DataFrame(rng.normal(size=(720, 4)), columns=list("ydxz"))
    data = data.assign(
        nr=7 * nr + 100, year=2000 + year, state=nr % 12, label=[f"u{k}" for k in nr]
    )
    data = data.assign(age=20 + nr % 40 + year, educ=8 + nr % 11, female=nr % 2, south=nr // 60)
    return data.sample(frac=0.85, random_state=0)


@pytest.mark.parametrize(
    ("habit", "written"),
    [
        ("y ~ d + x | nr + year", "y ~ d | x | nr + year"),
        ("y ~ d | nr", "y ~ d | 1 | nr"),
        ("y ~ d + x + z | year + label", "y ~ d | x + z | label + year"),
        ("y ~ d + x | state + C(year) + educ", "y ~ d | x + educ | state + C(year)"),
        ("y ~ d + I(d ** 2) + I(x ** 2) | nr", "y ~ d + I(d ** 2) | I(x ** 2) | nr"),
        ("y ~ x + [d ~ z] | nr + state:year", "y ~ [d ~ z] | x | nr + state:year"),
    ],
)
def test_ids_among_the_controls(panel, habit, written):
    function = dml.pliv if "[" in habit else dml.plr
    with pytest.warns(DataWarning, match=re.escape(repr(written))):
        function(habit, panel)
    assert function(written, panel).sample.effects.size


def test_the_clusters_are_ids_in_any_model(panel):
    with pytest.warns(DataWarning, match="'g' looks like an id"):
        dml.ate("y ~ I(d > 0) | g", panel.assign(g=panel.state), cluster="g")


@pytest.mark.parametrize(
    ("habit", "written"),
    [
        ("y ~ x | nr + year | d ~ z", "y ~ [d ~ z] | x | nr + year"),
        ("y ~ 1 | nr + state^year | (d ~ z + x)", "y ~ [d ~ z + x] | 1 | nr + state:year"),
        ("y ~ x | d ~ z", "y ~ [d ~ z] | x"),
        ("y ~ x + [d ~ z] | label + state^year", "y ~ [d ~ z] | x | label + state:year"),
        ("y ~ [d ~ z] | x | nr + state ^ year", "state:year"),
        ("y ~ [d ~ z] | x | label^female", "label:female"),
    ],
)
def test_instruments_and_carets(panel, habit, written):
    with pytest.raises(FormulaError, match=f"write '?{re.escape(written)}[.']"):
        dml.pliv(habit, panel)


def test_a_caret_between_dummies_is_computed_with_a_warning(panel):
    with pytest.warns(DataWarning, match="write female:south"):
        dml.plr("y ~ d | x | nr + female^south", panel)


@pytest.mark.parametrize(
    "controls", ["age + educ + year + female", "x + nr", "C(state) + year", "I(state) + age"]
)
def test_ordinary_controls_draw_no_warning(panel, controls):
    assert not dml.plr(f"y ~ d + z | {controls}", panel).sample.layout.cautions


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("wage2", "lwage ~ educ | IQ + KWW + exper + tenure + age + sibs + hours"),
        ("card", "lwage ~ educ | exper + expersq + black + fatheduc + IQ"),
        ("401ksubs", "nettfa ~ e401k | age + agesq + fsize + marr"),
    ],
)
def test_nor_do_the_whole_numbers_of_real_data(name, formula):
    assert not dml.plr(formula, datasets.load(name)).sample.layout.cautions
