"""A model reduced from partitions is the model of the whole table."""

import pickle
import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.model.partitions import representatives, sources

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")


@pytest.fixture
def table(pupils, monkeypatch):
    """Sorted so that no partition has every level or unit, and one has no usable row."""
    monkeypatch.setattr(sources, "PARTITION_ROWS", 20)
    monkeypatch.setattr(representatives, "_ORDINARY_ROWS", 2)
    table = pupils.sort_values(["band", "school"], ascending=False, ignore_index=True)
    table["school2"] = (table.school * 3 % 10).where(table.z > 2) + 1
    table["grade"] = pd.Categorical(table.band, ["c", "unused", "a", "b"], ordered=True)
    table.loc[[3, *range(40, 60)], "y"] = np.nan
    table.loc[45, ["school", "band"]] = [99, "only where y is missing"]
    return table


def as_folder(table, folder):
    for first in range(0, len(table), 20):
        table[first : first + 20].to_parquet(folder / f"{first:03}.parquet")
    return folder


def assert_same_fit(reduced, whole):
    """Gibbs sweeps damp differences in rounding, which the other samplers' tuning can amplify."""
    options = {"draws": 30, "seed": 1, "sampler": "blocked"}
    one, other = (model.sample(**options) for model in (reduced, whole))
    pd.testing.assert_frame_equal(one.draws, other.draws, rtol=1e-4, atol=1e-6)
    for name in {term.grouping.name for term in whole._problem.info.encoder.terms}:
        pd.testing.assert_frame_equal(one.effects(name), other.effects(name), rtol=1e-4, atol=1e-6)
    for part in ("priors", "rows", "rows_given", "warnings"):
        assert getattr(one._info, part) == getattr(other._info, part)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * band + offset(z) + (1 | school) + (1 | area)",
        "y ~ grade + (1 + scale(x) | school)",
        "I(1 + scale(y)) ~ 0 + C(area) + I(x - mean(x)) + standardize(z) + (1 | band/school)",
        "y ~ poly(center(x), 2) + bs(z, df=4) + (1 | mm(school, school2))",
        "y ~ C(x > median(x)) + scale(z, ddof=0) + I(max(x) * x / sd(z) - min(z))",
        "y ~ mmc(x, z) + (0 + mmc(x, z) | mm(school, school2))",
        "y ~ x + I(2 * x) + (1 | school)",
        "y ~ 0 + (1 | school)",
    ],
)
def test_a_folder_gives_the_in_memory_draws(table, tmp_path, formula):
    reduced = mmmc.Model(formula, as_folder(table, tmp_path))
    assert "from 6 partitions" in str(reduced)
    assert_same_fit(reduced, mmmc.Model(formula, table))


def test_a_dask_frame_gives_the_in_memory_draws(table):
    frame = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=7)
    formula = "y ~ scale(x) + band + (1 | school) + (1 | area)"
    reduced = pickle.loads(pickle.dumps(mmmc.Model(formula, frame[frame.band != "b"])))
    whole = mmmc.Model(formula, table[table.band != "b"])
    assert_same_fit(reduced, whole)
    one, other = (model.sample(seed=1, sampler="marginal").summary() for model in (reduced, whole))
    assert (abs(one["mean"] - other["mean"]) < 4 * np.hypot(one.mcse, other.mcse)).all()
    with pytest.raises(mmmc.ModelError, match=r"\.compute\(\)"):
        mmmc.Model("school ~ x", frame, "poisson")


def test_a_large_mean_costs_no_accuracy(table, tmp_path):
    moved = table.assign(y=table.y + 2e9, x=table.x + 2e9)
    formula = "y ~ x + (1 | school)"
    found = mmmc.Model(formula, as_folder(moved, tmp_path)).sample(seed=1).summary()[1:]
    plain = mmmc.Model(formula, table).sample(seed=1).summary()[1:]
    np.testing.assert_allclose((found["median"] - plain["median"]) / plain.sd, 0, atol=0.1)


def test_columns_in_folder_names_and_types_that_vary_by_file_are_read(table, tmp_path):
    table = table.dropna(subset="y")
    for band, part in table.groupby("band"):
        (tmp_path / f"band={band}").mkdir()
        part = part.drop(columns="band").astype({"school": float if band == "b" else int})
        part.to_parquet(tmp_path / f"band={band}" / "part.parquet")
    formula = "y ~ band + (1 | school)"
    assert_same_fit(mmmc.Model(formula, tmp_path), mmmc.Model(formula, table))


def test_a_unit_for_each_row_is_judged_on_all_rows(table, tmp_path):
    folder = as_folder(table.assign(row=range(120), pair=np.arange(120) % 119), tmp_path)
    with pytest.warns(mmmc.ModelWarning, match="one row"):
        mmmc.Model("y ~ (1 | row)", folder)
    with warnings.catch_warnings(action="error"):
        mmmc.Model("y ~ (1 | pair)", folder)


def test_what_needs_the_rows_is_refused(table, tmp_path):
    model = mmmc.Model("y ~ x + (1 | school)", as_folder(table, tmp_path))
    with pytest.raises(mmmc.ModelError, match="needs the rows"):
        model.sample(sampler="hmc")
    with pytest.raises(mmmc.ModelError, match="reduced to cross-products"):
        len(model._problem.design.table)


def test_bad_partitions_are_named(table, tmp_path):
    with pytest.raises(mmmc.ModelError, match="no Parquet files"):
        mmmc.Model("y ~ x", tmp_path)
    table.loc[85, "x"] = np.inf
    folder = as_folder(table.assign(gone=np.nan), tmp_path)
    for formula, message in [
        ("y ~ x", r"080\.parquet: x is infinite or undefined in row 6"),
        ("y ~ scool", "Did you mean 'school'"),
        ("y ~ gone", "gone is missing in 120"),
    ]:
        with pytest.raises(mmmc.ModelError, match=message):
            mmmc.Model(formula, folder)
    (folder / "999.parquet").write_text("not Parquet")
    with pytest.raises(mmmc.ModelError, match=r"999\.parquet"):
        mmmc.Model("y ~ z", folder)
