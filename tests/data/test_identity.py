"""Distinct labels never merge, and equal ones never split."""

import decimal

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from mmmc_rs.data.labels import match
from support import assert_same_spec, names, units

pytestmark = pytest.mark.filterwarnings("error::mmmc_rs.ModelWarning")

FORMULA = "y ~ x + (1 | school)"
HOURS = pd.date_range("2024-10-26 22:00", periods=8, freq="h", tz="Europe/London")
TEXT = [f"École {k}" for k in range(8)]
ALIKE = {
    "accents": (TEXT, [text.replace("É", "E\u0301") for text in TEXT]),
    "spaces": (TEXT, ["\ufeff " + text.replace(" ", "\u00a0") + "\u200b" for text in TEXT]),
    "bytes": (TEXT, [text.encode() for text in TEXT]),
    "zones": (HOURS, HOURS.tz_convert("Asia/Tokyo")),
    "iso": (HOURS, HOURS.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")),
    "precision": (np.arange(8) / 10, np.arange(8, dtype=np.float32) / 10),
    "decimals": (np.arange(8), [decimal.Decimal(f"{k}.00") for k in range(8)]),
}


def labelled(pupils, labels):
    return pupils.assign(school=pd.Series(labels)[pupils.school - 1].array)


@pytest.mark.parametrize("change", ALIKE)
def test_a_unit_is_one_however_it_is_spelt(pupils, change):
    one, other = (labelled(pupils, labels) for labels in ALIKE[change])
    for fitted, new in [(one, other), (other, one)]:
        fit = mmmc.Model(FORMULA, fitted).maximize()
        pd.testing.assert_frame_equal(fit.predict(new, new_units="error"), fit.predict(fitted))
    slots = one.assign(second=other.school[::-1].array)
    assert len(units(mmmc.Model("y ~ (1 | mm(school, second))", slots))) == 8
    if change != "precision":
        mixed = pd.concat([part.astype({"school": object}) for part in (one[:60], other[60:])])
        assert len(units(mmmc.Model(FORMULA, mixed))) == 8


def test_a_label_with_one_spelling_keeps_it(pupils):
    labels = ALIKE["accents"][1]
    assert units(mmmc.Model(FORMULA, labelled(pupils, labels))) == labels


@pytest.mark.parametrize(
    ("new", "known", "places"),
    [
        (["7.0", "007", "7.5"], [5, 7], [1, -1, -1]),
        (["3.10", "7.0"], ["3.1", "7"], [-1, -1]),
        ([0.1, 0.2], [float(np.float32(0.1)), 0.20000001], [0, -1]),  # as older fits hold them
        (["ward"], ["b'ward'"], [0]),
    ],
)
def test_labels_match_only_their_equals(new, known, places):
    new, known = (
        pd.Index(own, object if isinstance(own[0], str) else None) for own in (new, known)
    )
    assert match(new, known).tolist() == places


def test_rooms_that_look_like_powers_of_ten_stay_apart_in_a_file(pupils, tmp_path):
    labels = ["2000", "2E3", "20E2", "2e3", "5", "6", "7", "8"]
    data = labelled(pupils, labels).sort_values("school", ascending=False)
    data.to_csv(path := tmp_path / "data.csv", index=False)
    assert sorted(units(mmmc.Model(FORMULA, path))) == sorted(labels)


def test_long_ids_in_single_precision_are_doubted(pupils, tmp_path):
    data = pupils[["y", "x"]].assign(school=(pupils.school + 20_240_000).astype("float32"))
    data.to_stata(path := tmp_path / "data.dta")
    for source in (data, path):
        with pytest.warns(mmmc.ModelWarning, match="may have merged"):
            mmmc.Model(FORMULA, source)
        mmmc.Model("y ~ school", source)


def test_a_fit_says_when_most_units_of_new_rows_are_unknown(pupils):
    fit = mmmc.Model(FORMULA, labelled(pupils, TEXT)).maximize()
    with pytest.warns(mmmc.ModelWarning, match="8 of the 8 units of school.*'1'.*'École 0'"):
        fit.predict(pupils)
    with pytest.warns(mmmc.ModelWarning, match="1 of the 1 unit of school"):
        fit.predictive_draws(pupils[:1], new_units="zero")
    with pytest.warns(mmmc.ModelWarning, match="5 of the 8"):
        fit.predict(labelled(pupils, [*TEXT[:3], *"abcde"]))
    fit.predict(labelled(pupils, [*TEXT[:4], *"abcd"]))
    fit.predict({"x": [0, 0], "school": ["new", "newer"]})
    fit.predict(pupils, effects=False)


def test_series_that_cannot_be_paired_by_index_are_refused(pupils):
    turned = pupils.x[::-1]
    for change in [
        {"x": turned.set_axis(turned.index + 1)},
        {"x": turned.set_axis(turned.index // 2)},
        {"x": turned, "school": pupils.school.to_numpy()},
    ]:
        with pytest.raises(mmmc.ModelError, match="'y' and 'x' have different indexes"):
            mmmc.Model(FORMULA, dict(pupils) | change)


@pytest.mark.parametrize("kind", [">i8", ">f4", "float16"])
def test_unusual_numbers_serve_as_labels(pupils, kind):
    data = dict(pupils) | {"school": (pupils.school.to_numpy() * 4096).astype(kind)}
    assert_same_spec(mmmc.Model(FORMULA, data), mmmc.Model(FORMULA, pupils))


def test_a_dictionary_in_order_of_arrival_is_sorted(pupils):
    data = pupils.sort_values("band", ascending=False)
    table = pa.table({"y": data.y, "band": pa.array(data.band.tolist()).dictionary_encode()})
    assert names(mmmc.Model("y ~ band", table)) == names(mmmc.Model("y ~ band", data))


@pytest.mark.parametrize("name", ["area", "band"])
def test_dask_partitions_that_list_their_own_categories_are_united(pupils, name):
    data = pupils.sort_values(name, ascending=False, ignore_index=True)
    frame = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=4)
    frame = frame.astype({name: "category"})
    one, other = (mmmc.Model(f"y ~ {name}", own).maximize() for own in (frame, frame.compute()))
    pd.testing.assert_frame_equal(one.summary(), other.summary(), atol=1e-6)


def test_the_intervals_of_cut_pass_through_arrow(pupils):
    data = pupils.assign(x=pd.cut(pupils.x, [-5, 1, 2, 10]))
    assert names(mmmc.Model("y ~ x", pa.Table.from_pandas(data))) == names(
        mmmc.Model("y ~ x", data)
    )


@pytest.fixture(params=["frame", "stata"])
def doses(request, pupils, tmp_path):
    """A table in double precision, and the same in single."""
    double = pupils[["y"]].assign(dose=np.array([0.1, 0.2, 0.7])[pupils.school % 3])
    single = double.astype({"dose": "float32"})
    single.to_stata(tmp_path / "doses.dta")
    return double, single if request.param == "frame" else tmp_path / "doses.dta"


def test_levels_in_single_precision_keep_the_names_of_the_first_release(doses):
    double, single = doses
    fit = mmmc.Model("y ~ C(dose)", single).maximize()
    assert fit.summary().index[1] == "C(dose)[T.0.20000000298023224]"
    pd.testing.assert_frame_equal(fit.predict(double), fit.predict(single))


@pytest.mark.parametrize(
    "term",
    [
        "I(dose == 0.2)",
        "I(dose > 0.1)",
        "I(0.7 <= dose)",
        "I(dose %in% c(0.1, 0.7))",
        "between(dose, 0.2, 0.7)",
        "cut(dose, c(0, 0.1, 0.2, 0.7))",
        "relevel(factor(dose), 0.2)",
        "C(dose, contr.treatment(0.7))",
        "factor(dose, levels=c(0.7, 0.2, 0.1))",
    ],
)
def test_a_formula_finds_a_number_in_single_precision(doses, term):
    double, single = (mmmc.Model(f"y ~ {term}", own).maximize().summary() for own in doses)
    np.testing.assert_allclose(single["estimate"], double["estimate"])


@pytest.mark.parametrize(("low", "high"), [(0.49999999, 0.5), (123_456_790, 123_456_792)])
def test_a_comparison_keeps_close_doubles_apart(pupils, low, high):
    data = pupils.assign(x=np.where(pupils.sex == "m", high, low))
    one, other = (mmmc.Model(f"y ~ {term}", data).maximize() for term in (f"I(x > {low})", "sex"))
    assert one.loglik == pytest.approx(other.loglik)
