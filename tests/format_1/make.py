"""Made files.zip under mmmc-rs 0.1.0, as of commit ee8ccab. The archive is never made again.

It ran as `python -m format_1.make` in tests/.

For each case it holds a posterior with its rows, an estimate, an interrupted checkpoint, and the
values that they gave. The estimates of every other case have their rows too.
"""

import contextlib
import json
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import mmmc_rs as mmmc
from format_1.cases import ARCHIVE, CASES, arithmetic, pointwise
from mmmc_rs.fit.mcmc.rounds import Rounds


def interrupt(case, path):
    """Leave a checkpoint as Ctrl-C would after `case.stop` iterations."""
    make_round = Rounds._round

    def stopping(self, run, until, total):
        if run.iterations == case.stop:
            raise KeyboardInterrupt
        return make_round(self, run, min(until, case.stop), total)

    with mock.patch.object(Rounds, "_round", stopping), contextlib.suppress(KeyboardInterrupt):
        case.sample(checkpoint=path)


def record(tables, path):
    found = {
        name: {
            "index": [str(label) for label in table.index],
            "columns": {
                str(label): column.astype(float).tolist() for label, column in table.items()
            },
        }
        for name, table in tables.items()
    }
    path.with_suffix(f"{path.suffix}.json").write_text(json.dumps(found))


def make(name, case, folder):
    fits = {"posterior": case.sample()}
    if case.maximize is not None:
        fits["estimate"] = case.model().maximize(**case.maximize)
    for kind, fit in fits.items():
        rows = kind == "posterior" or list(CASES).index(name) % 2 == 0
        fit.save(path := folder / f"{name}.{kind}", rows=rows)
        tables = case.values(fit, rows)
        if kind == "posterior":
            tables["pointwise"] = pointwise(fit)
        record(tables, path)
    interrupt(case, path := folder / f"{name}.checkpoint")
    record({"draws": mmmc.checkpoint_draws(path)}, path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmmc.ModelWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            make(name, case, Path(folder))
        with zipfile.ZipFile(ARCHIVE, "x", zipfile.ZIP_DEFLATED) as archive:
            archive.comment = arithmetic()
            for path in sorted(Path(folder).iterdir()):
                archive.write(path, path.name)
