"""The package works without its extras, and its declared floors are the ones that are tested."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import mmmc_rs as mmmc
import pytest
from mmmc_rs.cli import main
from packaging.requirements import Requirement
from packaging.version import Version

TOP = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((TOP / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
OPTIONAL = ["arviz", "xarray", "dask", "distributed", "pyreadstat", "python_calamine", "polars"]
OPTIONAL += ["openpyxl", "rdata"]


def test_it_fits_saves_and_plots_without_extras(tmp_path):
    hide = f"import runpy, sys; sys.modules.update(dict.fromkeys({OPTIONAL}))"
    code = f"{hide}; runpy.run_path(sys.argv[1])"
    script = TOP / "scripts" / "without_extras.py"
    subprocess.run([sys.executable, "-c", code, script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("start", "module"),
    [(b"\xd0\xcf\x11\xe0", "python_calamine"), (b"$FL2", "pyreadstat"), (b"RDX3\n", "rdata")],
    ids=["excel", "spss", "r"],
)
def test_a_missing_reader_names_the_extra_that_has_it(start, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (path := tmp_path / "export").write_bytes(start)
    with pytest.raises(mmmc.ModelError) as error:
        mmmc.read_table(path)
    assert module.replace("_", "-") in offered(str(error.value))


def test_a_scheduler_without_dask_names_the_extra_that_has_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["example", "--scheduler", "unused"]) == 1
    assert "dask" in offered(capsys.readouterr().err)


def offered(message):
    """The packages that the message's command would install."""
    (extra,) = re.findall(r'pip install "mmmc-rs\[(\w+)\]"', message)
    return [Requirement(line).name for line in EXTRAS[extra]]


def test_the_lowest_lock_holds_every_dependency_at_its_floor():
    lines = PROJECT["dependencies"] + [line for own in EXTRAS.values() for line in own]
    floors = {
        needed.name: Version(next(s.version for s in needed.specifier if s.operator == ">="))
        for needed in map(Requirement, lines)
        if needed.name != PROJECT["name"]
    }
    lock = (TOP / "requirements" / "lowest.lock").read_text("utf-8")
    locked = dict(re.findall(r"^(\S+)==(\S+)", lock, re.M))
    assert {name: Version(locked[name]) for name in floors} == floors, "Run scripts/lock."
