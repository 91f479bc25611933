"""The benchmark design of Pan and Zhang (2024, Table 1), with default learners."""

from functools import partial

import dml_ustat.formula.api as dml
from dml_ustat import datasets

from .harness import ONE_SPLIT, arguments, publish, row, simulate, with_error

PUBLISHED = {500: "0.154, 0.950, 0.82", 1000: "0.099, 0.948, 0.88"}


def draw(n, seed):
    data = datasets.simulate("selection", n, seed)
    results = dml.sample_selection(data.attrs["formula"], data).fit(random_state=seed, **ONE_SPLIT)
    return [row(name, results, 1, k) for k, name in enumerate(results.params.index)]


if __name__ == "__main__":
    options = arguments(__doc__, draws=400)
    table = []
    for n, published in PUBLISHED.items():
        if options.only in (case := f"selection {n}"):
            draws = simulate(case, partial(draw, n), options)
            worst = draws.groupby("label").covers.mean().idxmin()
            table.append({
                "n": n,
                "Draws": options.draws,
                "Mean absolute error": with_error(draws.error.abs().groupby(draws.seed).mean()),
                "Average coverage": with_error(draws.groupby("seed").covers.mean()),
                "Lowest coverage": with_error(draws.covers[draws.label == worst]),
                "Paper": published,
            })  # fmt: skip
    publish("selection", "selection", options, table)
