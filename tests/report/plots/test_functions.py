"""Variance and correlation functions, against their formulas written out."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest

Z = 1.959963984540054


def curve(ax, at=0):
    """A line's x and y, and its band's lower and upper limits."""
    x, y = map(np.asarray, ax.lines[at].get_data())
    outline = pd.DataFrame(ax.collections[at].get_paths()[0].vertices).groupby(0)[1]
    return x, y, outline.min().to_numpy(), outline.max().to_numpy()


def test_posterior_band_is_the_quantiles_of_the_function(posterior, growth):
    ax, draws = posterior.plot_variance(level=0.8), posterior.draws
    x, *found = curve(ax, 1)
    level = (draws["varfn(Intercept)"] + draws["varfn(sex[T.m])"]).to_numpy()[:, None]
    variances = np.exp(level + np.outer(draws["varfn(x)"], x))
    np.testing.assert_allclose(found, np.quantile(variances, [0.5, 0.1, 0.9], axis=0))
    assert (x[0], x[-1]) == (growth.x.min(), growth.x.max())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["f", "m"]


def test_random_slopes_give_a_quadratic_with_a_delta_method_band(estimate):
    x, *found = curve(estimate.plot_variance("school"))
    names = ["var(school)", "cov(school: Intercept, x)", "var(school: x)"]
    weights = np.column_stack([x**0, 2 * x, x**2])
    variance = weights @ estimate.summary()["estimate"][names].to_numpy()
    se = np.sqrt(np.diag(weights @ estimate.covariance.loc[names, names].to_numpy() @ weights.T))
    expected = variance * np.exp(np.outer([0, -Z, Z], se / variance))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_factor_gets_a_point_for_each_level_at_the_given_values(estimate):
    ax, fitted = estimate.plot_variance(along="sex", at={"x": 2}), estimate.summary()["estimate"]
    logs = fitted["varfn(Intercept)"] + 2 * fitted["varfn(x)"] + np.array([0, 1]) * fitted.iloc[-2]
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], np.exp(logs))
    assert ax.get_title("left") == "residual, at x = 2, by sex"


def test_a_terms_function_multiplies_its_slopes_variance(growth):
    data = growth.assign(size=growth.school % 5 * 0.5)
    fit = mmmc.Model("y ~ x + (1 + x || school)", data, variance={"school": "size"}).maximize()
    fitted = fit.summary()["estimate"]
    size, variance, *_ = curve(fit.plot_variance(along="size", at={"x": 2}))
    own = fitted["var(school)"] + 4 * fitted["var(school: x)"]
    np.testing.assert_allclose(variance, own * np.exp(fitted["varfn(school: size)"] * size))


def test_an_estimate_on_the_boundary_has_a_curve_but_no_band():
    x = np.tile([-1.0, 0, 1, 2], 10)
    y = np.repeat(np.arange(10), 4) + np.tile([1, -1, -1, 1], 10)
    data = {"y": y, "x": x, "g": np.repeat(np.arange(10), 4)}
    fit = mmmc.Model("y ~ x + (1 + x || g)", data).maximize()
    ax = fit.plot_variance("g")
    assert fit.boundary == ["var(g: x)"] and not ax.collections[0].get_paths()
    assert ax.get_ylabel() == "Variance, without an interval"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.summary()["estimate"]["var(g)"])


def series(length):
    noise = np.random.default_rng(1).normal(size=600)
    y = noise + 0.7 * np.roll(noise, 1) + 0.4 * np.roll(noise, 2)
    return {"y": y, "time": np.arange(600) % length, "g": np.arange(600) // length}


@pytest.mark.parametrize(
    ("formula", "link", "length", "inverse"),
    [("0 + distance", "log", 600, np.exp), ("distance", "atanh", 4, lambda f: np.tanh(f / 2))],
)
def test_correlation_is_drawn_where_it_can_be_seen(formula, link, length, inverse):
    option = mmmc.Correlation(formula, along="time", within="g", link=link)
    fit = mmmc.Model("y ~ 1", series(length), correlation=option).maximize()
    distance, *found = curve(fit.plot_correlation())
    names = [name for name in fit.summary().index if name.startswith("corfn")]
    basis = np.column_stack([distance**0, distance])[:, -len(names) :]
    se = np.sqrt(np.diag(basis @ fit.covariance.loc[names, names].to_numpy() @ basis.T))
    predictor = basis @ fit.summary()["estimate"][names].to_numpy()
    np.testing.assert_allclose(found, inverse(predictor + np.outer([0, -Z, Z], se)), atol=1e-7)
    assert distance[-1] == 3 if length == 4 else 0.001 < found[2][-1] < 0.005


def test_an_equal_correlation_is_one_interval():
    fit = mmmc.Model("y ~ 1", series(4), correlation=mmmc.Correlation("1", within="g")).maximize()
    (drawn,) = fit.plot_correlation().collections[0].get_segments()
    np.testing.assert_allclose(drawn[:, 0], np.tanh(fit.summary().iloc[-1, 2:] / 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "schools"}, "Did you mean 'school'"),
        ({"along": "age"}, "no covariate 'age'"),
        ({"at": {"sex": "other"}}, "unknown level 'other'"),
        ({"at": {"x": "high"}, "along": "sex"}, "high"),
        ({"at": {"sex": []}}, "a value for each"),
        ({"at": 3}, "takes a dict"),
    ],
)
def test_mistakes_are_explained(estimate, options, message):
    with pytest.raises(mmmc.ModelError, match=message):
        estimate.plot_variance(**options)


def test_a_model_without_the_function_says_so(estimate):
    with pytest.raises(mmmc.ModelError, match="no correlation function"):
        estimate.plot_correlation()
