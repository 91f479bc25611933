"""The CATE on the 2016 ACIC studies, beside EconML with its defaults."""

import time
from functools import partial

import numpy as np
import pandas as pd

import dml_ustat.formula.api as dml

from .contests import FORMULA, study
from .harness import arguments, publish, simulate, with_error


def ours(data):
    return dml.ate(FORMULA, data).fit(n_jobs=1).cate().predict(data)


def econml(kind, data, **settings):
    x = pd.get_dummies(data.drop(columns=["y", "d"]), drop_first=True).to_numpy(float)
    return kind(random_state=0, **settings).fit(data.y, data.d.astype(int), X=x).effect(x)


def draw(folder, number):
    from econml.dml import CausalForestDML
    from econml.dr import DRLearner

    data, tau = study(folder, 2016, number)[0], np.load(folder / "acic2016.npz")["tau"][number]
    methods = {
        "`ate`, then `cate`": ours,
        "`CausalForestDML`": partial(econml, CausalForestDML, discrete_treatment=True, n_jobs=1),
        "`DRLearner`": partial(econml, DRLearner),
    }
    rows = []
    for label, method in methods.items():
        start, effects = time.process_time(), method(data)
        error = np.sqrt(np.mean((effects - tau) ** 2)) / data.y.std()
        rows.append({"label": label, "error": error, "seconds": time.process_time() - start})
    return rows


if __name__ == "__main__":
    options = arguments(__doc__, draws=30, data=True)
    draws = simulate("cate contest", partial(draw, options.data / "contests"), options)
    best = draws.loc[draws.groupby("seed").error.idxmin()].label
    table = [
        {
            "Method": label,
            "Studies": len(part),
            "Mean RMSE": with_error(part.error),
            "Median RMSE": f"{part.error.median():.3f}",
            "Lowest in": int((best == label).sum()),
            "Seconds": f"{part.seconds.median():.1f}",
        }
        for label, part in draws.groupby("label", sort=False)
    ]
    publish("cate_contest", "cate_contest DATA", options, table)
