"""Ordinal, multinomial, censored and multivariate responses: reading, names and stacking."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import priors
from support import assert_same_spec, dense_x, dense_z, names, spec

SERIES = {"residual": mmmc.Correlation("1", within="area")}


@pytest.fixture
def graded(pupils):
    rng = np.random.default_rng(4)
    return pupils.assign(
        grade=rng.integers(1, 5, 120),
        other=pupils.y.where(pupils.z > 1.5) + rng.normal(size=120),
        second=rng.integers(1, 9, 120),
        top=pupils.y + 1,
        kind=rng.choice([-1, 0, 1], 120),
    )


def test_an_empty_middle_category_is_never_dropped_silently(graded):
    gapped = graded[graded.grade != 3]
    with pytest.warns(mmmc.ModelWarning, match="grade = '3'.*not a category"):
        assert names(mmmc.Model("grade ~ 1", gapped, "ordinal")) == ["cut(1|2)", "cut(2|4)"]
    labelled = gapped.assign(grade=pd.Categorical.from_codes(gapped.grade, list("zdcba"), True))
    with pytest.warns(mmmc.ModelWarning, match="grade = 'b',"):
        assert names(mmmc.Model("grade ~ 1", labelled, "ordinal")) == ["cut(d|c)", "cut(c|a)"]
    with pytest.warns(mmmc.ModelWarning, match="keeps its place"):
        model = mmmc.Model("grade ~ 1", gapped, "ordinal", levels=[1, 2, 3, 4])
    draws = model.sample(seed=1).draws
    assert 0 < (draws["cut(3|4)"] - draws["cut(2|3)"]).mean() < 0.1
    closed = model.maximize().summary().to_numpy()
    without = mmmc.Model("grade ~ 1", gapped, "ordinal", levels=[1, 2, 4]).maximize().summary()
    np.testing.assert_allclose(closed, without.to_numpy()[[0, 1, 1]], atol=2e-3)


def test_a_cause_that_sorts_before_no_event_draws_a_warning(graded):
    rows = graded.assign(why=np.where(graded.grade == 1, "failure", "ongoing"))
    with pytest.warns(mmmc.ModelWarning, match="'failure' sorts first.*'ongoing'.*levels="):
        mmmc.Model("why | trials(second) ~ 1", rows, "multinomial")
    for options in [{"levels": ["ongoing", "failure"]}, {"levels": ["failure", "ongoing"]}]:
        model = mmmc.Model("why | trials(second) ~ 1", rows, "multinomial", **options)
        assert "sorts first" not in str(model.sample(seed=1))


def test_two_ordered_categories_are_a_binary_response(graded):
    prior = priors.Normal(0, 2)
    ordinal = mmmc.Model("sex ~ x + (1 | school)", graded, "ordinal", priors={"cut": prior})
    binary = mmmc.Model("sex ~ x + (1 | school)", graded, "binomial", priors={"Intercept": prior})
    one, other = (model.sample(seed=1).summary() for model in (ordinal, binary))
    gaps = one["mean"].to_numpy() - other["mean"].to_numpy()[[1, 2, 0]] * [1, 1, -1]
    assert (abs(gaps) < 6 * one["mcse"]).all()


def test_each_category_has_its_own_coefficients_and_effects(graded):
    model = mmmc.Model("band ~ x + (1 + x | school)", graded, "multinomial", levels=list("cab"))
    assert names(model)[:6] == [
        *("a: Intercept", "a: x", "b: Intercept", "b: x"),
        *("var(school: a)", "var(school: a: x)"),
    ]
    assert "cov(school: a, b: x)" in names(model)
    assert "The reference category is c." in str(model)
    effects = model.sample(seed=1, chains=2).effects("school")
    assert effects.loc[3].index.tolist() == ["a", "a: x", "b", "b: x"]


def test_stacking_repeats_a_membership_for_each_response_that_is_present(graded):
    right = "x + offset(z) + (1 + x | mm(school, second))"
    alone, model = (mmmc.Model(f"{left} ~ {right}", graded) for left in ("y", "mvbind(y, other)"))
    present = graded[["y", "other"]].notna().to_numpy().ravel()
    z = np.einsum("ijk,ab->iajbk", dense_z(alone).reshape(120, 8, 2), np.eye(2)).reshape(240, -1)
    np.testing.assert_array_equal(dense_z(model), z[present])
    np.testing.assert_array_equal(spec(model)["offset"], np.repeat(graded.z, 2)[present])


def test_new_rows_stack_under_the_reported_names(graded):
    model = mmmc.Model("band ~ x + (1 | school)", graded, "multinomial")
    encoder, family = model._problem.info.encoder, model._problem.info.family
    stacked = family.stack(encoder.encode(encoder.load({"x": [7.0], "school": [2]}, {}), {}))
    assert [column.name for column in stacked.fixed] == names(model)[:4]
    np.testing.assert_array_equal(dense_x(stacked), [[1, 7, 0, 0], [0, 0, 1, 7]])
    np.testing.assert_array_equal(stacked.terms[0].members, [1, 1])
    np.testing.assert_array_equal(stacked.terms[0].values, np.eye(2))


def test_only_a_row_without_any_response_is_dropped(graded):
    graded.loc[[0, 1], "y"], graded.loc[[0, 1], "other"] = np.nan, [np.nan, 1.0]
    description = str(mmmc.Model("mvbind(y, other) ~ x", graded))
    assert "119 rows used, 1 dropped" in description
    assert "y is missing in 1 row" in description


def test_coefficients_and_covariances_that_no_row_informs_are_named(graded):
    split = graded.assign(a=graded.y.where(graded.sex == "f"), b=graded.z.where(graded.sex == "m"))
    with pytest.warns(mmmc.ModelWarning) as caught:
        mmmc.Model("mvbind(a, b) ~ sex", split)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "rows that have a cannot estimate sex[T.m]" in messages
    assert "No row has both a and b" in messages


def test_censoring_takes_codes_words_or_truth_values(graded):
    words = graded.assign(kind=graded.kind.map({-1: "left", 0: "none", 1: "Right"}))
    assert_same_spec(*(mmmc.Model("y | cens(kind) ~ x", data) for data in (graded, words)))
    upper = spec(mmmc.Model("y | cens(z > 3) ~ x", graded))["family"]["upper"]
    np.testing.assert_array_equal(np.isinf(upper), graded.z > 3)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("grade ~ 0 + x", {"family": "ordinal"}, "cut points stand for its intercept"),
        ("grade ~ x", {"family": "ordinal", "levels": range(5)}, "grade = '0'"),
        ("grade ~ x", {"family": "ordinal", "levels": [1, 2, 3]}, "unknown level '4'"),
        ("grade ~ x", {"family": "ordinal", "link": "cloglog"}, "'logit', 'probit'"),
        ("grade ~ x", {"family": "ordinal", "priors": {"cut": priors.HalfT(3, 1)}}, "Normal"),
        ("grade ~ x", {"family": "ordinal", "correlation": SERIES}, "link='probit'"),
        ("I(x * 0) ~ x", {"family": "ordinal"}, "constant"),
        ("band ~ x", {"family": "multinomial", "levels": list("abcd")}, "'d' of band never"),
        ("band | trials(0) ~ x", {"family": "multinomial"}, "at least one trial"),
        ("y ~ (1 | school)", {"family": "multinomial"}, "119 effects"),
        ("band ~ x", {"family": "multinomial", "correlation": SERIES}, "no residuals"),
        ("y ~ x", {"family": "negbinomial"}, "negative or fractional"),
        ("y | cens(grade) ~ x", {}, "not a kind of censoring in rows"),
        ("y | cens(2) ~ x", {}, "Give the upper ends"),
        ("top | cens(2, y) ~ x", {}, "y is missing or below top"),
        ("y | cens(1) ~ x", {}, "censored on the right"),
        ("y | cens(kind) ~ x", {"correlation": SERIES}, "cannot have correlated"),
        ("grade | cens(kind) ~ x", {"family": "poisson"}, "does not apply"),
        ("mvbind(y) ~ x", {}, "two or more"),
        ("mvbind(y, band) ~ x", {}, "holds labels"),
        ("mvbind(y, x * 0) ~ z", {}, "constant"),
        ("mvbind(y, z) | cens(kind) ~ x", {}, r"does not apply to mvbind\(\)"),
        ("mvbind(y, z) ~ x", {"variance": "x"}, "variance"),
        ("mvbind(grade, school) ~ x", {"family": "poisson"}, "joins Gaussian responses"),
        (
            "grade | trials(4) ~ x",
            {"family": "binomial", "link": "probit", "correlation": SERIES},
            "a row for each trial",
        ),
    ],
)
def test_a_faulty_response_is_refused(graded, formula, options, message):
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.Model(formula, graded, **options)


def heavily_censored(seed, share):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=2000), rng.integers(20, size=2000)
    time = 5 + 0.5 * x + rng.normal(0, 0.5, 20)[g] + rng.normal(size=2000)
    end = np.quantile(time, share)
    return mmmc.Model(
        "y | cens(c) ~ x + (1 | g)", {"y": time.clip(max=end), "c": time > end, "x": x, "g": g}
    )


def test_default_priors_see_through_heavy_censoring():
    response = heavily_censored(1, 0.02)._problem.response
    assert response.location == pytest.approx(5, abs=0.8)
    assert response.spread == pytest.approx(1.5**0.5, rel=0.3)


@pytest.mark.filterwarnings("ignore:Most units")
def test_a_few_uncensored_rows_still_give_standard_errors():
    for seed in range(8):
        assert heavily_censored(seed, 0.005).maximize().summary()["se"][:2].notna().all()


def ordinal(labels, kind, left="k"):
    data = pd.DataFrame({"k": np.resize(labels, 24)}).astype(kind)
    return mmmc.Model(f"{left} ~ 1", data, "ordinal")._problem.info.family.state["levels"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "labels",
    [
        ["-2", "-1", "0"],
        ["0.5", "2.5", "10.5"],
        ["0", "1", "2", "3+"],
        ["0-4", "5-9", "10+"],
        ["5 years", "10 years", "20 years"],
        ["grade 9", "grade 10", "grade 11"],
        ["A", "B", "D", "F"],
    ],
)
def test_ordinal_text_follows_its_numbers(labels, kind):
    assert ordinal(labels, kind) == labels


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize("left", ["k", "ordered(k)"])
@pytest.mark.parametrize(
    "labels", [["low", "medium", "high"], ["S", "M", "L"], ["3 days", "1 week", "6 months"]]
)
def test_an_order_that_only_the_alphabet_gave_is_doubted(labels, left, kind):
    with pytest.warns(mmmc.ModelWarning, match="Give levels="):
        ordinal(labels, kind, left)


@pytest.mark.filterwarnings("error")
def test_a_declared_order_is_kept_without_a_word():
    words = ["bad", "fair", "good"]
    assert ordinal(words, pd.CategoricalDtype(words, ordered=True)) == words
    assert ordinal(words, object, "factor(k, levels=c('bad', 'fair', 'good'))") == words
    assert ordinal(["1", "2", "3"], pd.CategoricalDtype(["3", "2", "1"])) == ["3", "2", "1"]


def test_an_interval_without_a_lower_end_is_left_censored(pupils):
    data = pupils.assign(low=np.floor(pupils.z) - 1, high=np.floor(pupils.z))
    coded = data.assign(low=data.low.clip(lower=1), kind=np.where(data.low > 0, 2, -1))
    assert_same_spec(
        mmmc.Model("log(low) | cens('interval', log(high)) ~ x", data),
        mmmc.Model("log(low) | cens(kind, log(high)) ~ x", coded),
    )
    with pytest.raises(mmmc.ModelError, match="no finite end"):
        mmmc.Model("log(low) | cens('interval', high / low) ~ x", data)
