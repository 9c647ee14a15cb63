"""Cross-validation against closed forms and Browne, Goldstein and Rasbash (2001)."""

import multiprocessing
import re
import warnings
from concurrent.futures import ProcessPoolExecutor

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.priors import Known, Normal
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")

SHORT = {"draws": 200, "seed": 1}


@pytest.mark.parametrize("division", [{"folds": 4}, {"folds": "loo", "by": "school"}])
def test_held_out_rows_follow_the_exact_conditional_normal(pupils, division):
    pupils = pupils.assign(second=np.roll(pupils["area"], 1), y=pupils["y"] - 6)
    variances = {"var(school)": Known(1.0), "var(area)": Known(0.5), "var(residual)": Known(2.0)}
    model = mmmc.Model(
        "y ~ 0 + x + (1 | school) + (1 | mm(area, second, name=area))",
        pupils,
        priors=variances | {"x": Normal(0, 1)},
    )
    rows = model.cross_validate(seed=1, draws=4000, level=0.9, **division).rows
    school, y, x = pupils["school"].to_numpy(), pupils["y"].to_numpy(), pupils["x"].to_numpy()
    z = (np.eye(17)[pupils["area"]] + np.eye(17)[pupils["second"]]) / 2
    joint = np.outer(x, x) + (school[:, None] == school) + 0.5 * z @ z.T + 2 * np.eye(120)
    for _, fold in rows.groupby("fold"):
        held = pupils.index.isin(fold.index)
        slopes = np.linalg.solve(joint[~held][:, ~held], joint[~held][:, held]).T
        variance = np.diag(joint[held][:, held] - slopes @ joint[~held][:, held])
        exact = stats.norm(slopes @ y[~held], np.sqrt(variance))
        np.testing.assert_allclose(fold["elpd"], exact.logpdf(y[held]), atol=0.1)
        np.testing.assert_allclose(fold["mean"], exact.mean(), atol=0.06)
        for column, probability in {"lower": 0.05, "median": 0.5, "upper": 0.95}.items():
            np.testing.assert_allclose(fold[column], exact.ppf(probability), atol=0.17)
    if "by" in division:
        assert (pd.crosstab(rows["fold"], school).to_numpy() > 0).sum() == 8
    else:
        assert rows["fold"].value_counts().tolist() == [30] * 4


def test_results_do_not_depend_on_where_the_refits_run(pupils):
    pupils.loc[3, "x"] = np.nan
    model = mmmc.Model("y ~ x + (1 | school)", pupils.set_axis(pupils.index + 1000))
    options = {"folds": 2, "by": pupils["band"], **SHORT}
    here = model.cross_validate(threads=1, **options)
    assert here.rows.index.tolist() == [1000 + row for row in range(120) if row != 3]
    assert "2 folds" in repr(here)
    pd.testing.assert_frame_equal(model.cross_validate(threads=2, **options).rows, here.rows)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = model.cross_validate(executor=pool, **options)
    pd.testing.assert_frame_equal(there.rows, here.rows)


def test_only_validations_with_the_same_folds_are_compared(pupils):
    good, poor = (mmmc.Model(f, pupils) for f in ("y ~ x + (1 | school)", "y ~ 1"))
    first = poor.cross_validate(folds=3, **SHORT)
    table = mmmc.compare(poor=first, good=good.cross_validate(folds=3, **SHORT))
    assert table.index.tolist() == ["good", "poor"]
    assert table.loc["poor", "elpd_diff"] < -2 * table.loc["poor", "se_diff"]
    with pytest.raises(mmmc.ModelError, match="different folds"):
        mmmc.compare(first, good.cross_validate(folds=3, draws=200, seed=2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"folds": 1}, "folds must be a whole number"),
        ({"folds": "all"}, "or 'loo'"),
        ({"by": "school"}, "only 8 groups for 10 folds"),
        ({"by": "schol"}, "Did you mean 'school'"),
        ({"by": "pair"}, "several units"),
        ({"by": [1, 2]}, "each of the data's 120 rows"),
        ({"by": [None, 1, 2] * 40}, "is missing"),
        ({"level": 95}, "level must lie"),
        ({"keep": 0}, "larger keep="),
    ],
)
def test_mistaken_options_are_named(pupils, options, words):
    model = mmmc.Model("y ~ (1 | school) + (1 | mm(school, area, name=pair))", pupils)
    with pytest.raises(mmmc.ModelError, match=words):
        model.cross_validate(**options)


def test_published_comparison_of_lip_cancer_models(shared):
    lips = pd.read_csv(shared / "data" / "lips.csv", index_col="area").assign(area=range(1, 57))
    slots = ", ".join(f"neigh{k}" for k in range(1, 12))
    terms = f"mm({slots}, empty=0)", f"car(area, neighbours=[{slots}], empty=0)"
    formula = "obs ~ perc_aff + offset(offs) + (1 | area) + (1 | {})"
    models = [mmmc.Model(formula.format(term), lips, "poisson", priors="diffuse") for term in terms]
    results = [model.cross_validate(folds="loo", seed=1) for model in models]
    mm, car = (result.summary() for result in results)
    # Several counts lie at the very ends of their intervals, so one more or fewer may be covered.
    np.testing.assert_allclose([56 * mm["coverage"], 56 * car["coverage"]], [53, 54], atol=1.01)
    np.testing.assert_allclose(mm[["mse", "mse_median"]], [155.9, 114.1], rtol=0.15)
    np.testing.assert_allclose(car[["mse", "mse_median"]], [57.2, 45.2], rtol=0.15)
    np.testing.assert_allclose([mm["width"], car["width"]], [26.0, 22.5], rtol=0.05)


def test_a_series_of_groups_is_aligned_on_the_index(pupils):
    model = mmmc.Model("y ~ x + (1 | school)", pupils.sample(frac=1, random_state=1))
    rows = model.cross_validate(folds=2, by=pupils["area"], **SHORT).rows
    assert (rows["fold"].groupby(pupils["area"]).nunique() == 1).all()


def test_errors_count_the_groups_that_were_held_out(pupils):
    models = [mmmc.Model(f"y ~ {right} + (1 | school)", pupils) for right in ("x", "1")]
    results = [model.cross_validate(folds=2, by="school", **SHORT) for model in models]
    sums = [result.rows["elpd"].groupby(pupils["school"]).sum() for result in results]
    table = mmmc.compare(*results)
    np.testing.assert_allclose(table["se"], [8 * own.sem() for own in sums])
    np.testing.assert_allclose(table["se_diff"], [0, 8 * (sums[0] - sums[1]).sem()])


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ kind", {}, r"like \(kind = A\), so only the prior informs the mean"),
        ("y ~ sex + I(school == 1):x", {}, "school = 1, x = "),
        ("y ~ x", {"variance": "kind"}, "kind = A.* the variance of residual"),
        ("y ~ (0 + kind || area)", {}, "kind = A.* the effects of area"),
        ("mvbind(y, gappy) ~ sex", {}, r"rows of gappy like \(sex = m\)"),
        ("kind ~ x", {"family": "multinomial"}, "the outcome 'A'"),
        ("y ~ band * sex + (1 + x | school)", {"variance": "sex"}, None),
    ],
)
def test_what_only_one_fold_has_is_named(pupils, formula, options, words):
    first = pupils["school"] == 1
    gappy = pupils["z"].where(first | (pupils["sex"] == "f"))
    data = pupils.assign(kind=pupils["band"].mask(first, "A"), gappy=gappy)
    model = mmmc.Model(formula, data, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mmmc.ModelWarning)
        result = model.cross_validate(folds=2, by=data["school"], draws=50, seed=1)
    doubts = [doubt for doubt in result.warnings if "No other fold" in doubt]
    assert doubts == [str(w.message) for w in caught if w.category is mmmc.ModelWarning]
    assert [bool(re.search(words, doubt)) for doubt in doubts] == [True] * bool(words)
