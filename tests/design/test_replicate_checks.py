"""Replicates that do not suit their method or their weights are told, and sound ones are not."""

import numpy as np
import pytest
from scipy.linalg import hadamard

import dml_ustat.formula.api as dml
from dml_ustat import Survey
from dml_ustat.errors import DataWarning

from ..helpers import people

PSUS = 30
UNIT = np.arange(400) % PSUS
SIGNS = hadamard(32)[1:]


def jackknife(size):
    same_stratum = np.kron(np.eye(PSUS // size), np.ones((size, size)))
    return np.where(same_stratum, (1 - np.eye(PSUS)) * size / (size - 1), 1)


def halves(rho):
    return 1 + (1 - rho) * np.kron(SIGNS[: PSUS // 2], [[1], [-1]])


def bootstrap(fraction=0.0):
    draws = np.random.default_rng(0).multinomial(PSUS - 1, np.full(PSUS, 1 / PSUS), 100).T
    return 1 + np.sqrt(1 - fraction) * (draws * PSUS / (PSUS - 1) - 1)


# The factors of each PSU, and the options that are right for them.
DESIGNS = {
    "jk1": (jackknife(PSUS), {"method": "jk1"}),
    "jkn": (jackknife(2), {"method": "jkn", "rscales": 0.5}),
    "paired": (1 + np.kron(np.eye(PSUS // 2), [[1], [-1]]), {"method": "jkn", "rscales": 1}),
    "brr": (halves(0), {"method": "brr"}),
    "fay": (halves(0.5), {"method": "fay", "rho": 0.5}),
    "fay3": (halves(0.3), {"method": "fay", "rho": 0.3}),
    "sdr": (1 + (SIGNS[:-1] - SIGNS[1:]) / 2**1.5, {"method": "sdr"}),
    "bootstrap": (bootstrap(), {"method": "bootstrap"}),
    "bootstrap with fpc": (bootstrap(0.5), {"method": "bootstrap"}),
    "jackknife with fpc": (jackknife(3), {"method": "jkn", "rscales": 0.5 * 2 / 3}),
    "mean bootstrap": (bootstrap(0.96), {"method": "bootstrap", "scale": 25 / 100}),
}


def weights(name, data, calibrated=False):
    factors = DESIGNS[name][0][UNIT]
    if calibrated:  # noise that adds a tenth to each row's variance
        noise = np.random.default_rng(1).normal(size=factors.shape)
        factors = factors * (1 + 0.3 * (factors - 1).std() / np.sqrt(np.mean(factors**2)) * noise)
    return factors * data[["w"]].to_numpy()


def build(data, columns, subset=None, **options):
    survey = Survey(weights="w", replicates=columns, **options)
    return dml.plr("y ~ d | x1", data, subset, survey=survey)


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_sound_replicates_draw_no_warning(data, name, calibrated):
    for frame in (data, data.assign(w=7.0), data.assign(w=1 + data.w / 100)):
        model = build(frame, weights(name, frame, calibrated), **DESIGNS[name][1])
        assert model.sample.layout.cautions == ()


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("jk1", {"method": "bootstrap"}, "pass method='jk1'"),
        ("jk1", {"method": "sdr"}, "pass method='jk1'"),
        ("jk1", {"method": "jk1", "scale": 1 / 30}, "pass method='jk1' and no scale"),
        ("jkn", {"method": "jk1"}, r"pass method='jkn' .* about 0\.[45]"),
        ("jkn", {"method": "jkn", "rscales": 1}, "pass method='jkn'"),
        ("brr", {"method": "fay", "rho": 0.5}, "pass method='brr'"),
        ("brr", {"method": "jk1"}, "pass method='brr'"),
        ("fay", {"method": "brr"}, r"method='fay' with rho=0\.(5|4[6-9])"),
        ("fay", {"method": "fay", "rho": 0.3}, "method='fay'"),
        ("fay3", {"method": "bootstrap"}, "method='fay'"),
        ("fay3", {"method": "fay", "rho": 0.5}, "method='fay'"),
        ("sdr", {"method": "brr"}, "pass method='sdr'"),
        ("sdr", {"method": "bootstrap"}, "pass method='sdr'"),
        ("bootstrap", {"method": "sdr"}, "pass method='bootstrap' and no scale"),
        ("bootstrap", {"method": "bootstrap", "scale": 1 / 250}, "and no scale"),
        ("mean bootstrap", {"method": "bootstrap"}, r"its scale, here about 0\.2"),
    ],
)
def test_a_wrong_method_or_scale_is_told_with_the_likely_one(
    data, name, options, advice, calibrated
):
    with pytest.warns(DataWarning, match=f"do not suit.*{advice}"):
        build(data, weights(name, data, calibrated), **options)


def test_the_warning_says_how_far_off_the_errors_are(data):
    with pytest.warns(DataWarning, match="errors 0.83 times what they should be"):
        build(data, weights("fay", data), method="fay", rho=0.4)


@pytest.mark.parametrize("name", ["jk1", "jkn", "brr", "fay", "sdr", "bootstrap"])
def test_replicates_of_other_rows_or_weights_are_told(name):
    data, order = people(), np.random.default_rng(0).permutation(400)
    for columns in (weights(name, data)[order], weights(name, people(seed=1))):
        with pytest.warns(DataWarning, match="do not follow the weights row by row"):
            build(data, columns, **DESIGNS[name][1])


def test_so_are_a_part_out_of_order_and_weights_that_differ_little(data):
    columns = weights("jk1", data)
    columns[250:] = columns[250:][::-1]
    alike = data.assign(w=1 + data.w / 8)
    for frame, wrong in ((data, columns), (alike, weights("jk1", alike)[::-1])):
        with pytest.warns(DataWarning, match="another row order"):
            build(frame, wrong, method="jk1")


def test_certainty_units_and_a_well_sampled_subpopulation_draw_no_warning(data):
    factors = np.where((UNIT < 20)[:, None], 1, halves(0.5)[UNIT])
    model = build(data, factors * data[["w"]].to_numpy(), method="fay", rho=0.5)
    assert model.sample.layout.cautions == ()
    rscales = np.where(np.arange(PSUS) < 12, 0.1, 0.95) / 2
    model = build(data, weights("jkn", data), UNIT < 12, method="jkn", rscales=rscales)
    assert model.sample.layout.cautions == ()


def test_rows_out_of_use_need_no_replicates(data):
    columns = weights("fay", data)
    columns[:100], columns[100:200] = np.nan, 0
    model = build(data, columns, data.index >= 200, method="fay", rho=0.5)
    assert model.sample.layout.cautions == ()
