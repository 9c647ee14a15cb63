"""The examples run, draw their plots, and print figures that agree with the published ones."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")

FOLDER = Path(__file__).resolve().parents[1] / "examples"


def read_tables(text):
    """The printed figures, by title and name. `unit` is the last published digit's value."""
    rows = {}
    for block in text.strip().split("\n\n"):
        title, _, *lines = block.splitlines()
        for name, published, ours in (re.split(r"\s{2,}", line.strip()) for line in lines):
            value = published.split()[0]
            numbers = [
                [*map(float, re.findall(r"-?[\d.]+", cell)), None, None][:2]
                for cell in (published, ours)
            ]
            rows[title, name] = [*numbers[0], *numbers[1], 10 ** -len(value.partition(".")[2])]
    columns = ["published", "published_sd", "ours", "sd", "unit"]
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns, dtype=float)
    return table.assign(gap=(table["ours"] - table["published"]).abs())


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a script with few draws, and returns what it printed."""

    def run(name, *arguments, draws=100):
        shown = []
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [name, "--draws", str(draws), *map(str, arguments)])
        monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
        runpy.run_path(str(FOLDER / f"{name}.py"))
        assert "--plot" in arguments or all(ax.has_data() or ax.texts for ax in shown[0].axes)
        return capsys.readouterr().out

    plt.switch_backend("agg")
    yield run
    plt.close("all")


def where(table, words):
    found = table[table.index.get_level_values(0).str.contains(words)]
    assert len(found)
    return found


def assert_same_to_the_last_digit(table):
    assert (table["gap"] < table["unit"] + 1e-9)[table["unit"] < 1].all(), table
    assert (table["gap"] == 0)[table["unit"] == 1].all(), table


def test_crossed_1994(run, tmp_path):
    table = read_tables(run("crossed_1994", "--plot", tmp_path / "fife.png"))
    assert len(table) == 23
    assert_same_to_the_last_digit(table)
    assert (table["sd"] - table["published_sd"]).abs().max() < 0.0051
    assert plt.imread(tmp_path / "fife.png").std() > 0


def test_memberships_2001(run):
    table = read_tables(run("memberships_2001"))
    assert len(table) == 4
    assert (table["gap"] < 0.25 * table["sd"]).all(), table


def test_lip_cancer_is_read_from_its_path(run, tmp_path):
    """A made-up ring of six areas. Other tests check the published figures on the real file."""
    ring = pd.DataFrame({"area": range(1, 7), "obs": [9, 12, 8, 11, 10, 300], "offs": 2.3})
    ring = ring.assign(perc_aff=[1, 4, 2, 5, 2, 3], **{f"neigh{k}": 0 for k in range(1, 12)})
    ring["neigh1"], ring["neigh2"] = ring["area"] % 6 + 1, (ring["area"] - 2) % 6 + 1
    ring.to_csv(tmp_path / "ring.csv", index=False)
    table = where(read_tables(run("memberships_2001", "--lips", tmp_path / "ring.csv")), "Lip")
    assert table["ours"].xs("counts inside their 95% interval", level=1).tolist() == [5, 5]


def test_variance_2002(run):
    table = read_tables(run("variance_2002"))
    assert_same_to_the_last_digit(where(table, "ML"))
    assert where(table, "MCMC")["gap"].item() < 0.1


def test_reparameterisation_2009(run):
    table = read_tables(run("reparameterisation_2009", "--episodes", 600))
    fitted, rates = where(table, "simulated"), where(table, "effective")["ours"].droplevel(0)
    assert (fitted["gap"] < 3 * fitted["sd"]).all(), fitted
    assert rates["our default: var(woman)"] > 3 * rates["single-site: var(woman)"]


def test_correlation_2010(run):
    table = read_tables(run("correlation_2010", draws=50))
    assert_same_to_the_last_digit(where(table, "Exams, real data, ML"))
    # The paper's MCMC fits of the exams used other data; docs/validation.md has the evidence.
    estimated = table.dropna(subset="published_sd")
    assert (estimated["gap"] < estimated["published_sd"]).all(), estimated
    exams = where(table, "Exams")["gap"]
    assert exams.xs("DIC", level=1).max() < 12
    assert exams.xs("pD", level=1).max() < 3


def test_survival_recovers_the_effect_of_the_method(run):
    """Implants have exp(−0.8) = 0.45 times the odds of either reason for stopping."""
    lines = [line for line in run("survival", draws=50).splitlines() if "method[T.pill]" in line]
    limits = [[float(word) for word in line.split()[-2:]] for line in lines]
    assert len(limits) == 2
    assert all(lower < 1 / 0.45 < upper for lower, upper in limits), lines
