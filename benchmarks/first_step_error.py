"""Table 2 of Escanciano and Terschuur (2025): the Gini under a Gaussian first-step error."""

from functools import partial
from itertools import product

import numpy as np

from dml_ustat import Gini

from .harness import arguments, publish, simulate, with_error

TRUTH = 1 / (3 * np.pi)  # the Gini of 5 + X^2
RATES = list(product((0.26, 0.5), (0.6, 0.8)))
# By signal-to-noise ratio and n, for each of RATES: plug-in bias, debiased bias and coverage.
PUBLISHED = {
    (0.1, 1000): [
        (-0.011, -0.005, 0.935),
        (-0.016, -0.002, 0.945),
        (0.003, -0.004, 0.945),
        (-0.002, -0.002, 0.948),
    ],
    (0.1, 3000): [
        (-0.009, -0.003, 0.934),
        (-0.012, -0.001, 0.936),
        (0.002, -0.002, 0.934),
        (-0.001, -0.001, 0.936),
    ],
    (0.1, 6000): [
        (-0.008, -0.002, 0.935),
        (-0.010, -0.001, 0.945),
        (0.001, -0.002, 0.942),
        (-0.001, -0.001, 0.947),
    ],
    (1, 1000): [
        (-0.017, -0.001, 0.947),
        (-0.017, 0.000, 0.949),
        (-0.003, -0.001, 0.947),
        (-0.003, 0.000, 0.950),
    ],
    (1, 3000): [
        (-0.013, 0.000, 0.935),
        (-0.013, 0.000, 0.940),
        (-0.001, 0.000, 0.938),
        (-0.002, 0.000, 0.942),
    ],
    (1, 6000): [
        (-0.011, 0.000, 0.936),
        (-0.011, 0.000, 0.934),
        (-0.001, 0.000, 0.935),
        (-0.001, 0.000, 0.933),
    ],
}
LENGTHS = dict(zip(PUBLISHED, (0.057, 0.033, 0.023, 0.024, 0.014, 0.010), strict=True))


def draw(signal, n, seed):
    rng = np.random.default_rng([seed, n])
    x, noise, error = rng.normal(size=(3, n))
    mean = 5 + x**2
    model, rows = Gini(mean + np.sqrt(2 / signal) * noise, x), []
    for k, (rho1, rho2) in enumerate(RATES):
        fitted = mean + (6 - mean) * n**-rho1 + np.sqrt(0.5 / signal * n**-rho2) * error
        results = model.fit(predictions={"outcome": fitted}, n_jobs=1)
        lower, upper = results.conf_int().iloc[0]
        found = {"plugin": results.plugin.iloc[0] - TRUTH, "error": results.params.iloc[0] - TRUTH}
        rows.append(
            found | {"rate": k, "covers": bool(lower <= TRUTH <= upper), "length": upper - lower}
        )
    return rows


if __name__ == "__main__":
    options = arguments(__doc__, draws=1000)
    table = []
    for (signal, n), published in PUBLISHED.items():
        if options.only not in (case := f"first-step error {signal} {n}"):
            continue
        for k, part in simulate(case, partial(draw, signal, n), options).groupby("rate"):
            table.append({
                "Signal": signal,
                "Rates": "{}, {}".format(*RATES[k]),
                "n": n,
                "Plug-in bias": with_error(part.plugin, 4),
                "Bias": with_error(part.error, 4),
                "Coverage": with_error(part.covers),
                "Length": f"{part.length.mean():.3f}",
                "Paper": ", ".join(f"{v:.3f}" for v in (*published[k], LENGTHS[signal, n])),
            })  # fmt: skip
    publish("first_step_error", "first_step_error", options, table)
