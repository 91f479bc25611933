"""A fit lets go of arrays by observation once it is done with them."""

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
