"""Sparse matrices and columns give the digits of dense ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import DataError

from ..helpers import QUICK, assert_same


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_every_array_argument_may_be_sparse(data, kind):
    def fit(convert):
        def block(*names):
            return convert(data[list(names)].to_numpy())

        arrays = block("y"), block("d"), block("z"), block("x1", "x2")
        model = dml_ustat.PLIV(*arrays, weights=block("w"), cluster=block("home"))
        folds = convert(data[["home"]].to_numpy() % 3)
        return model.fit(folds=folds, predictions={"outcome": block("x3")}, **QUICK)

    assert_same(fit(kind), fit(np.asarray))


def test_a_formula_may_name_a_sparse_matrix(data):
    block = sparse.csr_array(data[["x1", "x2"]].to_numpy())
    np.testing.assert_array_equal(dml.gini("y ~ block", data).sample.controls, block.toarray())


def test_sparse_columns(data):
    data["g"] = np.resize(["a", "b", None], len(data))
    thin = data.astype({"g": pd.SparseDtype(object), "d": "Sparse[int]", "home": "Sparse[int]"})
    fits = [dml.ate("y ~ d | x1 + g", f, cluster="home").fit(**QUICK) for f in (data, thin)]
    assert_same(*fits)


def test_a_sparse_matrix_too_large_to_be_dense(data):
    with pytest.raises(DataError, match="controls is a sparse matrix.*GB"):
        dml_ustat.Gini(data.y, sparse.csr_array((len(data), 2**31 - 1)))
