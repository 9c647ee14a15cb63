"""Files that R wrote. samples/write.R says what they hold."""

import datetime
from pathlib import Path

import pandas as pd
import pytest
from mmmc_rs.data.files import read_table
from mmmc_rs.errors import ModelError, ModelWarning

pytestmark = pytest.mark.filterwarnings("error")

HOUR = pd.Timedelta(hours=1)
VISITS = {
    "y": [0.5, None, -2, 4.25],
    "countdown": [4, 3, 2, 1],
    "ward": [100000, 7, None, 7],
    "town": ["Zürich", None, "Malmö", "NA"],
    "spelt": ["1", None, "3", "3"],
    "grade": ["high", None, "low", "high"],
    "ill": [True, None, False, True],
    "day": [
        *map(datetime.datetime, (2024, 9999), (2, 12), (29, 31)),
        None,
        datetime.datetime(1600, 1, 1),
    ],
    "moment": list(pd.date_range("2024-07-01 11:00Z", periods=4, freq="s")),
    "stay": [HOUR, 25 * HOUR, None, HOUR / 2],
    "scaled": [-1, -1, 1, 1],
    "nurses": [[3, 7], [4], [], [1, None]],
    "answer": ["yes", "no", None, "yes"],
    "long": [1, 2, None, 1],
}


@pytest.fixture
def samples():
    pytest.importorskip("rdata")
    return Path(__file__).parent / "samples"


@pytest.mark.parametrize(("name", "sheet"), [("visits.rds", None), ("workspace.RData", "visits")])
def test_each_kind_of_column_keeps_its_meaning(samples, name, sheet):
    table = read_table(samples / name, columns=[*VISITS, "dose"], sheet=sheet)
    for column, expected in VISITS.items():
        found = zip(table[column].tolist(), table[column].isna(), strict=True)
        assert [None if gap else value for value, gap in found] == expected, column
    assert table.grade.dtype == pd.CategoricalDtype(["low", "middle", "high"], ordered=True)
    assert table.dose.cat.categories.tolist() == ["2", "10"]
    assert table.answer.cat.categories.tolist() == ["no", "yes"]


def test_row_names_that_are_text_become_a_column(samples):
    expected = {"row.names": ["Bern", "Lund"], "size": [3, 5]}
    assert read_table(samples / "old.rda").to_dict("list") == expected
    assert read_table(samples / "workspace.RData", sheet=2).to_dict("list") == expected


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("workspace.RData", {}, "'visits', 'towns'. Give sheet="),
        ("workspace.RData", {"sheet": "town"}, "Did you mean 'towns'"),
        ("vector.rds", {}, "no data frame"),
        ("visits.rds", {}, "'pair' holds a table"),
    ],
)
def test_what_is_not_one_table_is_named(samples, name, options, message):
    with pytest.raises(ModelError, match=message):
        read_table(samples / name, **options)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('"y" "g"\n"1" 0.5 "a b"\n"2" 1.5 "c"\n', None),
        ('"y","g"\n"1",0.5,"a b"\n"2",1.5,"c"\n', None),
        ("y\tg\n1\t0.5\ta b\n2\t1.5\tc\n", None),
        ('"y";"g"\n"7";0,5;"a b"\n"3";1,5;"c"\n', [7, 3]),
        ('"y" "g"\n"Bern" 0.5 "a b"\n"Lund" 1.5 "c"\n', ["Bern", "Lund"]),
    ],
)
def test_write_table_gives_no_name_to_the_row_names(tmp_path, text, rows):
    (path := tmp_path / "table").write_text(text)
    expected = ({"row.names": rows} if rows else {}) | {"y": [0.5, 1.5], "g": ["a b", "c"]}
    assert read_table(path, lists=[]).to_dict("list") == expected


def test_a_short_header_that_may_not_be_rs_is_doubted(tmp_path):
    (path := tmp_path / "table").write_text("y\tg\nBern\t0.5\t3\nLund\t1.5\t4\n")
    with pytest.warns(ModelWarning, match="row names"):
        assert read_table(path)["y"].tolist() == [0.5, 1.5]
    assert read_table(path, names=["town", "y", "g"])["town"].tolist() == ["Bern", "Lund"]
    path.write_text("id,y\n1,2,5\n2,3,7\n")
    with pytest.raises(ModelError, match=r"3 cells.*row names"):
        read_table(path)


def test_an_object_that_cannot_be_parsed_is_blamed(samples, tmp_path):
    header, raw_vector = (
        b"X\n" + bytes.fromhex("00000002 00040300 00020300"),
        "00000018 00000001 ff",
    )
    (path := tmp_path / "raw.rds").write_bytes(header + bytes.fromhex(raw_vector))
    with pytest.raises(ModelError, match=r"only R can read.*saveRDS"):
        read_table(path)
