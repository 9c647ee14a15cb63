"""A generated table gives the same model by every route that can carry it."""

import datetime
import decimal
import os
import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from mmmc_rs.model.partitions import representatives, sources
from support import assert_same_spec, names

ROWS = 90
FORMULA = "y ~ x + k + (1 | g)"
WORDS = ["low", "Zoë", "NA", "a b", "007", "7", "high", "x/y=z"]
DAY = datetime.date(2024, 2, 27)
LABELS = {
    "int8": lambda n: pd.array(np.arange(n) * 3 - 4, "Int8"),
    "long": lambda n: pd.array(2**60 + np.arange(n), "Int64"),
    "whole": lambda n: np.arange(n) * 5.0,
    "single": lambda n: np.arange(1, n + 1, dtype=np.float32) / 10,
    "text": lambda n: np.array(WORDS[:n], object),
    "date": lambda n: np.array([DAY + datetime.timedelta(k) for k in range(n)]),
    "zoned": lambda n: pd.date_range("2024-10-26 23:00", periods=n, freq="h", tz="Europe/London"),
    "decimal": lambda n: np.array([decimal.Decimal(5 * k) for k in range(n)]),
}


def generated(rng):
    """Rows in runs of one level, so that no partition has every category."""
    kinds = {"g": rng.choice(list(LABELS)), "k": rng.choice([k for k in LABELS if k != "zoned"])}
    if kinds["k"] == "long":
        kinds["k"] = "text"
    level, unit = np.sort(rng.integers(3, size=ROWS)), rng.integers(8, size=ROWS)
    x = rng.normal(size=ROWS).astype(rng.choice(["f4", "f8"]))
    y = x + level**2 + rng.normal(size=8)[unit] + rng.normal(size=ROWS)
    levels = pd.Series(LABELS[kinds["k"]](3))
    table = pd.DataFrame(
        {
            "y": y,
            "x": x,
            "k": levels[rng.permutation(3)[level]].array,
            "g": pd.Series(LABELS[kinds["g"]](8))[unit].array,
        }
    )
    for name in table:
        table[name] = table[name].mask(rng.random(ROWS) < rng.choice([0, 0.05]))
    if kinds["k"] == "text" and rng.random() < 0.7:
        order = ["unused", *rng.permutation(levels)]
        table["k"] = pd.Categorical(table.k, order, ordered=bool(rng.integers(2)))
    elif kinds["k"] in ("int8", "whole", "single") and rng.random() < 0.7:
        table["k"] = pd.Categorical(table.k, levels)
    return table


def thirds(table):
    return [table[first : first + 30] for first in range(0, ROWS, 30)]


def with_polars(table):
    """Polars has only categories of text."""
    if table.k.dtype != "category":
        return pl.from_pandas(table)
    if table.k.cat.categories.dtype.kind in "if":
        return None
    return pl.from_pandas(table).with_columns(
        pl.col("k").cast(pl.String).cast(pl.Enum(list(table.k.cat.categories)))
    )


def routes(table, folder, rng):
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    yield "dict", {name: column.array for name, column in table.items()}
    yield "series", dict(table) | {"x": table.x.sample(frac=1, random_state=rng)}
    yield "arrow", arrow
    yield "arrow without pandas' notes", arrow.replace_schema_metadata()
    yield "arrow in chunks", pa.Table.from_batches(arrow.to_batches(30))
    yield "pandas on arrow", arrow.to_pandas(types_mapper=pd.ArrowDtype)
    table.to_parquet(folder / "pandas", row_group_size=25)
    yield "pandas' file", folder / "pandas"
    yield "pandas' file in arrow", pq.read_table(folder / "pandas")
    pq.write_table(arrow.replace_schema_metadata(), folder / "arrow", row_group_size=25)
    yield "arrow's file", folder / "arrow"
    if (polars := with_polars(table)) is not None:
        yield "polars", polars
        yield "polars' columns", polars.to_dict()
        polars.write_parquet(folder / "polars")
        yield "polars' file", folder / "polars"
        polars.write_parquet(folder / "by polars", partition_by="k")
        yield "polars' folder", folder / "by polars"
    (folder / "parts").mkdir()
    for at, part in enumerate(thirds(table)):
        narrow = part.convert_dtypes() if at == 1 and table.g.dtype == "float64" else part
        narrow.assign(x=part.x).to_parquet(folder / "parts" / f"{at}.parquet")
    yield "folder", folder / "parts"
    if table.g.dtype.kind in "iO" and not isinstance(table.g.dropna().iloc[0], decimal.Decimal):
        table.to_parquet(folder / "by unit", partition_cols=["g"])
        yield "folder by unit", folder / "by unit"
    frames = pytest.importorskip("dask.dataframe")
    with pytest.importorskip("dask").config.set({"dataframe.convert-string": False}):
        yield "dask", frames.from_pandas(table, npartitions=3)


def units(model):
    return model._problem.info.encoder.terms[0].units.tolist()


@pytest.mark.parametrize("seed", range(12 * int(os.environ.get("MMMC_CASES", "1"))))
def test_every_route_gives_the_same_design(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PARTITION_ROWS", 30)
    monkeypatch.setattr(representatives, "_ORDINARY_ROWS", 5)
    rng = np.random.default_rng(seed)
    table = generated(rng)
    with warnings.catch_warnings(action="error", category=mmmc.ModelWarning):
        warnings.filterwarnings("ignore", "k holds times")
        expected = mmmc.Model(FORMULA, table)
        for route, data in routes(table, tmp_path, rng):
            model = mmmc.Model(FORMULA, data)
            assert (names(model), units(model)) == (names(expected), units(expected)), route
            if "products" in model._problem.spec:  # its rows were summed, in any order
                found = model.maximize().loglik
                assert found == pytest.approx(expected.maximize().loglik, abs=1e-6), route
            else:
                assert_same_spec(model, expected)
