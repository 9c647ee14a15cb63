"""The command line."""

import inspect
import io
import json
import re
import shlex
import subprocess
import sys

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import priors
from mmmc_rs.cli import _parser, main
from mmmc_rs.data.files.options import Options
from mmmc_rs.fit.mcmc.run import Run

FORMULA = "y ~ x + (1 | school)"


@pytest.fixture
def path(pupils, tmp_path):
    pupils.to_csv(tmp_path / "pupils.csv", index=False)
    return str(tmp_path / "pupils.csv")


@pytest.mark.parametrize(
    ("layout", "read"),
    [
        ("csv", lambda t: pd.read_csv(io.StringIO(t))),
        ("json", lambda t: pd.DataFrame(json.loads(t))),
    ],
)
def test_stdout_holds_only_the_summary(path, capsys, layout, read):
    assert main(["fit", path, FORMULA, "--seed", "3", "--format", layout]) == 0
    found = read(capsys.readouterr().out).set_index("parameter")
    pd.testing.assert_frame_equal(found, mmmc.Model(FORMULA, path).sample(seed=3).summary())


def test_warnings_go_to_stderr(path, capsys):
    assert main(["fit", path, "y ~ x + I(2 * x)", "--draws", "20", "--seed", "1"]) == 3
    out, err = capsys.readouterr()
    assert "Warning: Dropped I(2 * x)" in err
    assert "too few effective draws" in err
    assert "Warning" not in out


def test_describe_prints_the_model_without_fitting(path, capsys):
    assert main(["describe", path, FORMULA]) == 0
    assert capsys.readouterr().out == f"{mmmc.Model(FORMULA, path)}\n"


def test_bad_input_gives_the_message_alone(path):
    command = [sys.executable, "-m", "mmmc_rs", "fit", path, "y ~ (1 | scool)"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (1, "")
    assert run.stderr == "The data have no column 'scool'. Did you mean 'school'?\n"


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv"), FORMULA]) == 1
    assert "absent.csv" in capsys.readouterr().err


def test_the_example_converges(capsys):
    assert main(["example"]) == 0
    out, err = capsys.readouterr()
    assert "multiple membership" in out
    assert "r_hat" in out
    assert err == ""


def test_fife_matches_its_reference(shared, capsys):
    formula = "attain ~ 1 + (1 | pid) + (1 | sid)"
    options = ["--priors", "diffuse", "--seed", "1", "--format", "json"]
    assert main(["fit", str(shared / "data" / "fife.csv"), formula, *options]) == 0
    reference = json.loads((shared / "reference.json").read_text())["fife"]["posterior"]
    found = {row["parameter"]: row for row in json.loads(capsys.readouterr().out)}
    for name, (mean, _, mcse) in reference.items():
        assert abs(found[name]["mean"] - mean) < 4 * np.hypot(mcse, found[name]["mcse"])


@pytest.fixture
def mmmc_command(path, tmp_path, monkeypatch, capsys):
    """Runs a command line beside pupils.csv; gives its status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(shlex.split(line)), *capsys.readouterr()

    return run


FIT = f"fit pupils.csv '{FORMULA}'"


def table_of(text):
    return pd.read_csv(io.StringIO(text))


def test_every_model_and_run_option_has_a_flag():
    flags = vars(_parser().parse_args(["fit", "data", "formula"]))
    calls = (mmmc.Model, mmmc.Model.sample, mmmc.Model.maximize)
    options = {name for call in calls for name in inspect.signature(call).parameters}
    options |= set(vars(Options()))
    assert options - flags.keys() == {"self", "memberships", "executor", "reml", "date_objects"}
    assert {"membership", "spells", "processes", "scheduler", "method"} <= flags.keys()


@pytest.mark.parametrize("command", ["", "fit", "describe", "summary", "predict", "report"])
def test_help_has_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    text = capsys.readouterr().out.partition("examples:")[2].replace("\\\n", " ")
    lines = re.findall(r"^  mmmc ([^>\n]*)", text, re.MULTILINE)
    assert lines
    for line in lines:
        assert "--help" in line or _parser().parse_args(shlex.split(line)).run


def test_a_saved_fit_is_summarised_predicted_and_reported(mmmc_command, pupils, tmp_path):
    status, printed, _ = mmmc_command(f"{FIT} --seed 3 --output fit.mmmc --save-rows")
    assert (status, printed) == mmmc_command("summary fit.mmmc")[:2]
    posterior = mmmc.Model(FORMULA, pupils).sample(seed=3)
    units = table_of(mmmc_command("summary fit.mmmc --effects school --format csv --level .5")[1])
    pd.testing.assert_frame_equal(units, posterior.effects("school", level=0.5).reset_index())
    assert mmmc_command("predict fit.mmmc pupils.csv --id area --no-effects --output p.csv")[0] == 0
    expected = pupils[["area"]].join(posterior.predict(pupils, effects=False))
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), expected)
    assert len(mmmc.load("fit.mmmc").residuals()) == len(pupils)
    assert mmmc_command("report fit.mmmc page.html --title 'Exam scores'")[0] == 0
    assert "Exam scores" in (tmp_path / "page.html").read_text()


def test_categories_are_predicted_in_columns_of_their_own(mmmc_command):
    mmmc_command("fit pupils.csv 'band ~ x' --family ordinal --draws 50 --chains 1 --output fit")
    rows = json.loads(mmmc_command("predict fit pupils.csv --format json")[1])
    assert rows[0]["row"] == 1
    assert sum(rows[0][f"mean[{band}]"] for band in "abc") == pytest.approx(1)


def test_an_observed_response_can_be_given(mmmc_command, pupils):
    mmmc_command("fit pupils.csv 'mvbind(y, z) ~ x' --method ml --output fit")
    line = "predict fit pupils.csv --kind observation --given-observed --format json"
    assert json.loads(mmmc_command(line)[1])[0]["mean[y]"] == pytest.approx(pupils["y"][0])


def test_a_fit_that_did_not_converge_is_still_written(mmmc_command):
    status, out, err = mmmc_command("example --method ml --iterations 1 --output fit")
    assert (status, mmmc.load("fit").converged) == (3, False)
    assert "NOT CONVERGED" in out
    assert "did not converge" in err
    assert "did not converge" in mmmc_command("summary fit")[2]


def test_a_run_that_loses_its_workers_keeps_its_draws(mmmc_command, monkeypatch):
    def lose(run, chains, take=Run.take):
        take(run, chains)
        if run.count:
            raise mmmc.ModelError("A worker died")

    monkeypatch.setattr(Run, "take", lose)
    status, _, err = mmmc_command(f"{FIT} --seed 3 --output fit")
    assert status == 1 and "fit.unfinished" in err and "A worker died" in err
    assert len(mmmc.load("fit.unfinished").draws)


def test_an_interrupted_run_keeps_its_draws_and_resumes(mmmc_command, monkeypatch):
    line, take = f"{FIT} --seed 3 --format csv", Run.take

    def interrupt(run, chains):
        take(run, chains)
        if run.count:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Run, "take", interrupt)
        assert mmmc_command(f"{line} --checkpoint run --output fit")[0] == 130
    assert len(mmmc.load("fit.unfinished").draws) > 0
    assert mmmc_command(f"{line} --checkpoint run") == mmmc_command(line)


def test_priors_are_given_by_name(mmmc_command, path):
    flags = """--priors diffuse --prior 'var(school)' 'UniformSD(0.5, upper=inf)'
        --prior Intercept x 'MultivariateNormal([0, -1], [[4, 1], [1, 2]])'"""
    chosen = {"*": "diffuse", "var(school)": priors.UniformSD(0.5)}
    chosen["Intercept", "x"] = priors.MultivariateNormal([0, -1], [[4, 1], [1, 2]])
    expected = f"{mmmc.Model(FORMULA, path, priors=chosen)}\n"
    assert mmmc_command(f"describe pupils.csv '{FORMULA}' {flags}") == (0, expected, "")


@pytest.mark.parametrize(
    "flags",
    [
        "--membership nurse shifts.csv row=id unit=who weight=stop decimal=,",
        "--spells nurse shifts.csv row=id unit=who start=go end=stop from=0 decimal=,",
    ],
)
def test_memberships_come_from_a_second_table(mmmc_command, pupils, flags):
    data = pupils.assign(id=range(1000, 1120))
    units = np.column_stack([data["school"], data["area"]]).ravel()
    shifts = pd.DataFrame({"id": data["id"].repeat(2), "who": units, "go": -3})
    shifts["stop"] = [2.5, 1.5] * len(data)
    data.to_csv("data.csv", index=False)
    shifts.to_csv("shifts.csv", index=False, sep=";", decimal=",")
    nurse = {"nurse": mmmc.Membership.from_long(shifts, row="id", unit="who", weight="stop")}
    estimate = mmmc.Model("y ~ x + (1 | nurse)", data, memberships=nurse).maximize()
    mmmc_command(f"fit data.csv 'y ~ x + (1 | nurse)' --method ml --output fit {flags}")
    found = table_of(mmmc_command(f"predict fit data.csv --format csv {flags}")[1])
    np.testing.assert_allclose(found["mean"], estimate.predict()["mean"], rtol=1e-6)


def test_file_options_override_the_guesses(mmmc_command, pupils, tmp_path):
    pupils.loc[3, "x"] = np.nan
    pupils.to_csv("pupils.csv", index=False)
    messy = pupils.assign(x=pupils["x"].fillna(-99), unused="01/02/2024", žák="Dvořák")
    lines = messy.to_csv(index=False, sep="\t", decimal=",").splitlines()
    lines[1:1] = ["\t".join(["units"] * messy.shape[1])]
    (tmp_path / "messy").write_text("\n".join([*lines, "Printed by the office"]), "cp1250")
    messy.to_parquet("typed.parquet")
    tail = f"'{FORMULA}' --method ml --format csv"
    clean = mmmc_command(f"fit pupils.csv {tail}")
    flags = "--encoding cp1250 --sep tab --decimal , --skip 2 --footer 1 --missing-in x -99"
    assert mmmc_command(f"fit messy {tail} {flags}") == clean
    assert mmmc_command(f"fit typed.parquet {tail} --missing -99") == clean


def test_no_csv_cell_is_a_spreadsheet_formula(mmmc_command, pupils):
    data = pupils.assign(school="=1+" + pupils["school"].astype(str)).rename(columns={"x": "@x"})
    data.to_csv("data.csv", index=False)
    lines = [
        "fit data.csv 'y ~ `@x` + (1 | school)' --method ml --output fit",
        "summary fit --effects school",
        "predict fit data.csv --id school @x",
    ]
    for line in lines:
        out = mmmc_command(f"{line} --format csv")[1]
        assert re.search("'[=@]", out)
        assert not re.search(r'(^|,)"?[=@]', out, re.MULTILINE)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output pupils.csv", "would replace pupils.csv, which is an input"),
        ("--output a --checkpoint a", "also --output"),
        ("--output absent/fit", "its folder is missing"),
        ("--output table.csv", "--format csv > FILE"),
        ("--save-rows", "needs --output"),
        ("--method ml --checkpoint a", "only to --method mcmc"),
        ("--profile", "only to --method ml"),
        ("--effects scool", "Did you mean 'school'"),
        ("--max-draws 5", "draws= is --draws"),
        ("--prior x 'Norml(0, 1)'", "Did you mean 'Normal'"),
        ("--prior x 'Normal(0, open(1))'", "Write Normal(mean, sd)"),
        ("--prior x 'Normal(0, -1)'", "sd must be"),
        ("--membership school", "a term and a file"),
        ("--membership school pupils.csv wieght=z", "Did you mean 'weight'"),
        ("--sheet 2", "does not apply to csv"),
    ],
)
def test_a_mistaken_flag_is_refused_before_the_run(mmmc_command, tmp_path, flags, message):
    status, out, err = mmmc_command(f"{FIT} {flags}")
    assert (status, out) == (1, "")
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["pupils.csv"]


def test_a_plain_fit_imports_nothing_that_it_does_not_need(path):
    code = f"""
import sys
from mmmc_rs.cli import main
main(["fit", {path!r}, {FORMULA!r}])
print([name for name in ("scipy", "matplotlib", "formulaic", "dask") if name in sys.modules])"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.splitlines()[-1] == "[]"
