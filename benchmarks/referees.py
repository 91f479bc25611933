"""Coverage of the sensitivity bounds, of a simultaneous band, and of four arms' intervals."""

import numpy as np
import pandas as pd

import dml_ustat.formula.api as dml

from .designs import X, confounded, four_arms, frame
from .harness import ONE_SPLIT, arguments, publish, simulate, with_error

N = 1500
GRID = pd.DataFrame({"x4": np.linspace(-1.5, 1.5, 25)})


def hidden_in_plr(seed):
    """The truth, 1, is the lower bound itself: the hidden variable's two effects are in line."""
    rng = np.random.default_rng(seed)
    x, (hidden, v, u) = rng.normal(size=(N, 5)), rng.normal(size=(3, N))
    g = np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] ** 2
    d = 0.7 * g + 0.4 * hidden + v
    results = dml.plr(f"y ~ d | {X}", frame(x, y=d + g + 0.5 * hidden + u, d=d))
    explained = 0.25 / 1.16  # of the hidden variable's part in y, what d does not reveal
    strength = {"cf_y": explained / (1 + explained), "cf_d": 0.16 / 1.16}
    return results.fit(random_state=seed, **ONE_SPLIT), strength


def hidden_in_ate(seed):
    """A hidden coin moves the propensity to .3 or .7, and the outcome by 1."""
    rng = np.random.default_rng(seed)
    x, coin = rng.normal(size=(N, 5)), rng.random(N) < 0.5
    d = 1.0 * (rng.random(N) < 0.3 + 0.4 * coin)
    y = d + np.sin(1.5 * x[:, 0]) + 0.5 * x[:, 1] ** 2 + coin + rng.normal(size=N)
    strength = {"cf_y": 0.21 / 1.21, "cf_d": 1 - 4 * 0.21}
    return dml.ate(f"y ~ d | {X}", frame(x, y=y, d=d)).fit(random_state=seed, **ONE_SPLIT), strength


def bounds(design, seed):
    results, strength = design(seed)
    limits = results.sensitivity(**strength).bounds.iloc[0]
    return {"the true effect": limits.ci_lower <= 1 <= limits.ci_upper}


def band(seed):
    data = confounded(N, np.random.default_rng(seed))
    data["y"] += 0.5 * data.d * data.x4**2
    results = dml.ate(f"y ~ d | {X}", data).fit(random_state=seed, **ONE_SPLIT)
    found = results.conditional_effects("bs(x4, df=4)").predict(GRID, simultaneous=True)
    return {"the whole curve": (1 + 0.5 * GRID.x4**2).between(found.lower, found.upper).all()}


def arms(seed):
    data, truth = four_arms(N, np.random.default_rng(seed)), np.array([0.5, 1, -0.5])
    results = dml.ate(f"y ~ C(arm) | {X}", data).fit(random_state=seed, **ONE_SPLIT)
    each, joint = (results.conf_int(simultaneous=flag) for flag in (False, True))
    covers = dict(
        zip(("arm b", "arm c", "arm d"), (each[0] <= truth) & (truth <= each[1]), strict=True)
    )
    return covers | {"all three": ((joint[0] <= truth) & (truth <= joint[1])).all()}


CASES = {
    "Bounds of PLR": lambda seed: bounds(hidden_in_plr, seed),
    "Bounds of the ATE": lambda seed: bounds(hidden_in_ate, seed),
    "Band of the ATE": band,
    "Four arms": arms,
}

if __name__ == "__main__":
    options, table = arguments(__doc__, draws=200), []
    for label, case in CASES.items():
        if options.only in label:
            count = options.draws * (2 if case is band else 1)  # it is nearest to the aim
            draws = simulate(f"referees {label}", lambda seed, f=case: [f(seed)], options, count)
            table += [
                {"Case": label, "Of": of, "Draws": len(draws), "Coverage": with_error(draws[of])}
                for of in draws.columns[1:]
            ]
    publish("referees", "referees", options, table)
