"""Maxima on and near boundaries, and in coordinates that lose digits."""

import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats


def fitted(*arguments, profile=False, reml=False, **options):
    with warnings.catch_warnings(action="ignore", category=mmmc.ModelWarning):
        fit = mmmc.Model(*arguments, **options).maximize(profile=profile, reml=reml)
    assert fit.converged
    return fit


def panel(y):
    groups, times = np.indices(y.shape).reshape(2, -1)
    return {"y": y.ravel(), "g": groups, "t": times}


def growth(seed):
    rng = np.random.default_rng(seed)
    g, (x, z) = np.repeat(np.arange(30), 8), rng.uniform(-2, 2, (2, 240))
    w, level, slope = rng.normal(size=(3, 30))[:, g]
    y = x + (level + 0.5 * slope * z) * np.exp(w / 20) + rng.normal(0, np.hypot(1, x + 0.5))
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "g": g})


@pytest.mark.parametrize("seed", range(3))
def test_a_correlation_for_each_lag_of_a_smooth_series(seed):
    y = np.random.default_rng(seed).normal(size=(40, 8)).cumsum(axis=1).cumsum(axis=1)
    y += np.random.default_rng(9).normal(0, 30, (40, 1))
    lags = mmmc.Correlation("0 + C(distance)", along="t", within="g")
    fit = fitted("y ~ 0", panel(y), correlation=lags)
    table = fit.summary()
    covariances = table.estimate.iloc[0] * np.append(1, np.tanh(table.estimate[1:] / 2))
    inverse = np.linalg.inv(linalg.toeplitz(covariances))
    parts = np.array([inverse @ linalg.toeplitz(unit) for unit in np.eye(8)])
    score = np.einsum("aij,ji->a", parts, inverse @ y.T @ y - 40 * np.eye(8)) / 2
    spread = np.linalg.inv(20 * np.einsum("aij,bji->ab", parts, parts))
    assert score @ spread @ score < 1e-4
    assert not fit.boundary and not fit.warnings
    assert table.se.iloc[0] == pytest.approx(np.sqrt(spread[0, 0]), rel=0.35)


@pytest.mark.parametrize(
    ("terms", "variance"),
    [
        ("(1 | g) + (1 + x | residual)", None),
        ("(1 | g) + (1 + x + z | residual)", None),
        ("(1 + z | g)", {"g": "w"}),
        ("(1 | g)", "x + I(x^2)"),
        ("(1 | g)", mmmc.Variance("x + I(x^2)", link="identity")),
    ],
)
def test_an_uncentred_covariate_of_a_variance_has_the_same_maximum(terms, variance):
    data = growth(1)
    shifted = data.assign(x=data.x + 2000, w=data.w + 500)
    near, far = (fitted(f"y ~ x + {terms}", d, variance=variance) for d in (data, shifted))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-4)
    np.testing.assert_allclose(far.fitted(), near.fitted(), atol=1e-3)
    ours, theirs = near.summary(), far.summary()
    if "residual" in terms:
        both, slope = ours.estimate[["cov(residual: Intercept, x)", "var(residual: x)"]]
        assert theirs.estimate["cov(residual: Intercept, x)"] == pytest.approx(
            both - 2000 * slope, rel=1e-3
        )
    elif isinstance(variance, dict):
        rate = theirs.estimate["varfn(g: w)"]
        assert theirs.estimate["var(g)"] * np.exp(500 * rate) == pytest.approx(
            ours.estimate["var(g)"], rel=1e-3
        )
    else:
        np.testing.assert_allclose(theirs.iloc[-1, :2], ours.iloc[-1, :2], rtol=2e-3)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_variance_far_outside_the_data_spoils_nothing_else(sign):
    data, formula, variance = growth(1), "y ~ x + (1 + z | g)", {"g": "w"}
    near = fitted(formula, data, variance=variance).summary()
    by = sign * 450 / near.estimate["varfn(g: w)"]
    far = fitted(formula, data.assign(w=data.w + by), variance=variance).summary()
    assert np.isnan(far.se["var(g)"])
    np.testing.assert_allclose(far.iloc[[0, 1, 5, 6]], near.iloc[[0, 1, 5, 6]], rtol=1e-3)
    with pytest.raises(mmmc.ModelError, match="Centre them"):
        fitted(formula, data.assign(w=data.w + 2 * by), variance=variance)


def test_a_variance_for_each_of_many_small_groups():
    rng = np.random.default_rng(2)
    g, h = np.repeat(np.arange(30), 3), np.arange(90) % 7
    y = 1e3 * (rng.normal(size=7)[h] + rng.normal(size=90) * rng.lognormal(0, 0.5, 30)[g])
    own = mmmc.Variance("0 + C(g)", link="identity")
    fit = fitted("y ~ 0 + (1 | h)", {"y": y, "g": g, "h": h}, variance=own)
    table = fit.summary()
    parts = np.array([h == h[:, None], *(np.diag(g == group) for group in range(30))])
    matrix = np.tensordot(table.estimate, parts, 1)
    assert fit.loglik == pytest.approx(stats.multivariate_normal.logpdf(y, cov=matrix), abs=1e-3)
    inverse = np.linalg.inv(matrix)
    score = 1e6 * np.einsum("aij,ij->a", parts, np.outer(inverse @ y, inverse @ y) - inverse)
    zero = table.index.isin(fit.boundary)
    assert zero.any() and (zero == (table.estimate == 0)).all()
    assert (score[zero] < 0).all() and np.abs(score * table.estimate / 1e6).max() < 2e-3


def test_a_linear_variance_stops_where_it_reaches_zero():
    rng = np.random.default_rng(3)
    w = np.linspace(0, 1, 20)
    y = (rng.normal(size=20) * 3 * w**2)[:, None] + rng.normal(size=(20, 4))
    data = panel(y) | {"w": np.repeat(w, 4)}
    fit = fitted("y ~ 0 + (1 | g)", data, variance={"g": mmmc.Variance("w", link="identity")})

    def loss(point):
        totals = 4 * (point[0] * (1 - w) + point[1] * w) + point[2]
        within = (y.var(axis=1) * 4 / point[2] + 3 * np.log(point[2])).sum()
        return (within + (4 * y.mean(axis=1) ** 2 / totals + np.log(totals)).sum()) / 2

    best = optimize.minimize(loss, [1, 1, 1], bounds=[(0, None), (0, None), (0.1, None)])
    assert best.x[0] == 0
    assert fit.loglik == pytest.approx(-best.fun - 40 * np.log(2 * np.pi), abs=0.002)
    assert "varfn(g: Intercept)" in fit.boundary and "var(residual)" not in fit.boundary


@pytest.mark.parametrize("variance", [None, "t"])
def test_only_the_correlation_is_on_the_boundary_when_it_is_zero(variance):
    y = np.diff(np.random.default_rng(4).normal(size=(25, 7)))
    decay = mmmc.Correlation("0 + distance", along="t", within="g", link="log")
    fit, plain = (
        fitted("y ~ 1", panel(y), variance=variance, correlation=c) for c in (decay, None)
    )
    assert fit.boundary == ["corfn(residual: distance)"]
    np.testing.assert_allclose(fit.summary()[:-1], plain.summary(), rtol=2e-3, atol=1e-5)


def test_counts_without_overdispersion_put_it_on_the_boundary():
    data = growth(0)
    data["k"] = np.random.default_rng(0).binomial(8, 0.3 + 0.4 * (data.w > 0))
    fit, limit = (fitted("k ~ x + (1 | g)", data, family) for family in ("negbinomial", "poisson"))
    assert fit.boundary == ["var(overdispersion)"]
    assert fit.loglik == pytest.approx(limit.loglik, abs=1e-6)


@pytest.mark.parametrize("size", [3, 100])
def test_a_perfect_correlation_between_effects_that_dwarf_the_residuals(size):
    rng = np.random.default_rng(8)
    x, noise = np.linspace(-1, 1, 6), rng.normal(size=(50, 6))
    # Each group's own line has a slope of exactly half its intercept.
    noise -= np.outer(noise @ x / (x @ x), x) + noise.mean(axis=1, keepdims=True)
    z = 1 + x / 2
    y = size * np.outer(rng.normal(size=50), z) + noise
    fit = fitted("y ~ 0 + (1 + x | g)", panel(y) | {"x": np.tile(x, 50)})
    along, across = np.mean((y @ z) ** 2) / (z @ z), np.sum(noise**2) / 250
    expected = -25 * (np.log(along) + 5 * np.log(across) + 6 + 6 * np.log(2 * np.pi))
    assert fit.loglik == pytest.approx(expected, abs=0.005)
    assert fit.boundary == ["cov(g: Intercept, x)"]


def test_the_covariance_of_two_responses_can_be_singular():
    data = growth(5)
    noise = np.random.default_rng(5).normal(size=240)
    data["v"] = 2 * data.groupby("g").y.transform("mean") + noise
    data["v"] -= pd.Series(noise).groupby(data.g).transform("mean")
    assert fitted("mvbind(y, v) ~ 1 + (1 | g)", data).boundary == ["cov(g: y, v)"]


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("twin", "of"), [("row", "residual"), ("copy", "g")])
def test_variances_that_cannot_be_told_apart_keep_their_sum(twin, of, seed, reml):
    data = growth(seed).assign(row=range(240), copy=lambda d: d.g + 100)
    fit, plain = (fitted(f"y ~ x + (1 | g){t}", data, reml=reml) for t in (f" + (1 | {twin})", ""))
    pair = fit.summary().loc[[f"var({twin})", f"var({of})"]]
    assert pair.estimate.sum() == pytest.approx(plain.summary().estimate[f"var({of})"], rel=1e-3)
    assert pair.se.isna().all() and not fit.boundary


@pytest.mark.parametrize("size", [-900, 40, 1e5])
@pytest.mark.parametrize(
    ("family", "top"), [("poisson", 99), ("negbinomial", 99), ("binomial", 1), ("ordinal", 3)]
)
def test_the_coefficients_absorb_a_large_offset(family, top, size):
    data = growth(6)
    data["k"] = np.random.default_rng(6).poisson(np.exp(data.y / 3)).clip(max=top)
    formula = "k ~ x + offset(o) + (1 | g)"
    near, far = (fitted(formula, data.assign(o=s * (1 + data.x)), family) for s in (0, size))
    assert far.loglik == pytest.approx(near.loglik, abs=1e-5)
    assert far.summary().estimate["x"] + size == pytest.approx(near.summary().estimate.x, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_profile_limits_of_a_covariance_whose_correlation_is_perfect(seed):
    rng = np.random.default_rng(seed)
    g, x = np.repeat(np.arange(3), 10), rng.normal(3, 1, 30)
    y = np.array([-4, 1, 3])[g] * (1 - x / 5) + rng.normal(size=30)
    fit = fitted("y ~ 0 + (1 + x | g)", {"y": y, "x": x, "g": g}, profile=True)
    z = np.column_stack([np.ones(30), x])

    def fall(point, covariance):
        first, extra, residual = np.exp(point[0]), point[1] ** 2, np.exp(point[2])
        sigma = [[first, covariance], [covariance, covariance**2 / first + extra]]
        matrix = (g == g[:, None]) * (z @ sigma @ z.T) + residual * np.eye(30)
        loss = np.linalg.slogdet(2 * np.pi * matrix)[1] + y @ np.linalg.solve(matrix, y)
        return 2 * fit.loglik + loss

    for limit in fit.summary().loc["cov(g: Intercept, x)", ["lower", "upper"]]:
        least = min(optimize.minimize(fall, [s, 0.1, 0], (limit,)).fun for s in (-2, 1, 4))
        assert least == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


def test_a_correlation_that_can_only_grow_with_distance_is_doubted():
    data = panel(np.random.default_rng(0).normal(size=(10, 4)))

    def model(formula, **link):
        return mmmc.Model(
            "y ~ 1", data, correlation=mmmc.Correlation(formula, along="t", within="g", **link)
        )

    for formula in ("0 + distance", "0 + sqrt(distance)"):
        with pytest.warns(mmmc.ModelWarning, match="cannot decay"):
            model(formula)
    with warnings.catch_warnings(action="error"):
        model("0 + distance", link="log")
        for formula in ("distance", "0 + I(1 / distance)", "0 + C(distance)"):
            model(formula)
