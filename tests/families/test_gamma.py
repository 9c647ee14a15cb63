"""The gamma family, against SciPy's density and direct numerical work."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import priors
from scipy import optimize, special, stats

FORMULA = "y ~ x + (1 | g)"
TRUTH = {"Intercept": 7.0, "x": 0.4, "var(g)": 0.25, "shape": 3.0}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, g = rng.normal(size=600), rng.integers(30, size=600)
    mean = np.exp(7 + 0.4 * x + 0.5 * rng.normal(size=30)[g])
    return pd.DataFrame({"x": x, "g": g, "y": rng.gamma(3, mean / 3)})


@pytest.fixture(scope="module")
def estimate(data):
    return mmmc.Model(FORMULA, data, "gamma").maximize()


@pytest.fixture(scope="module")
def posterior(data):
    return mmmc.Model(FORMULA, data, "gamma").sample(draws=500, chains=2, seed=1)


def test_without_terms_the_maximum_is_that_of_scipy_s_density(data):
    def cost(point):
        mean, shape = np.exp(point[0] + point[1] * data.x), np.exp(point[2])
        return -stats.gamma.logpdf(data.y, shape, scale=mean / shape).sum()

    best = optimize.minimize(cost, [7, 0, 0], method="Nelder-Mead", tol=1e-9)
    found = mmmc.Model("y ~ x", data, "gamma").maximize()
    assert found.loglik == pytest.approx(-best.fun, abs=1e-5)
    table, shape = found.summary(), np.exp(best.x[2])
    assert table["estimate"].to_numpy() == pytest.approx([*best.x[:2], shape], rel=1e-3)
    information = len(data) * (special.polygamma(1, shape) - 1 / shape)
    assert table.loc["shape", "se"] == pytest.approx(information**-0.5, rel=1e-2)


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1e12])
def test_the_unit_of_the_response_moves_only_the_intercept(data, estimate, unit):
    found = mmmc.Model(FORMULA, data.assign(y=data.y * unit), "gamma").maximize()
    moved = found.summary()["estimate"] - [np.log(unit), 0, 0, 0]
    assert moved.to_numpy() == pytest.approx(estimate.summary()["estimate"], rel=1e-3)
    assert found.loglik + len(data) * np.log(unit) == pytest.approx(estimate.loglik, abs=1e-3)


@pytest.mark.parametrize("shape", [0.1, 1e6])
def test_extreme_shapes_are_recovered(data, shape):
    y = np.random.default_rng(2).gamma(shape, np.exp(0.4 * data.x) / shape)
    row = mmmc.Model("y ~ x", data.assign(y=y), "gamma").maximize().summary().loc["shape"]
    assert row["estimate"] == pytest.approx(shape, rel=0.2)


def test_the_shape_s_interval_stays_above_zero(data):
    row = mmmc.Model("y ~ 1", data[:4], "gamma").maximize().summary().loc["shape"]
    assert row["estimate"] - 1.96 * row["se"] < 0 < row["lower"]


def test_a_column_cannot_take_the_shape_s_name(data):
    with pytest.raises(mmmc.ModelError, match="Rename the column 'shape'"):
        mmmc.Model("y ~ shape", data.assign(shape=data.x), "gamma")


def test_the_posterior_agrees_with_the_maximum_and_covers_the_truth(posterior, estimate):
    table, best = posterior.summary(), estimate.summary()
    assert list(table.index) == list(TRUTH)
    assert (abs(table["mean"] - best["estimate"]) < 0.6 * table["sd"]).all()
    assert (abs(table["mean"] - pd.Series(TRUTH)) < 3 * table["sd"]).all()


def test_loo_comes_from_the_whole_density(data, posterior):
    shape = posterior.summary().loc["shape", "mean"]
    fitted = stats.gamma.logpdf(data.y, shape, scale=posterior.fitted() / shape).sum()
    # Leaving a row out costs about one unit for each of the 33 parameters and effects.
    assert 20 < fitted - posterior.loo()["elpd_loo"] < 45


def test_new_observations_have_the_quantiles_of_the_distribution(data):
    model = mmmc.Model("y ~ 1", pd.concat([data] * 10, ignore_index=True), "gamma")
    drawn = model.simulate({"Intercept": 2.0, "shape": 0.7}, seed=1)
    assert stats.kstest(drawn, stats.gamma(0.7, scale=np.exp(2) / 0.7).cdf).pvalue > 0.01
    with pytest.raises(mmmc.ModelError, match="shape must be positive"):
        model.simulate({"Intercept": 2.0, "shape": 0.0})


def test_intervals_cover_the_rows(data, posterior):
    table = posterior.predict(data, kind="observation", level=0.8)
    assert data.y.between(table["lower"], table["upper"]).mean() == pytest.approx(0.8, abs=0.05)


def test_residuals_and_shares_use_its_variances(data, estimate):
    values, mean = estimate.summary()["estimate"], estimate.fitted()
    pearson = (data.y - mean) / mean * np.sqrt(values["shape"])
    assert estimate.residuals(kind="pearson").to_numpy() == pytest.approx(pearson)
    share = values["var(g)"] / (values["var(g)"] + special.polygamma(1, values["shape"]))
    assert estimate.variance_partition().loc["g", "estimate"] == pytest.approx(share, rel=1e-9)
    assert estimate.ratios().index.name == "mean ratio"


def test_one_over_the_shape_takes_a_variance_s_prior(data):
    model = mmmc.Model(FORMULA, data, "gamma", priors={"1/shape": priors.Known(0.25)})
    assert model.maximize().summary().loc["shape", "estimate"] == pytest.approx(4)
    assert model.simulate(seed=1).attrs["parameters"]["shape"] == pytest.approx(4)
    with pytest.raises(mmmc.ModelError, match="1/shape"):
        mmmc.Model(FORMULA, data, "gamma", priors={"shape": priors.Known(4)})


def test_it_is_compared_with_densities_but_nests_only_its_own_kind(data, estimate):
    smaller = mmmc.Model("y ~ 1 + (1 | g)", data, "gamma").maximize()
    assert mmmc.compare(smaller, estimate)["df"].iloc[-1] == 1
    normal = mmmc.Model("y ~ 1 + (1 | g)", data).maximize(reml=False)
    assert mmmc.compare(normal, estimate)["test"].iloc[-1] == "not nested"
    whole = data.assign(y=np.ceil(data.y))
    fits = [mmmc.Model("y ~ x", whole, family).maximize() for family in ("poisson", "gamma")]
    with pytest.raises(mmmc.ModelError, match="one is a density"):
        mmmc.compare(*fits)


def test_a_saved_fit_predicts_and_reports_as_it_did(data, posterior, estimate, tmp_path):
    pytest.importorskip("matplotlib")
    for fit in (posterior, estimate):
        fit.save(tmp_path / "fit.mmmc")
        loaded = mmmc.load(tmp_path / "fit.mmmc")
        found = [own.predict(data[:5], kind="observation") for own in (fit, loaded)]
        pd.testing.assert_frame_equal(*found)
        fit.report(tmp_path / "fit.html")
        page = (tmp_path / "fit.html").read_text("utf-8")
        assert "shape" in page
        assert "Not drawn" not in page


@pytest.mark.parametrize(
    ("y", "words"),
    [([1, 0, 2], "zero or negative"), ([2, 2, 2], "constant"), (list("abc"), "as a number")],
)
def test_a_response_that_it_cannot_fit_is_refused(y, words):
    with pytest.raises(mmmc.ModelError, match=words):
        mmmc.Model("y ~ 1", pd.DataFrame({"y": y}), "gamma")
