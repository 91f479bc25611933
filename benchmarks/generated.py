"""Both designs of Escanciano and Pérez-Izquierdo (2026, 3.2), with default learners."""

from functools import partial

import numpy as np

import dml_ustat.formula.api as dml
from dml_ustat import datasets

from .harness import ONE_SPLIT, arguments, coverage_rows, publish, row, simulate

PUBLISHED = {
    ("propensity", 500): ("0.004, 0.939", "0.076, 0.995"),
    ("propensity", 1000): ("-0.002, 0.945", "0.038, 1.000"),
    ("control_function", 500): ("0.013, 0.924", "-0.019, 0.906"),
    ("control_function", 1000): ("0.003, 0.941", "-0.027, 0.865"),
}


def counterfactual():
    """Return mirrored draws, so that their mean is exact; d is shifted by 1."""
    half = datasets.simulate("control_function", 10_000, 2**31).drop(columns="y")
    draws = half.iloc[np.tile(np.arange(len(half)), 2)].mul(np.repeat([1, -1], len(half)), axis=0)
    return draws.assign(d=draws.d + 1)


def draw(design, n, seed):
    data = datasets.simulate(design, n, seed)
    if design == "propensity":
        model = dml.generated_plr(data.attrs["formula"], data)
    else:
        model = dml.casf(data.attrs["formula"], data, counterfactual=counterfactual())
    results, name = model.fit(random_state=seed, **ONE_SPLIT), type(model).__name__
    truth = data.attrs["truth"]
    return [row(name, results, truth), row(f"{name}, plain DML", results.plain_dml(), truth)]


if __name__ == "__main__":
    options = arguments(__doc__, draws=300)
    table = []
    for (design, n), published in PUBLISHED.items():
        if options.only in (case := f"generated {design} {n}"):
            rows = coverage_rows(simulate(case, partial(draw, design, n), options), n=n)
            table += [
                r | {"Paper: bias, coverage": p} for r, p in zip(rows, published, strict=True)
            ]
    publish("generated", "generated", options, table)
