"""A folder of Parquet files is one table, whether it is read whole or in parts."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from mmmc_rs.model.partitions import sources
from support import names

LONG = 2**60 + 1
NOON = pd.Timestamp("2024-07-01 12:00Z")


def write(folder, *parts):
    for at, part in enumerate(parts):
        pq.write_table(pa.table({"k": part}), folder / f"{at}.parquet")
    return mmmc.read_table(folder)["k"]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (np.int8([1]), [70_000], [1, 70_000]),
        ([1], [0.5], [1, 0.5]),
        (np.float32([0.1]), [200_000_001.0], [0.1, 200_000_001]),
        ([LONG], [7.0, None], [LONG, 7, None]),
        ([True], [2], [1, 2]),
        ([None], ["a"], [None, "a"]),
        ([7], ["007"], ["7", "007"]),
        ([[1]], [[0.5]], [[1], [0.5]]),
        ([NOON], [NOON.tz_convert("Asia/Tokyo")], [NOON, NOON]),
    ],
)
def test_types_are_united_in_either_order(tmp_path, first, second, expected):
    turned = expected[len(first) :] + expected[: len(first)]
    for parts, values in [((first, second), expected), ((second, first), turned)]:
        assert pa.array(write(tmp_path, *parts)).to_pylist() == values


def test_types_that_cannot_be_united_are_named(tmp_path):
    with pytest.raises(mmmc.ModelError, match=r"timestamp.* and int64"):
        write(tmp_path, [NOON], [1])


@pytest.mark.parametrize(
    ("lists", "expected"),
    [
        (["c", "ab", "bc"], "abc"),
        (["ca", "cba"], "cba"),
        (["ba", "cb"], "cba"),
        (["cb", "bca"], "cba"),
    ],
)
def test_categories_are_united_in_an_order_that_suits_every_file(tmp_path, lists, expected):
    parts = [pa.array(pd.Categorical(sorted(own), list(own), ordered=True)) for own in lists]
    found = write(tmp_path, *parts)
    assert "".join(found.cat.categories) == expected
    assert found.tolist() == [label for own in lists for label in sorted(own)]


def test_a_column_that_only_some_files_call_categorical_is_one(pupils, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PARTITION_ROWS", 20)
    for area, rows in pupils.groupby("area"):
        rows = rows.astype({"area": "category"}) if area == 14 else rows.assign(later=1.0)
        rows.to_parquet(tmp_path / f"{area}.parquet")
    expected = names(mmmc.Model("y ~ area", pupils.astype({"area": "category"})))
    assert names(mmmc.Model("y ~ area", tmp_path)) == expected
    table = mmmc.read_table(tmp_path)
    assert names(mmmc.Model("y ~ area", table)) == expected
    assert table.later.isna().tolist() == (table.area == 14).tolist()


@pytest.mark.parametrize("keys", [[0.5, 2.0], [True, False], ["1", "2"], ["3.1", "3.10"], [7, -1]])
def test_folders_names_keep_the_type_of_their_column(tmp_path, keys):
    pd.DataFrame({"k": keys, "y": [0, 1]}).to_parquet(tmp_path, partition_cols=["k"])
    found = mmmc.read_table(tmp_path).sort_values("y")["k"].tolist()
    assert list(map(repr, found)) == list(map(repr, keys))


def test_an_order_that_folders_names_lose_is_missed(tmp_path):
    grade = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    pd.DataFrame({"k": grade, "y": [0, 1]}).to_parquet(tmp_path, partition_cols=["k"])
    with pytest.warns(mmmc.ModelWarning, match="do not keep their order"):
        assert mmmc.read_table(tmp_path)["k"].dtype == "category"


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/x", "Hudi"),
    ],
)
def test_a_table_with_a_transaction_log_is_refused_by_name(pupils, tmp_path, log, name):
    top = tmp_path / "table"
    (rows := top / "data" / "year=2024").mkdir(parents=True)
    pupils.to_parquet(rows / "0.parquet")
    (top / log).parent.mkdir()
    (top / log).write_text("{}")
    for folder in (tmp_path, top, rows):
        for read in (mmmc.read_table, lambda data: mmmc.Model("y ~ x", data)):
            with pytest.raises(mmmc.ModelError, match=name):
                read(folder)
