"""Every model takes ``screen=True``."""

import numpy as np
import pytest

from .catalogue import usual

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")


@pytest.mark.parametrize("case", usual(), ids=str)
def test_a_screened_fit_says_so(case, data):
    results = case.build(data).fit("linear", screen=True, n_rep=1, n_folds=4, n_jobs=1)
    assert np.isfinite(results.bse).all()
    assert "screened linear" in str(results.summary())
