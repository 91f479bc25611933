import numpy as np

from ..helpers import people

REPLICATES = [f"r{k}" for k in range(12)]


def surveyed(n=960, strata=8, psus=2, seed=0):
    """People in strata of very different incomes, with PSU numbers that restart."""
    data, rng = people(n, seed), np.random.default_rng(seed)
    unit = np.arange(n) % (strata * psus)
    data = data.assign(unit=unit, stratum=unit // psus, psu=unit % psus)
    data["x1"] += 2 * data.stratum / strata
    data["y"] *= np.exp(2 * data.stratum / strata + rng.normal(0, 0.05, strata * psus)[unit])
    data["seen"] = data.y.where(data.s == 1)
    return data.assign(**{name: data.w * rng.choice([0.5, 1.5], n) for name in REPLICATES})
