"""Columns get the type that their cells spell, and labels are never changed."""

import pandas as pd
import pytest
from mmmc_rs.data.files import read_table
from mmmc_rs.errors import ModelError, ModelWarning

LONG = 123456789012345678


@pytest.fixture
def column(tmp_path):
    def column(cells, sep=",", **options):
        lines = [f"row{sep}x", *(f'{row}{sep}"{cell}"' for row, cell in enumerate(cells))]
        (tmp_path / "data.csv").write_text("\n".join(lines), encoding="utf-8")
        values = read_table(tmp_path / "data.csv", **options)["x"].tolist()
        return [None if pd.isna(value) else value for value in values]

    return column


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7"],
        ["None", "null", "n/a"],
        ["3;7", "4", "1;2"],
        ["3,7", "4", "1,2"],
        ["101,205", "310"],
        ["101 205", "310"],
        ["0.5,0.5", "1"],
        ["1.5", "absent", "2.5"],
        ["1" * 25, "1" * 24 + "2"],
    ],
)
def test_labels_lists_and_stray_words_stay_text(column, cells):
    assert column(cells) == cells


def test_long_ids_keep_every_digit_beside_blanks(column):
    assert column([LONG, "", LONG + 1]) == [LONG, None, LONG + 1]
    assert column([LONG, "NaN"]) == [LONG, None]
    assert column([f"{LONG}.0", "NA", f"{LONG + 1}.0"]) == [LONG, None, LONG + 1]


def test_missing_codes(column):
    assert column(["1.5", "NA", ".", "", "NaN"]) == [1.5, None, None, None, None]
    assert column(["1.5", "-99.0", "n/a"], missing=[-99, "n/a"]) == [1.5, None, None]
    assert column(["1", "5"], missing={"row": 1}) == [1, 5]
    assert column(["north", "NA"]) == ["north", None]
    assert column(["north", "NA"], text="x") == ["north", "NA"]
    with pytest.warns(ModelWarning, match="two-letter"):
        assert column(["ZA", "NA"]) == ["ZA", "NA"]


@pytest.mark.parametrize("sep", [";", "\t"])
def test_commas_that_could_be_lists_or_decimals_are_refused_until_settled(column, sep):
    cells = ["3,7", "4", "1,2"]
    with pytest.raises(ModelError, match=r"'3,7'.*decimal=','.*lists=\['x'\]"):
        column(cells, sep)
    assert column(cells, sep, lists=["x"]) == cells
    assert column(cells, sep, decimal=",") == column(cells, sep, lists=[]) == [3.7, 4, 1.2]
    assert column(["3,7", "1,2,9"], sep) == ["3,7", "1,2,9"]


def test_thousands(column):
    assert column(["1.234,5", "12,25"], ";") == [1234.5, 12.25]
    assert column(["1\u00a0234,5", "12"], ";") == [1234.5, 12]
    with pytest.raises(ModelError, match="thousands=','"):
        column(["1,234", "12"])
    assert column(["1,234", "12"], thousands=",") == [1234, 12]


def test_points_between_semicolons_may_group_thousands(column):
    with pytest.raises(ModelError, match=r"'1.234'.*thousands='.'"):
        column(["950", "1.234"], ";")
    assert column(["950", "1.234"], ";", thousands=".") == [950, 1234]
    assert column(["0.950", "1.234"], ";") == column(["0.950", "1.234"]) == [0.95, 1.234]


def test_declared_numbers(column):
    assert column(["01", "12"], numbers="x") == [1, 12]
    with pytest.raises(ModelError, match="'absent' in data row 2"):
        column(["1", "absent"], numbers="x")


def test_respelt_category_stays_apart_with_a_warning(column):
    with pytest.warns(ModelWarning, match="both 'Male' and 'MALE'"):
        assert column(["Male", "MALE"]) == ["Male", "MALE"]


def test_truth_values(column):
    assert column(["TRUE", "false", ""]) == [True, False, None]


@pytest.mark.parametrize("day", ["2024-01-31", "31.01.2024", "1/31/2024", "31 Jan 2024"])
def test_dates_with_one_reading(column, day):
    assert column([day, ""]) == [pd.Timestamp(2024, 1, 31), None]


def test_day_and_month_are_never_guessed(column):
    with pytest.raises(ModelError, match="date_format='%d/%m/%Y'"):
        column(["01/02/2024"])
    assert column(["01/02/2024"], date_format="%d/%m/%Y") == [pd.Timestamp(2024, 2, 1)]


@pytest.mark.parametrize("code", [".a", ".Z", "._"])
def test_special_missing_values_are_missing_only_among_numbers(column, code):
    assert column(["308", code, ".5"]) == [308, None, 0.5]
    assert column([".py", code]) == [".py", code]
    assert column([".c", code]) == [".c", code]
