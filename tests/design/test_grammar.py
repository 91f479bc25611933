import numpy as np
import pytest

import dml_ustat.formula.api as dml
from dml_ustat.design.formula.grammar import parse
from dml_ustat.errors import FormulaError

TOKENS = [
    *"~|+-*:/()[]{},.'\" \n#\\=^%&$é\x00", "y", "d", "x1", "1", "0", "**2", "C(", "Q('a|b~c')",
    "propensity(", "embedding(", "dim=", "residual(d ~ z)", "[d ~ z]", "np.log(", "lambda", " + ",
]  # fmt: skip


def texts(part):
    return [piece.span.text for piece in part]


def test_parts():
    formula = parse(
        "np.log(y) ~ w + [d ~ z1 + z2] | I(a | b) + Q('x ~ |') + embedding(u + v, dim=2)"
    )
    assert texts(formula.outcome) == ["np.log(y)"]
    assert (texts(formula.exogenous), texts(formula.endogenous)) == (["w"], ["d"])
    assert texts(formula.instrument) == ["z1", "z2"]
    assert texts(formula.controls) == ["I(a | b)", "Q('x ~ |')"]
    assert [(g.kind, texts(g.features), g.dim) for g in formula.generated] == [
        ("embedding", ["u", "v"], 2)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_any_string_parses_or_points_to_the_place(seed):
    rng = np.random.default_rng(seed)
    valid = "y ~ w + [d ~ z] | C(x) + . + propensity(d ~ a + b) + embedding(u + v, dim=1)"
    outcomes = set()
    for turn in range(1500):
        noise = "".join(rng.choice(TOKENS, rng.integers(0, 3 if turn % 2 else 12)))
        cut = rng.integers(len(valid))
        text = valid[:cut] + noise + valid[cut + rng.integers(3) :] if turn % 2 else "y~" + noise
        try:
            outcomes.add(parse(text).text == text)
        except FormulaError as error:
            assert error.formula == text and 0 <= error.position <= len(text)
            assert str(error).endswith("^")
            outcomes.add("error")
    assert outcomes == {True, "error"}


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("y ~ d | x | f | z", "z"),
        ("y ~ (d | x)", "(d"),
        ("y ~ d | C(x", "(x"),
        ("y ~ d | x ~ z", "z"),
        ("y ~ d | [x ~ z]", "[x"),
        ("y ~ . | x", ". |"),
        ("y ~ d | x:propensity(d ~ z)", "x:"),
        ("y ~ d | embedding(a + b, dim=0)", "dim"),
    ],
)
def test_pointer(text, place):
    with pytest.raises(FormulaError) as caught:
        parse(text)
    assert text[caught.value.position :].startswith(place)


def test_limits():
    parse("y ~ " + "f(" * 50 + "x" + ")" * 50)
    with pytest.raises(FormulaError, match="nested more than 50"):
        parse("y ~ " + "f(" * 5000 + "x" + ")" * 5000)
    with pytest.raises(FormulaError, match="5,000 terms"):
        parse(f"y ~ ({' + '.join(f'x{k}' for k in range(30))})**30")
    assert len(parse("y ~ " + " + ".join(f"x{k}" for k in range(2000))).controls) == 2000


def test_dot_is_every_column_without_a_role(data):
    model = dml.pliv("np.log(y) ~ [d ~ z] | . - seen - s", data, weights="w", cluster="home")
    assert model.sample.control_names == ["x1", "x2", "x3"]
    crossed = dml.plr("y ~ d | (.)**2", data[["y", "d", "x1", "x2"]])
    assert crossed.sample.control_names == ["x1", "x2", "x1:x2"]


def test_parts_are_plain_patsy(data):
    import patsy

    def twice(x):
        return 2 * x

    outside = np.arange(len(data)) % 7.0
    data["g"] = np.resize(list("abc"), len(data))
    part = "C(g, Treatment('b')) + bs(x1, df=4) + twice(x2) + center(x3):g + outside + I(x1 * 0.5)"
    sample = dml.gini(f"y ~ {part}", data).sample
    expected = patsy.dmatrix(part, data, return_type="dataframe").drop(columns="Intercept")
    assert set(sample.control_names) == set(expected.columns)
    np.testing.assert_allclose(sample.controls, expected[sample.control_names])
    assert outside.any()


def test_a_model_refuses_parts_that_it_cannot_use(data):
    with pytest.raises(FormulaError, match="GeneratedPLR"):
        dml.plr("y ~ d | propensity(d ~ x1)", data)
    with pytest.raises(FormulaError, match="PLIV"):
        dml.plr("y ~ [d ~ z] | x1", data)
    with pytest.raises(FormulaError, match=r"write 'y ~ d \| x1"):
        dml.ate("y ~ d + x1", data)
