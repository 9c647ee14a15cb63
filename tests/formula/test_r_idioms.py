"""What users of R write in formulas, against the same columns made by other means."""

import csv
import datetime

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import ModelError, ModelWarning
from scipy import stats
from support import assert_same_spec, dense_x, names, spec, with_response

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def data(pupils):
    day = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(120) * 7 % 90, "D")
    grade = pd.Categorical(pupils.band, ["c", "a", "b"], ordered=True)
    return pupils.assign(day=day, grade=grade, elapsed=np.arange(120) * 7 % 90)


def columns(right, data):
    return dense_x(mmmc.Model(f"y ~ {right}", data)._problem.design)[:, 1:]


def indicators(labels):
    return pd.get_dummies(labels, drop_first=True)


EQUIVALENTS = {
    "sin(2 * pi * z)": lambda d: np.sin(2 * np.pi * d.z),
    "pmin(z, Inf, x)": lambda d: np.minimum(d.z, d.x),
    "log(z, base=3)": lambda d: np.log(d.z) / np.log(3),
    "round(x, 1)": lambda d: d.x.round(1),
    "qnorm(z / 5)": lambda d: stats.norm.ppf(d.z / 5),
    "I(2L * school %% 3)": lambda d: 2 * (d.school % 3),
    "I(x * school %in% c(1, 4:6))": lambda d: d.x * d.school.isin([1, 4, 5, 6]),
    "I(-z^2 + 2^-z + !(x > 2 && (z > 2) == T))": lambda d: (
        2**-d.z - d.z**2 + ((d.x <= 2) | (d.z <= 2))
    ),
    "I(x - ave(x, school, sex))": lambda d: d.x - d.groupby(["school", "sex"]).x.transform("mean"),
    "ave(x, band, FUN=median)": lambda d: d.groupby("band").x.transform("median"),
    "I(x > quantile(x, 0.75, na.rm=T))": lambda d: d.x > d.x.quantile(0.75),
    "scale(x, median(x), FALSE)": lambda d: d.x - d.x.median(),
    "as.numeric(grade)": lambda d: d.grade.cat.codes + 1,
    "as.numeric(factor(area))": lambda d: d.area - 10,
    "as.numeric(as.character(factor(area)))": lambda d: d.area,
    "I(grade >= 'a')": lambda d: d.band != "c",
    "relevel(band, 'c')": lambda d: indicators(d.grade),
    "relevel(factor(band), ref=3)": lambda d: indicators(d.grade),
    "C(grade, base=2)": lambda d: pd.get_dummies(d.grade)[["c", "b"]],
    "C(grade, sum)": lambda d: np.array([[1, 0], [0, 1], [-1, -1]])[d.grade.cat.codes],
    "ordered(band)": lambda d: (
        np.array([[-1, 1], [0, -2], [1, 1]])[d.band.factorize(sort=True)[0]] / np.sqrt([2, 6])
    ),
    "factor(band, c('a', 'b', 'c'), c('u', 'u', 'v'))": lambda d: d.band == "c",
    "ifelse(x > 2, 'high', band)": lambda d: indicators(d.band.mask(d.x > 2, "high")),
    "interaction(sex, band)": lambda d: indicators(d.band + d.sex),
    "cut(x, 3)": lambda d: indicators(pd.cut(d.x, 3)),
    "cut(x, quantile(x, 0:3 / 3), include.lowest=T)": lambda d: indicators(pd.qcut(d.x, 3)),
    "cut(school, seq(1, 9, 4), right=FALSE)": lambda d: d.school >= 5,
    "poly(x, z, degree=2, raw=TRUE)": lambda d: np.c_[d.x, d.x**2, d.z, d.x * d.z, d.z**2],
    "as.numeric(day - min(day))": lambda d: d.elapsed,
    "I(day >= '2021-02-01')": lambda d: d.elapsed >= 31,
}


@pytest.mark.parametrize("right", EQUIVALENTS)
def test_a_call_gives_its_columns_and_a_saved_fit_repeats_them_for_one_row(data, right, tmp_path):
    expected = np.asarray(EQUIVALENTS[right](data), float).reshape(120, -1)
    np.testing.assert_allclose(columns(right, data), expected, atol=1e-12)
    fit = mmmc.Model(f"y ~ {right}", data).maximize()
    fit.save(tmp_path / "fit.mmmc")
    alone = mmmc.load(tmp_path / "fit.mmmc").predict(data.iloc[[7]])["mean"]
    assert alone[7] == pytest.approx(fit.predict()["mean"][7])


def test_partitions_learn_from_all_their_rows(data, tmp_path):
    data = data.sort_values("x")
    for k in range(3):
        data.iloc[40 * k : 40 * k + 40].to_parquet(tmp_path / f"{k}.parquet", index=False)
    formula = (
        "y ~ ave(x, school) + cut(x, 3) + ns(z, knots=quantile(z, 0.4)) + sin(pi * z)"
        " + as.numeric(factor(floor(x))) + relevel(band, 'b') + scale(day)"
    )
    found, expected = (mmmc.Model(formula, own).maximize().summary() for own in (tmp_path, data))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


def test_a_column_outranks_a_constant_and_each_keeps_its_meaning_for_new_rows(data):
    named = data.assign(pi=data.z, T=data.area)
    np.testing.assert_allclose(columns("I(pi * T)", named)[:, 0], data.z * data.area)
    with pytest.raises(ModelError, match="no column 'pi'"):
        mmmc.Model("y ~ I(pi * x)", named).maximize().predict(data)
    fit = mmmc.Model("y ~ I(pi * x)", data).maximize()
    assert "I(pi * x)" in fit.summary().index
    pd.testing.assert_frame_equal(fit.predict(named), fit.predict(data))


def test_pi_serves_every_kind_of_formula(data):
    def model(pi):
        wave = mmmc.Correlation(f"cos({pi} * distance)", along="z", within="school")
        return (
            mmmc.Model("y ~ x", data, variance=f"sin({pi} * z)", correlation=wave),
            mmmc.Model(f"y ~ x + (sin({pi} * z) + I(x * !(x > 2)) | residual)", data),
        )

    for pair in zip(model("pi"), model(np.pi), strict=True):
        assert_same_spec(*pair)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("log(z) ~ . - y - school - band - area + (1 | school)", "log(z) ~ x + sex + (1 | school)"),
        ("y ~ 0 + Intercept + x", "y ~ x"),
        ("y ~ (x > 2) + z * (sex == 'm')", "y ~ I(x > 2) + z * I(sex == 'm')"),
        ("y ~ ((x - z >= 0 & z < 3) | school)", "y ~ (I(x - z >= 0 & z < 3) | school)"),
        ("y ~ (x + ((1 | gr(school))))", "y ~ x + (1 | school)"),
        ("y / pi + 1 ~ dummy(sex, 'm')", "I(y / 3.141592653589793 + 1) ~ sex"),
        ("y ~ (1 | interaction(school, factor(sex), drop=TRUE))", "y ~ (1 | school:sex)"),
        ("mvbind(y, z) ~ (1 | p | school)", "mvbind(y, z) ~ (1 | school)"),
        ("y ~ splines::bs(z, knots=c(3, 2))", "y ~ bs(z, knots=[2, 3])"),
        (
            "y ~ bs(z, knots=2, Boundary.knots=c(0, 5))",
            "y ~ bs(z, knots=[2], lower_bound=0, upper_bound=5)",
        ),
    ],
)
def test_two_spellings_give_one_model(pupils, written, meant):
    assert_same_spec(mmmc.Model(written, pupils), mmmc.Model(meant, pupils))


def test_a_natural_spline_is_that_of_r():
    data = {"x": [1.0, 2, 4, 7, 11], "y": [0.0, 3, 1, 5, 2]}
    found = columns("ns(x, knots=3, Boundary.knots=c(2, 9))", data)
    from_r = [
        [-0.303854083, 0.163613737],
        [0, 0],
        [0.467613125, -0.176700108],
        [0.487350847, 0.290693866],
        [0.007958882, 1.45725291],
    ]
    np.testing.assert_allclose(found, from_r, atol=1e-8)


@pytest.mark.parametrize(
    "spline", ["bs(z, df=7)", "bs(z, df=9, degree=1)", "ns(z, df=5)", "bs(z, knots=c(0, 2.5))"]
)
def test_knots_at_or_beyond_the_bounds_leave_the_curve_continuous(data, spline):
    data = data.assign(z=data.z.clip(2, 3), y=data.y + 3 * data.z)
    with pytest.warns(ModelWarning) as caught:
        fit = mmmc.Model(f"y ~ {spline}", data).maximize()
    assert all(str(doubt.message).startswith((spline[:5], "Dropped")) for doubt in caught)
    means = fit.predict({"z": [2 - 1e-6, 2 + 1e-6, 3 - 1e-6, 3 + 1e-6]})["mean"].to_numpy()
    np.testing.assert_allclose(means[::2], means[1::2], atol=1e-3)


def test_a_group_that_was_not_fitted_takes_its_mean_from_the_new_rows(data):
    fit = mmmc.Model("y ~ 0 + ave(x, school)", data).maximize()
    with pytest.warns(ModelWarning, match="'99' was not fitted"):
        found = fit.predict({"x": [1.0, 3.0, 50.0], "school": ["99", "99", "1"]})["mean"]
    slope = fit.summary()["estimate"].iloc[0]
    np.testing.assert_allclose(found / slope, [2, 2, data.x[data.school == 1].mean()])


def test_categories_that_are_numbers_are_not_ranked_unasked(data):
    with pytest.raises(ModelError, match=r"as.numeric\(factor\(area\)\)"):
        mmmc.Model("y ~ as.numeric(area)", data.astype({"area": "category"}))


TIMES = {
    "dates": lambda day: day.dt.date,
    "text": lambda day: day.dt.strftime("%Y-%m-%d"),
    "periods": lambda day: day.dt.to_period("D"),
    "objects": lambda day: day.astype(object),
    "spans": lambda day: (day.dt.date - datetime.date(1970, 1, 1)).astype(object),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_are_categories_only_when_asked_or_with_a_warning(data, kind, tmp_path):
    data = data.assign(day=TIMES[kind](data.day), elapsed=data.elapsed + 18628)
    few = data[data.elapsed % 30 < 2]
    for options in ({"formula": "y ~ day"}, {"formula": "y ~ 1", "variance": "day"}):
        with pytest.warns(ModelWarning, match=r"taken for a category.*as.numeric\(day\)"):
            mmmc.Model(data=few, **options)
    mmmc.Model("y ~ C(day)", few)
    mmmc.Model("y ~ day", few.astype({"day": "category"}))
    np.testing.assert_array_equal(columns("as.numeric(day)", data)[:, 0], data.elapsed)
    fit = mmmc.Model("y ~ scale(day)", data).maximize()
    fit.save(tmp_path / "fit.mmmc", rows=True)
    pd.testing.assert_frame_equal(mmmc.load(tmp_path / "fit.mmmc").predict(), fit.predict())


def test_months_and_quarters_count_from_their_first_day(data):
    for kind in "MQW":
        periods = pd.period_range("2019-11-01", periods=120, freq=kind)
        expected = (periods.start_time - pd.Timestamp("1970-01-01")).days
        found = columns("as.numeric(day)", data.assign(day=periods))
        np.testing.assert_array_equal(found[:, 0], expected)


def test_a_date_is_midnight_in_the_zone_of_the_times_beside_it(data):
    data = data.assign(day=data.day.dt.tz_localize("Asia/Tokyo"))
    np.testing.assert_array_equal(columns("I(day >= '2021-02-01')", data)[:, 0], data.elapsed >= 31)


def test_a_subtracted_offset_is_subtracted_unless_it_was_saved_without(data):
    with pytest.warns(ModelWarning, match="R would add it"):
        model = mmmc.Model("y ~ x - offset(log(z))", data)
    np.testing.assert_allclose(spec(model)["offset"], -np.log(data.z))
    encoder, right = model._problem.info.encoder, model._problem.info.formula.right
    state = encoder.to_state()
    assert len(encoder.from_state(right, state).offsets) == 1
    del state["offset_count"]
    assert not encoder.from_state(right, state).offsets


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("x - z", "- z does nothing"),
        ("(sex - 1) * x", "leaves the intercept"),
        ("x:I(z > 2)", r"write C\(I\(z > 2\)\)"),
        ("(0 + tall | school)", r"write C\(tall\)"),
    ],
)
def test_a_term_that_r_reads_otherwise_or_that_does_nothing_is_doubted(data, right, words):
    with pytest.warns(ModelWarning, match=words):
        mmmc.Model(f"y ~ {right}", data.assign(tall=data.z > 2))


def test_terms_that_r_reads_alike_are_not_doubted(data):
    for right in ("x * tall", "x + x:I(z > 2)", "0 + sex + tall", "x * sex - sex", "0 + x - 1"):
        mmmc.Model(f"y ~ {right}", data.assign(tall=data.z > 2))


@pytest.mark.parametrize("labels", [["0", "1", "2", "3+"], ["K", "1", "2"], ["None", "1", "2"]])
def test_a_few_labels_with_numbers_among_them_are_categories(labels):
    model = with_response("k", {"k": np.resize(labels, 24)})
    assert names(model)[1:-1] == [f"k[T.{label}]" for label in sorted(labels)[1:]]
    assert "k has the categories" in str(model)


@pytest.mark.parametrize("word", ["NA", "n/a", "?", "-", ".", "Missing", "#DIV/0!", "not known"])
def test_a_code_for_a_missing_value_is_no_category_beside_numbers(word):
    with pytest.raises(ModelError, match="mostly numbers"):
        with_response("k", {"k": np.resize(["0", "1", "2", word], 24)})


def test_a_listed_level_without_rows_is_named(data):
    text = str(mmmc.Model("y ~ factor(band, levels=c('z', 'b', 'a', 'c'))", data))
    assert "No row used has band = 'z', so that is not a level. The first level is 'b'." in text


@pytest.mark.parametrize("index_label", [None, False], ids=["write.csv", "write.table"])
def test_a_dot_leaves_out_the_names_of_rows(pupils, tmp_path, index_label):
    data = pupils[["y", "x"]].round(3).rename(index="pupil {}".format)
    path, sep = tmp_path / "pupils.txt", "," if index_label is None else " "
    data.to_csv(path, sep=sep, index_label=index_label, quoting=csv.QUOTE_NONNUMERIC)
    assert mmmc.read_table(path).shape == (120, 3)
    assert_same_spec(mmmc.Model("y ~ .", path), mmmc.Model("y ~ x", data))
