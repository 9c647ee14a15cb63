"""The cost of checkpoints: the same run without and with one, and the time spent in saving."""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
from mmmc_rs.fit.storage import container


def crossed_model(rows):
    """Enough units for their stored draws to fill the default `keep`, the dearest case."""
    rng = np.random.default_rng(1)
    a, b, x = rng.integers(0, rows // 10, rows), rng.integers(0, 500, rows), rng.normal(size=rows)
    y = x + rng.normal(size=rows)[a] + rng.normal(size=500)[b] + rng.normal(size=rows)
    return mmmc.Model("y ~ x + (1 | a) + (1 | b)", {"y": y, "x": x, "a": a, "b": b})


def timed(model, **options):
    began = time.monotonic()
    draws = model.sample(seed=1, **options).draws
    return time.monotonic() - began, draws


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=300_000)
    parser.add_argument("--draws", type=int, default=40_000)
    parser.add_argument("--folder", help="where to put the checkpoint")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mmmc.ConvergenceWarning)
    saves, write = [], container.write

    def recorded(*arguments):
        began = time.monotonic()
        write(*arguments)
        saves.append((began, time.monotonic()))

    container.write = recorded
    model = crossed_model(options.rows)
    plain, expected = timed(model, draws=options.draws)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder, "run.checkpoint")
        saving, found = timed(model, draws=options.draws, checkpoint=path)
        size = path.stat().st_size
    starts, ends = np.transpose(saves)
    early = np.diff(ends)[ends[1:] < ends[0] + 30]
    print(f"without {plain:.1f} s, with {saving:.1f} s: ratio {saving / plain:.3f}")
    print(f"{len(saves)} saves of up to {size / 1e6:.0f} MB: {sum(ends - starts) / saving:.1%}")
    print(f"longest gap in the first 30 s: {early.max(initial=0):.1f} s")
    print(f"same draws: {found.equals(expected)}")


if __name__ == "__main__":
    main()
