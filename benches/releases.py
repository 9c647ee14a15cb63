"""Default fits by this build and by an earlier one, as ratios of processor time and of its yield.

    python benches/releases.py FOLDER [CASE]...

FOLDER holds the earlier `mmmc_rs`, as `pip install --target` leaves it. The two take turns, each in
a fresh process on one thread, with seeds 1 to 3. Times cover `sample` alone, and medians are
compared.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from cases import CASES, DEFAULT_DATA

SEEDS = (1, 2, 3)


def measure(name: str, data: Path, seed: int) -> None:
    """Print one fit's processor time and smallest bulk ESS."""
    import mmmc_rs

    case = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        table, options = case.load(data, 1), case.options(mmmc_rs)
        model = mmmc_rs.Model(case.formula, table, case.family, **options)
        began = time.process_time()
        posterior = model.sample(chains=case.chains, seed=seed, threads=1, progress=False)
    print(time.process_time() - began, posterior.summary()["ess_bulk"].min())


def compare(name: str, data: Path, earlier: str) -> str:
    """A row of the table."""
    found = []
    for seed in SEEDS:
        for path in (earlier, os.environ.get("PYTHONPATH", "")):
            command = [sys.executable, __file__, "", name, f"--data={data}", f"--seed={seed}"]
            printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
            seconds, ess = map(float, printed.split())
            found.append((seconds, ess / seconds))
    before, now = np.median(np.reshape(found, (len(SEEDS), 2, 2)), axis=0)
    return f"| {name} | {now[0]:.2f} | {now[0] / before[0]:.2f} | {now[1] / before[1]:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier")
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--seed", type=int, help="measure one fit of this build, and no other")
    args = parser.parse_args()
    if args.seed is not None:
        return measure(args.cases[0], args.data, args.seed)
    print("| Case | Seconds | Time over earlier | ESS/s over earlier |\n|---|---|---|---|")
    for name in args.cases:
        print(compare(name, args.data, args.earlier), flush=True)


if __name__ == "__main__":
    main()
