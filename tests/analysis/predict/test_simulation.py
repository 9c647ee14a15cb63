"""Simulated responses have the covariance, and prior draws the distribution, that was stated."""

import operator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import priors
from mmmc_rs.analysis.predict.prior import draw_prior
from scipy import stats

GROUPS = 4000
LAGS = np.abs(np.subtract.outer([0, 1, 3], [0, 1, 3]))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(1)
    g, t = np.repeat(np.arange(GROUPS), 3), np.tile([0.0, 1, 3], GROUPS)
    return pd.DataFrame({"y": rng.normal(size=len(g)), "g": g, "t": t, "row": np.arange(len(g))})


def covariance(model, parameters):
    return np.cov(model.simulate(parameters, seed=1).to_numpy().reshape(-1, 3).T)


def test_random_slopes_and_a_variance_function(panel):
    model = mmmc.Model("y ~ t + (1 + t | g)", panel, variance="t")
    given = {"Intercept": 1, "t": 2, "var(g)": 1, "var(g: t)": 0.25, "cov(g: Intercept, t)": -0.3}
    given |= {"varfn(Intercept)": -1, "varfn(t)": 0.4}
    z = np.array([[1, 0], [1, 1], [1, 3]])
    expected = z @ [[1, -0.3], [-0.3, 0.25]] @ z.T + np.diag(np.exp(z @ [-1, 0.4]))
    np.testing.assert_allclose(covariance(model, given), expected, atol=0.06, rtol=0.05)
    y = model.simulate(given, seed=2)
    np.testing.assert_allclose(y.groupby(panel["t"]).mean(), [1, 3, 7], atol=0.08)
    assert y.equals(model.simulate(given, seed=2))
    assert (y.name, y.attrs["parameters"]) == ("y", given)
    with pytest.raises(mmmc.ModelError, match="too large for its variances"):
        model.simulate(given | {"cov(g: Intercept, t)": 0.6})
    with pytest.raises(mmmc.ModelError, match="needs a value for t,"):
        model.simulate({"Intercept": 1})


@pytest.mark.parametrize("term", ["residual", "row"])
@pytest.mark.parametrize("formula", ["0 + distance", "distance"])
def test_correlated_residuals_and_units(panel, term, formula):
    option = mmmc.Correlation(formula, along="t", within="g", link="log")
    model = mmmc.Model(
        "y ~ 1" + " + (1 | row)" * (term == "row"), panel, correlation={term: option}
    )
    given = {
        "Intercept": 0,
        "var(residual)": 0,
        f"var({term})": 2,
        f"corfn({term}: distance)": -0.4,
    }
    expected = 2 * np.exp(-0.4 * LAGS)
    if formula == "distance":
        given[f"corfn({term}: Intercept)"] = -0.3
        expected *= np.where(LAGS, np.exp(-0.3), 1)
    np.testing.assert_allclose(covariance(model, given), expected, atol=0.13)
    assert model.simulate(seed=3).attrs["parameters"].keys() == given.keys()


def test_spatial_effects_differ_from_their_neighbours_by_the_variance():
    area = np.arange(1, 601)
    data = {"y": area % 7, "area": area, "n1": area - 1, "n2": (area + 1) % 601}
    model = mmmc.Model("y ~ 1 + (1 | car(area, neighbours=[n1, n2], empty=0))", data)
    y = model.simulate({"Intercept": 0, "var(area_car)": 4, "var(residual)": 0}, seed=1)
    assert y.sum() == pytest.approx(0, abs=1e-6)
    assert stats.kstest(np.diff(y) / 2, "norm").pvalue > 0.01


def test_categories_come_back_as_labels(panel):
    data = panel.assign(y=pd.cut(panel["y"], [-9, -1, 1, 9], labels=["no", "maybe", "yes"]))
    model = mmmc.Model("y ~ 1 + (1 | g)", data, "ordinal", link="probit")
    y = model.simulate({"var(g)": 3, "cut(no|maybe)": -1, "cut(maybe|yes)": 2}, seed=1)
    expected = np.diff(stats.norm.cdf([-np.inf, -0.5, 1, np.inf]))
    np.testing.assert_allclose(
        y.value_counts(normalize=True)[["no", "maybe", "yes"]], expected, atol=0.02
    )


def test_prior_draws_follow_the_stated_priors(pupils):
    given = {"x": priors.Normal(2, 0.5), "cut": priors.Normal(1, 2)}
    given |= {"var(school)": priors.HalfT(4, 1.5), "var(area)": priors.InverseGamma(3, 2)}
    model = mmmc.Model("band ~ x + (1 + x | school) + (1 | area)", pupils, "ordinal", priors=given)
    rng = np.random.default_rng(1)
    p = pd.DataFrame([draw_prior(model._problem, rng) for _ in range(1000)])
    correlation = p["cov(school: Intercept, x)"] / np.sqrt(p["var(school)"] * p["var(school: x)"])
    uniforms = [
        stats.norm.cdf(p["x"], 2, 0.5),
        2 * stats.t.cdf(np.sqrt(p["var(school)"]) / 1.5, 4) - 1,
        stats.invgamma.cdf(p["var(area)"], 3, scale=2),
        (correlation + 1) / 2,
        stats.norm.cdf(p["cut(b|c)"], 1, 2) ** 2,
    ]
    assert min(stats.kstest(values, "uniform").pvalue for values in uniforms) > 0.002


def test_a_flat_prior_cannot_be_drawn_from(pupils):
    with pytest.raises(mmmc.ModelError, match="flat"):
        mmmc.Model("y ~ x", pupils, variance="x", priors="diffuse").simulate(seed=1)


def test_replicates_differ_from_each_other_but_not_between_executors(pupils):
    model = mmmc.Model("y ~ x + (1 | school)", pupils)
    local = model.simulate_replicates(3, seed=1)
    assert len({y.attrs["parameters"]["x"] for y in local}) == 3
    options = {"analyse": operator.mul, "seed": 1}
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        remote = model.simulate_replicates(3, executor=pool, **options)
    expected = model.simulate_replicates(3, **options)
    assert all(a.equals(b) for a, b in zip(remote, expected, strict=True))
    assert not remote[0].equals(local[0])
    with pytest.raises(mmmc.ModelError, match="count must be a whole number"):
        model.simulate_replicates(0)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    ("family", "labels", "levels"),
    [
        ("ordinal", pd.Categorical([3, 2, 1], [3, 2, 1, 0], ordered=True), None),
        ("ordinal", pd.Categorical(["2", "10", "x"], ["2", "10", "x"], ordered=True), None),
        ("ordinal", pd.array([1, 2, 4], "Int8"), [1, 2, 3, 4]),
        ("ordinal", [0.5, 1.0, 1.5], None),
        ("ordinal", [3, 2, 1], [3, 2, 1]),
        ("multinomial", ["01", "02", "10"], None),
        ("multinomial", pd.Categorical([7, 5, 6], [7, 5, 6]), None),
        ("multinomial", [5, 6, 7], [6, 5, 7]),
        ("binomial", [False, True, True], None),
        ("binomial", [False, True, True], [True, False]),
        ("binomial", pd.Categorical([2, 1, 1], [2, 1]), None),
    ],
)
def test_simulated_categories_have_the_type_and_order_of_the_real(
    pupils, family, labels, levels, gap
):
    column = pd.Series(labels).iloc[np.arange(120) % 3].reset_index(drop=True)
    data = pupils.assign(k=column, x=pupils["x"].mask(gap & (pupils.index == 5)))
    model = mmmc.Model("k ~ x", data, family, levels=levels)
    info = model._problem.info
    values = {name: (at - 2.5) * name.startswith("cut(") for at, name in enumerate(info.names)}
    found = model.simulate(values, seed=1)
    assert found.isna().sum() == gap and set(found.dropna()) == set(levels or column)
    refit = mmmc.Model("k ~ x", data.assign(k=found), family)
    assert refit._problem.info.family.state["levels"] == info.family.state["levels"]
    if not gap and levels in (None, [1, 2, 3, 4]) and labels[0] != "01":
        assert found.dtype == column.dtype
