"""`--output` writes the format that its suffix names, or refuses the suffix."""

import json
import sys

import mmmc_rs as mmmc
import pandas as pd
import pytest
from mmmc_rs.cli import exports, main

TEXTS = ["=1+1", "#N/A", "007", "@x", 'a\tb,"c"', "_x0041_", "bell\a", "Zoë"]


@pytest.fixture
def new(pupils, tmp_path, monkeypatch):
    """Rows in new.parquet, with what fit.mmmc predicts for them."""
    monkeypatch.chdir(tmp_path)
    fit = mmmc.Model("y ~ x", pupils).maximize()
    fit.save("fit.mmmc")
    rows = pupils[["x"]].head(len(TEXTS)).assign(**{"=name": TEXTS, "mean": 0})
    rows["long"] = rows.index + 10**17
    rows["when"] = pd.date_range("2020-06-01", periods=len(rows), tz="Asia/Tokyo")
    rows.to_parquet("new.parquet")
    return rows[["=name", "long", "when"]].join(fit.predict(rows))


def predict(name, *more):
    labels = ["--id", "=name", "long", "when"]
    return main(["predict", "fit.mmmc", "new.parquet", *labels, "--output", name, *more])


def test_parquet_keeps_every_value_and_type(new):
    assert predict("out.PARQUET") == 0
    pd.testing.assert_frame_equal(pd.read_parquet("out.PARQUET"), new, check_exact=True)


def test_a_workbook_has_no_formula_and_loses_no_digit_of_a_label(new):
    calamine = pytest.importorskip("python_calamine")
    openpyxl = pytest.importorskip("openpyxl")
    assert predict("out.xlsx") == 0
    cells = openpyxl.load_workbook("out.xlsx").active
    assert {cell.data_type for cell in cells["A"]} == {"s"}
    head, *rows = calamine.CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()
    found = pd.DataFrame(rows, columns=head)
    assert found["=name"].tolist() == TEXTS
    assert found["long"].tolist() == [str(label) for label in new["long"]]
    assert found["when"][0] == "2020-06-01 00:00:00+09:00"
    assert found["mean"].tolist() == pytest.approx(new["mean"].tolist(), rel=1e-14)


def test_tabs_separate_the_cells_that_commas_would(new):
    assert predict("out.tsv") == predict("out.csv") == 0
    pd.testing.assert_frame_equal(pd.read_csv("out.tsv", sep="\t"), pd.read_csv("out.csv"))


@pytest.mark.parametrize("name", ["a.xls", "a.ods", "a.dta", "a.rds", "a.csv.gz", "a.html"])
def test_a_format_that_is_not_written_is_refused(new, name, tmp_path, capsys):
    assert predict(name) == 1
    assert "CSV (.csv)" in capsys.readouterr().err
    assert not (tmp_path / name).exists()


@pytest.mark.parametrize(("name", "warns"), [("a", False), ("a.txt", False), ("a.v2", True)])
def test_a_name_that_promises_nothing_gets_csv(new, name, warns, capsys):
    assert predict(name) == 0
    assert ("written as CSV" in capsys.readouterr().err) == warns
    assert pd.read_csv(name).shape == new.shape


def test_the_format_flag_can_override_only_a_name_of_text(new, tmp_path, capsys):
    assert predict("a.csv", "--format", "json") == 0
    assert "not what its name says" in capsys.readouterr().err
    assert json.loads((tmp_path / "a.csv").read_text())[0]["=name"] == "=1+1"
    assert predict("a.xlsx", "--format", "csv") == 1


def test_what_a_format_cannot_hold_is_refused(new, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(exports, "_SHEET_ROWS", len(new))
    assert predict("a.xlsx") == predict("a.parquet", "--id", "mean") == 1
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert predict("a.xlsx") == 1
    errors = capsys.readouterr().err
    assert all(part in errors for part in ("8 rows", "called 'mean'", "mmmc-rs[files]"))
    assert {path.name for path in tmp_path.iterdir()} == {"fit.mmmc", "new.parquet"}


def test_a_column_of_numbers_and_words_is_text_in_parquet(tmp_path):
    exports.export(pd.DataFrame({"id": [7, "b", None]}), tmp_path / "a", "parquet")
    assert pd.read_parquet(tmp_path / "a")["id"].dropna().tolist() == ["7", "b"]


def test_a_fit_is_not_saved_silently_under_another_formats_name(new, capsys):
    command = ["fit", "new.parquet", "x ~ 1", "--method", "ml", "--output"]
    assert (main([*command, "fit.dta"]), main([*command, "fit.rds"])) == (1, 0)
    assert "will not be a .rds file" in capsys.readouterr().err
