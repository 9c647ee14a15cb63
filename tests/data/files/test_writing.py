"""Labels never run as spreadsheet formulas, and numbers stay numbers."""

import csv
import io

import pandas as pd
import pytest
from mmmc_rs.data.files import read_table, write_csv


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1"])
def test_formulas_are_inert_in_cells_header_and_index(label):
    frame = pd.DataFrame({label: pd.Categorical([label]), "mean": [-1.5]}, index=[label])
    write_csv(frame.rename_axis("unit"), file := io.StringIO())
    inert = "'" + label
    rows = list(csv.reader(io.StringIO(file.getvalue())))
    assert rows == [["unit", inert, "mean"], [inert, inert, "-1.5"]]


def test_formula_after_another_locales_separator_is_inert():
    write_csv(pd.DataFrame({"unit": ["a;=1+1"]}), file := io.StringIO())
    assert file.getvalue() == "unit\na;'=1+1\n"


def test_numbers_and_ordinary_labels_come_back_unchanged(tmp_path):
    frame = pd.DataFrame(
        {
            "x": [-1 / 3, 1e-300],
            "id": pd.array([123456789012345678, None], "Int64"),
            "label": ["-1", "Zoë-Ann"],
        }
    )
    write_csv(frame, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "out.csv"), frame, check_exact=True)
