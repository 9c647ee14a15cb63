"""Means and coefficients that the fitted rows cannot estimate."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest

CELLS = pd.DataFrame({"band": list("aabbcc"), "sex": list("fmfmfm"), "x": 1.0})


def doubted(formula, data, family="gaussian", words="Dropped"):
    with pytest.warns(mmmc.ModelWarning, match=words):
        return mmmc.Model(formula, data, family)


@pytest.mark.parametrize("empty", [0, 3, 5])
@pytest.mark.parametrize("right", ["band * sex", "0 + band:sex", "C(band, contr.sum) * sex"])
def test_an_empty_cell_has_no_mean_and_the_others_have_theirs(pupils, tmp_path, right, empty):
    band, sex, _ = CELLS.iloc[empty]
    data = pupils[(pupils["band"] != band) | (pupils["sex"] != sex)]
    doubted(f"y ~ {right}", data).maximize().save(tmp_path / "fit")
    fit = mmmc.load(tmp_path / "fit")
    with pytest.warns(mmmc.ModelWarning, match=f"band = {band}, sex = {sex}"):
        table = fit.predict(CELLS)
    means = data.groupby(["band", "sex"])["y"].mean()
    assert table.iloc[empty].isna().all()
    np.testing.assert_allclose(table["mean"].drop(empty), means)
    assert fit.predict(data).notna().all(axis=None)


def test_new_rows_must_keep_the_relation_that_aliased_a_column(pupils):
    data = pupils.assign(born=2020 - pupils["z"] * 10, age=pupils["z"] * 10)
    posterior = doubted("y ~ born + age + (1 | school)", data).sample(seed=1)
    new = {"born": [1900, 1900], "age": [120, 121], "school": [1, 1]}
    with pytest.warns(mmmc.ModelWarning, match="age = 121"):
        draws = posterior.predictive_draws(new, draws=5)
    assert np.isnan(draws).all(axis=0).tolist() == [False, True]


@pytest.mark.parametrize("right", ["band + x", "0 + x + band"])
@pytest.mark.parametrize("level", "ab")
def test_a_response_never_seen_at_a_level_is_fitted_without_it(pupils, tmp_path, right, level):
    data = pupils.assign(z=(50 + pupils["z"]).mask(pupils["band"] == level))
    model = doubted(f"mvbind(y, z) ~ {right}", data, words="rows that have z cannot estimate")
    model.maximize().save(tmp_path / "fit", rows=True)
    fit = mmmc.load(tmp_path / "fit")
    # With a monotone gap, the likelihood is that of y times that of z given y.
    parts = [mmmc.Model(f, data).maximize() for f in (f"y ~ {right}", f"z ~ y + {right}")]
    assert (fit.loglik, fit.aic) == pytest.approx(np.sum([(p.loglik, p.aic) for p in parts], 0))
    assert fit.summary()["se"].notna().all()
    with pytest.warns(mmmc.ModelWarning, match=f"nothing of z at .band = {level}"):
        fitted, imputed = fit.fitted(), fit.impute()
    np.testing.assert_allclose(fitted["y"], parts[0].fitted(), rtol=1e-5)
    np.testing.assert_allclose(
        fitted["z"],
        parts[1].predict(data.dropna().assign(y=fitted["y"]))["mean"].reindex(data.index),
        rtol=1e-5,
    )
    assert imputed["mean"].isna().all()
    assert model.simulate(fit.summary()["estimate"]).isna().equals(data[["y", "z"]].isna())
    assert {label.get_text() for label in fit.plot_forest().get_yticklabels()} < {
        *fit.summary().index
    }
    with pytest.warns(mmmc.ModelWarning, match="comes from the prior"):
        assert model.sample(seed=1).predict(CELLS).notna().all(axis=None)


def test_a_level_without_trials_is_fitted_as_if_it_were_absent(pupils):
    n = 6 * (pupils["band"] != "c")
    data = pupils.assign(n=n, k=np.random.default_rng(1).binomial(n, 0.4))
    formula = "k | trials(n) ~ band + x"
    fit = doubted(formula, data, "binomial", "have a trial cannot estimate").maximize()
    without = mmmc.Model(formula, data[n > 0], "binomial").maximize()
    pd.testing.assert_frame_equal(fit.summary(), without.summary(), atol=1e-5)
    assert fit.ratios().index.equals(without.ratios().index)
    with pytest.warns(mmmc.ModelWarning, match="band = c"):
        assert fit.predict(CELLS)["mean"].isna().tolist() == [False] * 4 + [True] * 2


def test_a_survival_curve_ends_where_its_group_has_nobody_at_risk():
    rng = np.random.default_rng(1)
    arm, time = np.resize(["a", "b"], 300), rng.geometric(0.3, 300)
    last = np.where(arm == "a", 3, 2)
    lives = {"arm": arm, "time": np.minimum(time, last), "died": time <= last}
    rows = mmmc.person_period(lives, duration="time", event="died")
    fit = doubted("died ~ C(period) * arm", rows, "binomial").maximize()
    with pytest.warns(mmmc.ModelWarning, match="period = 3, arm = b"):
        survival = fit.survival_curves({"arm": ["a", "b"]}).survival["mean"]
    assert survival.isna().tolist() == [False] * 5 + [True]


def test_a_level_without_responses_does_not_stop_the_others_being_imputed(pupils):
    data = pupils.assign(y=pupils["y"].mask((pupils["band"] == "b") | (pupils.index < 10)))
    with pytest.warns(mmmc.ModelWarning, match="band = 'b'"):
        imputed = mmmc.Model("y ~ band", data).maximize().impute()["mean"]
    expected = data.groupby("band")["y"].transform("mean")[data["y"].isna()]
    np.testing.assert_allclose(imputed, expected)


def test_the_variance_of_counts_is_partitioned_only_where_their_mean_is_known(pupils):
    data = pupils.assign(k=pupils["y"].round()).query("band != 'c' or sex != 'm'")
    fit = doubted("k ~ band * sex + (1 | school)", data, "poisson").maximize()
    with pytest.warns(mmmc.ModelWarning, match="band = c, sex = m"):
        table = fit.variance_partition(CELLS.assign(school=1), by_row=True)
    assert table.index.unique("row").tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial"])
@pytest.mark.parametrize(
    ("right", "where", "term"),
    [
        ("band * sex", "band == 'a' and sex == 'f'", "band:sex"),
        ("x + sex * band", "band == 'b' and sex == 'f'", "sex:band"),
        ("C(band, contr.sum)", "band == 'b'", r"C\(band, contr.sum\)"),
    ],
)
def test_an_outcome_never_seen_in_a_cell_is_flagged_in_any_coding(
    pupils, family, right, where, term
):
    data = pupils.assign(k=(pupils.index % 2) * ~pupils.eval(where))
    doubted(f"k ~ {right}", data, family, f"{term} separates")
    if "sex" in where:  # Without the interaction, the other cells fix this one's mean.
        assert not mmmc.Model("k ~ band + sex", data, family)._problem.info.warnings
