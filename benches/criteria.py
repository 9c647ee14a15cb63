"""The processor time of DIC, WAIC and PSIS-LOO, and its ratio for ten times as many rows."""

import argparse
import time
import warnings

import mmmc_rs as mmmc
import numpy as np

SERIES = mmmc.Correlation("0 + distance", along="t", within="person", link="log")
CASES = {
    "memberships": ("y ~ x + (1 | mm(g, h))", {}),
    "variance function": ("y ~ x", {"variance": "x"}),
    "series": ("y ~ x", {"correlation": SERIES}),
}


def table(rows):
    """Each row has two of its site's 50 units, and the sites come in no order."""
    rng = np.random.default_rng(1)
    g, h = 50 * rng.integers(rows // 1000, size=rows) + rng.integers(50, size=(2, rows))
    x, effects = rng.normal(size=rows), rng.normal(size=rows // 20)
    noise = np.convolve(rng.normal(size=rows + 1), [1, 0.5], "valid")
    person, t = np.divmod(np.arange(rows), 10)
    y = x + (effects[g] + effects[h]) / 2 + noise
    return {"y": y, "x": x, "g": g, "h": h, "person": person, "t": t}


def seconds(case, rows, draws):
    formula, options = CASES[case]
    posterior = mmmc.Model(formula, table(rows), **options).sample(seed=1, chains=2, draws=draws)
    found = {}
    for criterion in ("dic", "waic", "loo"):
        began = time.process_time()
        getattr(posterior, criterion)()
        found[criterion] = time.process_time() - began
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="of the smaller table")
    parser.add_argument("--draws", type=int, default=250, help="in each of two chains")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in CASES:
        few, many = (seconds(case, times * options.rows, options.draws) for times in (1, 10))
        for name, small in few.items():
            print(f"{case:18}{name:5}{small:7.2f} s{many[name]:7.2f} s  ×{many[name] / small:.1f}")


if __name__ == "__main__":
    main()
