"""The priors that reach the engine, against their definitions."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs import priors
from support import assert_same_spec, spec

FORMULA = "y ~ x + z + (x | school) + (1 | area)"


def coefficient_prior(model, functionals):
    """The prior mean and covariance of linear functions of the reported coefficients."""
    fixed = spec(model)["fixed"]
    rows = functionals @ model._problem.info.encoder.scaling.matrix()
    precision = fixed["prior_precision"].reshape(len(rows), -1)
    return rows @ fixed["prior_mean"], rows @ np.linalg.inv(precision) @ rows.T


def at_means(data):
    return np.array([[1, data.x.mean(), data.z.mean()], [0, 1, 0], [0, 0, 1]])


def within(model, term):
    part = spec(model)["family"] if term == "residual" else spec(model)["terms"][term]
    return part["covariance"]["within"]


def half_t(scale):
    return {"name": "half_t", "df": 3, "scale": pytest.approx(scale)}


def test_default_priors_follow_the_datas_scales(pupils):
    model, s = mmmc.Model(FORMULA, pupils), pupils.y.std()
    mean, covariance = coefficient_prior(model, at_means(pupils))
    np.testing.assert_allclose(mean, [pupils.y.mean(), 0, 0], atol=1e-12)
    sds = 10 * s / np.array([1, pupils.x.std(), pupils.z.std()])
    np.testing.assert_allclose(covariance, np.diag(sds**2), atol=1e-9)
    rms = np.sqrt(np.mean(pupils.x**2))
    assert within(model, 0)["priors"] == [half_t(2.5 * s), half_t(2.5 * s / rms)]
    assert within(model, 0)["correlated"]
    assert within(model, "residual")["priors"] == [half_t(2.5 * s)]


def test_other_families_and_memberships_use_a_scale_of_one(pupils):
    model = mmmc.Model("area ~ 1 + (1 | mm(school, area))", pupils, "poisson")
    np.testing.assert_allclose(np.ravel(coefficient_prior(model, np.eye(1))[1]), [100])
    assert spec(model)["fixed"]["prior_mean"] == [0]
    assert within(model, 0)["priors"] == [half_t(2.5)]


def test_diffuse_priors_are_on_the_raw_coefficients(pupils):
    model = mmmc.Model(FORMULA, pupils, priors="diffuse")
    mean, covariance = coefficient_prior(model, np.eye(3))
    np.testing.assert_array_equal(mean, 0)
    np.testing.assert_allclose(covariance, 1e6 * np.eye(3), atol=1e-6)
    assert within(model, 0)["wishart"]["df"] == 2
    np.testing.assert_array_equal(within(model, 0)["wishart"]["scale"], [1, 0, 0, 1])
    vague = [{"name": "inverse_gamma", "shape": 0.001, "scale": 0.001}]
    assert within(model, 1)["priors"] == within(model, "residual")["priors"] == vague


def test_a_joint_prior_leaves_the_intercepts_default_at_the_means(pupils):
    joint = priors.MultivariateNormal([1, 2], [[4, 1], [1, 9]])
    model = mmmc.Model(FORMULA, pupils, priors={("z", "x"): joint})
    mean, covariance = coefficient_prior(model, at_means(pupils))
    np.testing.assert_allclose(mean, [pupils.y.mean(), 2, 1])
    expected = [[100 * pupils.y.var(), 0, 0], [0, 9, 1], [0, 1, 4]]
    np.testing.assert_allclose(covariance, expected, atol=1e-9)


def test_an_intercepts_own_prior_is_on_the_reported_intercept(pupils):
    model = mmmc.Model(FORMULA, pupils, priors={"Intercept": priors.Normal(3, 2), "*": "diffuse"})
    mean, covariance = coefficient_prior(model, np.eye(3))
    np.testing.assert_allclose(mean, [3, 0, 0], atol=1e-12)
    np.testing.assert_allclose(covariance, np.diag([4, 1e6, 1e6]), atol=1e-3)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (priors.HalfT(1, 2), {"name": "half_t", "df": 1, "scale": 2}),
        (priors.InverseGamma(2, 3), {"name": "inverse_gamma", "shape": 2, "scale": 3}),
        (priors.ScaledInverseChiSquared(4, 3), {"name": "inverse_gamma", "shape": 2, "scale": 6}),
        (priors.InverseWishart(4, [[3]]), {"name": "inverse_gamma", "shape": 2, "scale": 1.5}),
        (priors.UniformVariance(0, 9), {"name": "uniform_variance", "lower": 0, "upper": 9}),
        (priors.UniformSD(), {"name": "uniform_sd", "lower": 0, "upper": np.inf}),
        (priors.Known(0.5), {"name": "known", "variance": 0.5}),
    ],
)
def test_a_variance_takes_its_own_prior(pupils, prior, expected):
    model = mmmc.Model(FORMULA, pupils, priors={"var(school:x)": prior})
    assert within(model, 0)["priors"] == [half_t(2.5 * pupils.y.std()), expected]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("flat", "'default', 'diffuse'"),
        ({"var(scool)": priors.HalfT(3, 1)}, r"Did you mean 'var\(school\)'"),
        ({"sd(area)": priors.HalfT(3, 1)}, r"Did you mean 'var\(area\)'"),
        ({"x": priors.HalfT(3, 1)}, "priors.Normal"),
        ({"var(area)": priors.Normal(0, 1)}, "takes HalfT"),
        ({"cov(school)": priors.InverseWishart(3, np.eye(3))}, "2×2"),
        ({"cov(school)": priors.Known(np.eye(2)), "var(school)": priors.Known(1)}, "whole matrix"),
        ({("x", "w"): priors.MultivariateNormal([0, 0], np.eye(2))}, "no coefficient 'w'"),
    ],
)
def test_a_misplaced_prior_is_refused(pupils, given, message):
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.Model(FORMULA, pupils, priors=given)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (priors.Normal, (0, 0)),
        (priors.Normal, (np.nan, 1)),
        (priors.HalfT, ("3", 1)),
        (priors.UniformSD, (2, 1)),
        (priors.Known, (-1,)),
        (priors.InverseWishart, (1, np.eye(2))),
        (priors.InverseWishart, (3, [[1, 2], [2, 1]])),
        (priors.MultivariateNormal, ([0], np.eye(2))),
    ],
)
def test_an_impossible_prior_is_refused(kind, arguments):
    with pytest.raises(mmmc.ModelError, match=kind.__name__):
        kind(*arguments)


def test_a_prior_on_one_variance_displaces_the_diffuse_wishart(pupils):
    chosen = {"*": "diffuse", "var(school)": priors.UniformVariance()}
    model = mmmc.Model("y ~ x + (1 + x | school)", pupils, priors=chosen)
    within = model._problem.spec["terms"][0]["covariance"]["within"]
    assert [prior["name"] for prior in within["priors"]] == ["uniform_variance", "inverse_gamma"]
    assert "correlations ~ LKJ(1)" in str(model)


@pytest.mark.parametrize("left", ["y", "y | cens(kind)", "mvbind(y, other)"])
def test_the_default_intercept_allows_for_an_offset(pupils, left):
    data = pupils.assign(kind=0, other=pupils.y + pupils.x, base=0.0)
    moved = data.assign(y=data.y + 1000, other=data.other + 1000, base=1000.0)
    models = [mmmc.Model(f"{left} ~ offset(base) + (1 | school)", d) for d in (data, moved)]
    one, other = (model._problem.spec["fixed"]["prior_mean"] for model in models)
    np.testing.assert_allclose(one, other)


def test_mlwin_priors_scale_each_matrix_by_its_estimate_and_are_otherwise_diffuse(pupils):
    data = pupils.assign(y=pupils.y + pupils.x * np.cos(pupils.school))
    found, diffuse = (mmmc.Model(FORMULA, data, priors=name) for name in ("mlwin", "diffuse"))
    estimates = diffuse.maximize().summary()["estimate"]
    order = ["var(school)", *["cov(school: Intercept, x)"] * 2, "var(school: x)"]
    wishart = spec(found)["terms"][0]["covariance"]["within"]["wishart"]
    assert wishart["df"] == 2
    np.testing.assert_allclose(wishart["scale"], 2 * estimates[order])
    assert "InverseWishart(2, 2 × [[" in str(found)
    wishart["scale"] = np.eye(2).ravel()
    assert_same_spec(found, diffuse)


def test_mlwin_priors_reach_the_residuals_of_several_responses(pupils):
    model = mmmc.Model("mvbind(y, z) ~ 1", pupils, priors="mlwin")
    scale = spec(model)["family"]["covariance"]["among"]["within"]["wishart"]["scale"]
    np.testing.assert_allclose(scale, 2 * np.cov(pupils.y, pupils.z, ddof=0).ravel(), rtol=1e-3)


def test_mlwin_priors_say_when_the_estimate_is_singular_or_cannot_be_had(pupils):
    with pytest.warns(mmmc.ModelWarning, match=r"cov\(area\) is singular"):
        model = mmmc.Model("y ~ x + (1 | school) + (z | area)", pupils, priors="mlwin")
    scale = spec(model)["terms"][1]["covariance"]["within"]["wishart"]["scale"]
    assert np.linalg.eigvalsh(scale.reshape(2, 2))[0] > 0
    with pytest.raises(mmmc.ModelError, match=r"cov\(school\) a priors.InverseWishart"):
        mmmc.Model("band ~ (1 | school)", pupils, "multinomial", priors="mlwin")
