"""Waits that should be short, each as a ratio to the work that it spares. One run of each.

python benches/delays.py
"""

import _thread
import contextlib
import gzip
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
from measure import table_head, table_row


def seconds(work: Callable[[], object], ending: type[BaseException] | None = None) -> float:
    """The wall time of `work`, which must end in the given exception if there is one."""
    began = time.perf_counter()
    with contextlib.suppress(*[ending] if ending else []):
        work()
        if ending:
            raise RuntimeError(f"expected {ending.__name__}")
    return time.perf_counter() - began


def crossed(units: int, rows: int, second_sd: float) -> mmmc.Model:
    rng = np.random.default_rng(0)
    (a, b, c), effects = rng.integers(units, size=(3, rows)), rng.normal(size=(2, units))
    y = rng.normal(effects[0, a] + second_sd * (effects[1, b] + effects[1, c]) / 2)
    return mmmc.Model("y ~ (1 | a) + (1 | mm(b, c))", {"y": y, "a": a, "b": b, "c": c})


def zero_variance() -> tuple[float, float]:
    """`auto`, over `blocked`, when a variance is zero"""
    model = crossed(2000, 60_000, 0)
    auto, blocked = (
        seconds(lambda name=name: model.sample(chains=2, draws=250, seed=1, sampler=name))
        for name in ("auto", "blocked")
    )
    return auto, blocked


def interruption() -> tuple[float, float]:
    """Stopping `maximize` after Ctrl-C, over the whole fit"""
    model = crossed(3000, 80_000, 0.5)
    whole = seconds(lambda: model.maximize(solver="direct"))
    threading.Timer(whole / 4, _thread.interrupt_main).start()
    return seconds(lambda: model.maximize(solver="direct"), KeyboardInterrupt) - whole / 4, whole


def refusal() -> tuple[float, float]:
    """Refusing a file that unpacks to 400 GB, over reading one that unpacks to 40 MB"""
    member = gzip.compress(b"1,2\n" * 10**7)
    with tempfile.TemporaryDirectory() as folder:
        small, vast = Path(folder, "small.csv.gz"), Path(folder, "vast.csv.gz")
        small.write_bytes(gzip.compress(b"y,x\n") + member)
        vast.write_bytes(gzip.compress(b"y,x\n") + member * 10**4)
        read = seconds(lambda: mmmc.read_table(small))
        return seconds(lambda: mmmc.read_table(vast), mmmc.ModelError), read


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(table_head("Wait", "Seconds", "Ratio"))
    for case in (zero_variance, refusal, interruption):
        wait, other = case()
        print(table_row(case.__doc__, f"{wait:.2f}", f"{wait / other:.2g}"), flush=True)
