"""What the layout records about how a model was built."""

import numpy as np
import pytest

import dml_ustat.formula.api as dml
from dml_ustat.errors import DataWarning


def test_warnings_are_kept_as_cautions(data):
    data["region"] = np.resize(["North", "north", "South"], len(data))
    with pytest.warns(DataWarning) as caught:
        layout = dml.plr("y ~ d | region", data).sample.layout
    assert layout.cautions == tuple(str(w.message).split(" To silence")[0] for w in caught)
    assert dml.plr("y ~ d | x1", data).sample.layout.cautions == ()


def test_variables_are_the_columns_that_were_read(data):
    outside = data.x2.to_numpy()  # noqa: F841
    formula = "np.log(y) ~ d | fitted(s ~ z) + I(x1 * outside)"
    model = dml.generated_plr(formula, data, weights="w", cluster=data.home)
    assert model.sample.layout.variables == ("y", "d", "z", "s", "x1", "w")
