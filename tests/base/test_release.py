"""A fit holds no needless copies of arrays by observation."""

import copy
import weakref

import numpy as np

from dml_ustat import PLR, Nuisance

from ..helpers import QUICK


def count_alive(references):
    return sum(reference() is not None for reference in references)


def test_a_fit_holds_one_copy_of_computed_features(data):
    made, alive = [], []

    class Squares(PLR):
        def nuisances(self, sample):
            features = np.column_stack([sample.controls, sample.controls**2])
            made.append(weakref.ref(features))
            return super().nuisances(sample) | {"extra": Nuisance(sample.outcome, features)}

        def check_fits(self, sample, fits):
            alive.append(count_alive(made))

    Squares.from_formula("y ~ d | x1 + x2", data).fit(**QUICK)
    assert alive == [1]


def test_a_copy_of_a_model_shares_its_data_and_not_its_attributes(data):
    model = PLR.from_formula("y ~ d | x1 + x2", data)
    twin = copy.copy(model)
    twin.param_names = ["slope"]
    assert twin.data.frame is model.data.frame
    assert model.param_names == ["d"]
