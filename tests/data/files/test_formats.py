"""Parquet, Excel, Stata, SPSS and SAS files."""

import datetime
import decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from mmmc_rs.data.files import read_table
from mmmc_rs.errors import ModelError, ModelWarning

LONG = 123456789012345678


def test_parquet_keeps_long_ids_lists_and_category_order(tmp_path):
    grade = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    table = {"id": [LONG, None], "ward": [[1, 2], [3]], "pay": [decimal.Decimal("1.10"), None]}
    pq.write_table(pa.table({**table, "grade": pa.array(grade)}), tmp_path / "export")
    frame = read_table(tmp_path / "export")
    assert int(frame["id"][0]) == LONG
    assert frame["ward"].tolist() == [[1, 2], [3]]
    assert frame["pay"][0] == 1.1
    assert frame["grade"].dtype == grade.dtype


def test_parquet_folder_hides_the_unnamed_index(tmp_path):
    for part in (1, 2):
        pd.DataFrame({"y": [part]}, index=["a"]).to_parquet(tmp_path / f"{part}.parquet")
    assert read_table(tmp_path).to_dict("list") == {"y": [1, 2]}


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav", "sas7bdat", "xpt"])
def test_damaged_file_is_our_error(tmp_path, suffix):
    (tmp_path / f"data.{suffix}").write_bytes(b"half a file")
    with pytest.raises(ModelError, match=f"data.{suffix}"):
        read_table(tmp_path / f"data.{suffix}")


def test_excel_table_is_found_behind_a_cover_sheet_and_a_title(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Cover"])
    sheet, day = book.create_sheet("pupils"), datetime.datetime(2024, 2, 1)
    rows = [["Title"], [], ["school", "id", "y", "day"], [1, "007", 0.1, day], [None, 7, "NA", day]]
    for row in rows:
        sheet.append([None, *row])
    sheet.merge_cells("B4:B5")
    book.save(tmp_path / "data.xlsx")
    expected = pd.DataFrame({"school": [1, 1], "id": ["007", "7"], "y": [0.1, None], "day": day})
    for options in ({}, {"sheet": "pupils"}, {"sheet": 2, "header": 3}):
        frame = read_table(tmp_path / "data.xlsx", **options)
        assert frame.astype(str).equals(expected.astype(str))
    with pytest.raises(ModelError, match="Did you mean 'pupils'"):
        read_table(tmp_path / "data.xlsx", sheet="pupil")


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_keep_their_order_and_never_merge_units(tmp_path, suffix):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{suffix}")
    path = tmp_path / f"data.{suffix}"
    codes = pd.DataFrame({"grade": [3, 1, None], "school": [1, 2, 2], "age": [30, 99, 41]})
    labels = {
        "grade": {1: "low", 2: "middle", 3: "high"},
        "school": {1: "Park", 2: "Park"},
        "age": {99: "refused"},
    }
    write(codes, str(path), variable_value_labels=labels)
    with pytest.warns(ModelWarning, match="99 for 'refused'"):
        frame = read_table(path)
    assert frame["grade"].cat.categories.tolist() == ["low", "middle", "high"]
    assert frame["grade"].cat.codes.tolist() == [2, 0, -1]
    assert frame["school"].tolist() == ["Park (1)", "Park (2)", "Park (2)"]
    assert frame["age"].tolist() == [30, 99, 41]
    assert read_table(path, columns=["age"], missing=99)["age"].isna().tolist() == [
        False,
        True,
        False,
    ]
    assert read_table(path, columns=["school"], labels=False)["school"].tolist() == [1, 2, 2]


def test_declared_missing_codes_are_missing(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    spss, stata = str(tmp_path / "data.sav"), str(tmp_path / "data.dta")
    pyreadstat.write_sav(pd.DataFrame({"y": [1.5, -9]}), spss, missing_ranges={"y": [-9]})
    pyreadstat.write_dta(pd.DataFrame({"y": [1.5, "a"]}), stata, missing_user_values={"y": ["a"]})
    for path in (spss, stata):
        pd.testing.assert_frame_equal(read_table(path), pd.DataFrame({"y": [1.5, None]}))


def test_blank_and_padded_value_labels_keep_their_codes_apart(tmp_path):
    labels = {"g": {1: "Hill", 2: "Hill ", 3: " ", 4: "3", 5: "Zoë", 6: "Zoe\u0308"}}
    path = tmp_path / "data.dta"
    pd.DataFrame({"g": range(1, 7)}).to_stata(path, value_labels=labels, version=118)
    found = read_table(path)["g"].tolist()
    assert found == ["Hill (1)", "Hill (2)", "3 (3)", "3 (4)", "Zoë (5)", "Zoe\u0308 (6)"]


def test_a_missing_code_matches_single_precision(tmp_path):
    table = pd.DataFrame({"x": np.float32([0.1, 99.9, np.nan, 7])})
    table.to_stata(tmp_path / "data.dta", write_index=False)
    table.to_parquet(tmp_path / "data.parquet")
    for name in ("data.dta", "data.parquet"):
        gaps = read_table(tmp_path / name, missing=[99.9])["x"].isna()
        assert gaps.tolist() == [False, True, True, False]


LEAP_DAY, OPEN_END = datetime.datetime(2024, 2, 29), datetime.datetime(9999, 12, 31)
SINCE_1960, SINCE_1582 = datetime.datetime(1960, 1, 1), datetime.datetime(1582, 10, 14)


@pytest.mark.parametrize(
    ("kind", "shown", "origin", "unit"),
    [
        ("dta", "%tdDD/NN/CCYY", SINCE_1960, "days"),
        ("dta", "%-td", SINCE_1960, "days"),
        ("dta", "%tcCCYY-NN-DD_HH:MM", SINCE_1960, "milliseconds"),
        ("dta", "%tcHH:MM:SS", None, "milliseconds"),
        ("sav", "EDATE10", SINCE_1582, "seconds"),
        ("sav", "MOYR8", SINCE_1582, "seconds"),
        ("sav", "DATETIME23.2", SINCE_1582, "seconds"),
        ("sav", "TIME11.2", None, "seconds"),
        ("xport", "YYMMDD10.", SINCE_1960, "days"),
        ("xport", "DATETIME20.", SINCE_1960, "seconds"),
        ("xport", "TIME8.", None, "seconds"),
    ],
)
def test_times_are_read_whatever_their_format_and_size(tmp_path, kind, shown, origin, unit):
    spans = [datetime.timedelta(hours=hours) for hours in (1, 25, -2)]
    times = [LEAP_DAY, OPEN_END, datetime.datetime(1600, 1, 1)] if origin else spans
    counts = [(t - origin if origin else t) / datetime.timedelta(**{unit: 1}) for t in times]
    write, path = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}"), tmp_path / "export"
    write(pd.DataFrame({"t": [*counts, None], "k": 1}), str(path), variable_format={"t": shown})
    assert read_table(path)["t"].to_numpy().tolist() == [*times, None]
    assert read_table(path, numbers="t")["t"][:3].tolist() == counts
    assert read_table(path, missing={"t": counts[1]})["t"].isna().tolist() == [False, True] * 2


def test_a_sas_data_set():
    pytest.importorskip("pyreadstat")
    path = Path(__file__).parent / "samples" / "visits.sas7bdat.gz"
    expected = pd.DataFrame(
        {"y": [0.5, None, -2], "ward": [7, 8, 7], "town": ["Bern", np.nan, "Lund"]}
    )
    pd.testing.assert_frame_equal(read_table(path, columns=list(expected)), expected)


def test_a_transport_file_of_two_data_sets_is_not_run_together(tmp_path):
    path = tmp_path / "data.xpt"
    pytest.importorskip("pyreadstat").write_xport(pd.DataFrame({"y": [1.0, 2.0]}), str(path))
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(ModelError, match="several data sets"):
        read_table(path)
