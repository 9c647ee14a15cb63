"""Compares the maxima of generated small designs with those that other searches reach.

Exits with 1 if a fit is lower than its reference by more than 0.01 without a ConvergenceWarning.
"""

import argparse
import json
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
from maxima.dense import Dense
from maxima.designs import KINDS, Design, generate
from measure import table_head, table_row

TOLERANCE = 0.01
STARTS = {"exact": 16, "laplace": 8}
OUTCOMES = ["Same", "Higher", "Lower, warned", "Lower", "Refused", "Reference failed"]


@cache
def r_process() -> subprocess.Popen:
    command = ["Rscript", str(Path(__file__).with_suffix(".R"))]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def reference(name: str, design: Design) -> float:
    """The other search's log-likelihood; NaN if it fails."""
    if KINDS[name].reference == "dense":
        return Dense(design).best(STARTS["exact" if design.residual else "laplace"])
    request = {key: getattr(design, key) for key in ("formula", "family", "link", "reml")}
    process = r_process()
    print(
        json.dumps(request | {"data": design.data.to_dict("list")}), file=process.stdin, flush=True
    )
    return float(next(line for line in process.stdout if line.startswith("loglik ")).split()[1])


def references(path: Path) -> dict[tuple[str, int], float]:
    """Every design's reference. Those that the file lacks are computed and added to it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file:
        file.seek(0)
        found = {(name, seed): value for name, seed, value in map(json.loads, file)}
        for name, kind in KINDS.items():
            for seed in range(kind.count):
                if (name, seed) not in found:
                    found[name, seed] = reference(name, generate(name, seed))
                    print(json.dumps([name, seed, found[name, seed]]), file=file, flush=True)
    return found


def outcome(design: Design, expected: float) -> str:
    try:
        fit = design.fit()
    except mmmc.ModelError:
        return "Refused"
    if np.isnan(expected):
        return "Reference failed"
    if fit.loglik < expected - TOLERANCE:
        return "Lower" if fit.converged else "Lower, warned"
    return "Higher" if fit.loglik > expected + TOLERANCE else "Same"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path("target/validation/maxima.jsonl")
    parser.add_argument("--references", type=Path, default=default, help="where they are kept")
    expected, total = references(parser.parse_args().references), Counter()
    print(table_head("Response", "Reference", "Designs", *OUTCOMES))
    for name, kind in KINDS.items():
        counts = Counter()
        for seed in range(kind.count):
            found = outcome(generate(name, seed), expected[name, seed])
            counts[found] += 1
            if found.startswith(("Lower", "Refused")):
                print(f"{name} {seed}: {found}", file=sys.stderr)
        print(table_row(name, kind.reference, kind.count, *(counts[key] for key in OUTCOMES)))
        total += counts
    print(table_row("All", "", total.total(), *(total[key] for key in OUTCOMES)))
    return int(total["Lower"] > 0)


if __name__ == "__main__":
    sys.exit(main())
