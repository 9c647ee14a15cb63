"""The ArviZ export takes any names and labels, and a netCDF file can hold it."""

import datetime
import pickle
import sys
from decimal import Decimal

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest

az = pytest.importorskip("arviz")
pytest.importorskip("h5netcdf")
pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAYS = pd.date_range("2020-10-22", periods=8)
LABELS = {
    "periods": DAYS.to_period("D"),
    "zoned": DAYS.tz_localize("Europe/London"),
    "days": DAYS,
    "dates": pd.Index(DAYS.date),
    "clock": pd.Index([datetime.time(k) for k in range(8)]),
    "durations": DAYS - DAYS[0],
    "intervals": pd.interval_range(0, 8),
    "categories": pd.CategoricalIndex(pd.interval_range(0, 8)),
    "decimals": pd.Index([Decimal(k) / 4 for k in range(8)]),
    "mixed": pd.Index([7, "7", 7.5, "a", "b", "c", "d", "e"]),
    "boxed": pd.Index(range(8), dtype=object),
    "gaps": pd.Index([None, *range(10**17, 10**17 + 7)], dtype="Int64"),
    "text": pd.Index([None, "a\0b", "a/b", "é", *"cdef"], dtype=object),
    "pairs": pd.MultiIndex.from_product([["a", "a:b"], ["b:c", "c", "d", "e"]]),
}


def exported(formula, data, path, **options):
    """The posterior, and its export after a round trip that must change no value."""
    posterior = mmmc.Model(formula, data, **options).sample(draws=20, chains=2, seed=1, threads=1)
    found = posterior.to_arviz(log_likelihood=True)
    found.to_netcdf(str(path / "fit.nc"))
    back = az.from_netcdf(str(path / "fit.nc"))
    for group in ("posterior", "observed_data", "log_likelihood", "sample_stats"):
        for read, held in zip(back[group].values(), found[group].values(), strict=True):
            np.testing.assert_array_equal(read, held)
    assert az.extract(back).sizes["sample"] == 40
    return posterior, back


@pytest.mark.parametrize("name", ["chain", "draw", "sample", "__sample__", "row", "a/b"])
@pytest.mark.parametrize("role", ["x", "school", "y"])
def test_any_column_can_have_any_name(pupils, tmp_path, name, role):
    formula = "y ~ x + (1 + z | school)".replace(role, f"`{name}`")
    posterior, found = exported(formula, pupils.rename(columns={role: name}), tmp_path)
    *parameters, effects = found.posterior.data_vars.values()
    np.testing.assert_array_equal(np.stack(parameters, -1).reshape(40, -1), posterior.draws)
    assert effects.shape == (2, 20, 8, 2)


def test_a_changed_name_never_takes_that_of_another(pupils, tmp_path):
    data = pupils.assign(chain=pupils.x, chain_parameter=pupils.z, area_effect=pupils.school)
    formula = "y ~ chain + chain_parameter + I(1 / z) + (1 + z | area) + (1 | area_effect)"
    posterior, found = exported(formula, data, tmp_path)
    names = {"chain_parameter_parameter": "chain", "I(1 ÷ z)": "I(1 / z)"}
    for theirs, ours in (names | {"chain_parameter": "chain_parameter"}).items():
        np.testing.assert_array_equal(found.posterior[theirs].values.ravel(), posterior.draws[ours])
    assert found.posterior["effect(area_effect)"].shape == (2, 20, 8)


@pytest.mark.parametrize("kind", LABELS)
def test_rows_and_units_of_any_type_stay_distinct(pupils, tmp_path, kind):
    if kind == "durations" and pytest.importorskip("xarray").__version__.startswith("2025.6."):
        pytest.skip("this xarray cannot read back the durations that it writes")
    labels = LABELS[kind].take(pupils.school - 1)
    data = pupils.set_axis(labels)
    if labels.nlevels == 1 and not labels.hasnans:
        data["school"] = labels
    posterior, found = exported("y ~ x + (1 | school)", data, tmp_path)
    assert len(set(found.posterior["school"].values)) == len(posterior.effects("school"))
    codes = pd.factorize(found.observed_data["row"].values, use_na_sentinel=False)[0]
    np.testing.assert_array_equal(codes, pd.factorize(pupils.school)[0])


def test_numbers_and_plain_times_still_select(pupils, tmp_path):
    data = pupils.set_axis(pd.date_range("2020", periods=len(pupils)))
    _, found = exported("band ~ x + (1 | school)", data, tmp_path, family="multinomial")
    assert found.posterior["effect(school)"].sel(school=3).shape == (2, 20, 2)
    assert found.observed_data["band"].sel(row=slice("2020-01", "2020-01")).sizes["row"] == 31


def in_memory(formula, data):
    return mmmc.Model(formula, data).sample(draws=20, chains=2, seed=1, threads=1).to_arviz()


@pytest.mark.parametrize("kind", ["periods", "zoned", "dates", "intervals"])
def test_only_the_file_has_other_names_and_labels(pupils, tmp_path, kind):
    data = pupils.assign(sample=pupils.z).set_axis(LABELS[kind].take(pupils.school - 1))
    found = in_memory("I(y / 2) ~ I(x / 10) + sample + (1 | school)", data)
    for own in (found, found.sel(draw=slice(5)), pickle.loads(pickle.dumps(found))):
        assert isinstance(own, az.InferenceData)
        az.to_netcdf(own, str(tmp_path / "fit.nc"))
        assert {"I(x / 10)", "sample"} <= set(own.posterior)
        rows = own.observed_data["I(y / 2)"].sel(row=LABELS[kind][2])
        np.testing.assert_array_equal(rows, pupils.y[pupils.school == 3] / 2)


def test_a_classification_called_sample_selects_and_is_extracted(pupils):
    found, usual = (
        in_memory(f"y ~ x + (1 | {name})", pupils.assign(sample=pupils.school))
        for name in ("sample", "school")
    )
    assert type(usual) is az.InferenceData
    np.testing.assert_array_equal(
        found.posterior["effect(sample)"].sel(sample=3), usual.posterior["effect(school)"][..., 2]
    )
    assert az.extract(found)["effect(sample)"].sizes == {"sample_unit": 8, "sample": 40}
    assert "effect(sample)[3]" in az.summary(found, kind="stats").index


def test_the_tree_of_later_versions_is_saved_too(pupils, tmp_path, monkeypatch):
    xarray = pytest.importorskip("xarray", minversion="2025.1")
    monkeypatch.setattr(az, "__version__", "1.0")
    monkeypatch.setitem(
        sys.modules, "mmmc_rs.analysis.diagnostics.netcdf", None
    )  # restored afterwards
    del sys.modules["mmmc_rs.analysis.diagnostics.netcdf"]
    months = pd.period_range("2000", periods=len(pupils), freq="M")
    found = in_memory("y ~ I(x / 10) + (1 | school)", pupils.set_axis(months))
    found.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert found["observed_data"]["y"].sel(row=months[1]) == pupils.y[1]
    with xarray.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as back:
        assert back["observed_data"]["y"].sel(row="2000-02") == pupils.y[1]
        assert back["posterior"]["I(x ÷ 10)"].equals(found["posterior"]["I(x ÷ 10)"])
