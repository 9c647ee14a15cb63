"""Laplace's approximation and quadrature against dense calculations."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from maxima.dense import Dense
from maxima.designs import Design
from scipy import special, stats
from support import dense_x, dense_z

LEFT = {"binomial": "y | trials(n)", "poisson": "y"}


def simulate(family, seed, trials=6):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({g: rng.integers(0, 12, 120) for g in "abc"})
    data["x"], data["n"] = rng.choice([0.0, 1, 3], 120), trials
    eta = 0.2 * data.x + rng.normal(size=12)[data.a] + 0.6 * rng.normal(size=12)[data.b]
    binomial = family == "binomial"
    return data.assign(
        y=rng.binomial(trials, special.expit(eta)) if binomial else rng.poisson(np.exp(eta))
    )


def rows(family, data, eta):
    """Each row's log-likelihood, mean and variance."""
    y, n = data.y.to_numpy(), data.n.to_numpy()
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(eta)), np.exp(eta), np.exp(eta)
    p = special.expit(eta)
    return stats.binom.logpmf(y, n, p), n * p, n * p * (1 - p)


def assert_maximum(fit, loglik):
    """The fit has the value, the zero gradient and the curvature of `loglik`."""
    point, se = fit.summary()[["estimate", "se"]].to_numpy().T
    steps = 0.003 * np.diag(se)

    def slopes(at):
        return np.array([loglik(at + step) - loglik(at - step) for step in steps]) / (0.006 * se)

    hessian = np.array([slopes(point + s) - slopes(point - s) for s in steps]) / (
        0.006 * se[:, None]
    )
    assert fit.loglik == pytest.approx(loglik(point), abs=1e-6)
    np.testing.assert_allclose(slopes(point) * se, 0, atol=1e-3)
    np.testing.assert_allclose(se, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=3e-3)


@pytest.mark.parametrize("family", LEFT)
@pytest.mark.parametrize("terms", ["(1 | a) + (1 | b)", "(1 | b) + (1 | mm(a, c))"])
def test_the_fit_maximises_a_dense_laplace_approximation(family, terms):
    data = simulate(family, 1)
    model = mmmc.Model(f"{LEFT[family]} ~ x + {terms}", data, family)
    x, z = dense_x(model._problem.design), np.hstack([dense_z(model, 0), dense_z(model, 1)])
    u = np.zeros(24)

    def laplace(point):
        precision = np.repeat(1 / point[2:], 12)
        for _ in range(50):
            values, mean, weight = rows(family, data, x @ point[:2] + z @ u)
            q = z.T * weight @ z + np.diag(precision)
            step = np.linalg.solve(q, z.T @ (data.y.to_numpy() - mean) - precision * u)
            if np.abs(step).max() < 1e-12:
                break
            u[:] += step.clip(-1, 1)
        return (
            values.sum()
            + (np.log(precision).sum() - precision @ u**2 - np.linalg.slogdet(q)[1]) / 2
        )

    fit = model.maximize()
    assert_maximum(fit, laplace)
    rough = model.maximize(solver="iterative", probes=64)
    assert abs(rough.loglik - fit.loglik) < 4 * rough.loglik_mcse


@pytest.mark.parametrize("family", LEFT)
def test_quadrature_maximises_the_exact_likelihood(family):
    data = simulate(family, 2, trials=1)
    grid, members = np.linspace(-7, 7, 281), np.eye(12)[data.a]

    def exact(point):
        eta = point[0] + point[1] * data.x.to_numpy() + np.sqrt(point[2]) * grid[:, None]
        weights = 0.05 * stats.norm.pdf(grid)[:, None]
        return special.logsumexp(rows(family, data, eta)[0] @ members, axis=0, b=weights).sum()

    model = mmmc.Model(f"{LEFT[family]} ~ x + (1 | a)", data, family)
    assert_maximum(model.maximize(quadrature=25), exact)


def test_few_events_bring_a_warning_that_points_to_sampling():
    data = simulate("binomial", 3, trials=1).assign(pair=np.arange(120) // 2)
    with pytest.warns(mmmc.ModelWarning, match=r"pair have few events.*sample\(\)"):
        mmmc.Model("y ~ x + (1 | pair)", data, "binomial").maximize()
    assert not mmmc.Model("y ~ x + (1 | a)", simulate("poisson", 3), "poisson").maximize().warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reml": True}, "only for a Gaussian"), ({"quadrature": 7}, "one random term")],
)
def test_what_does_not_apply_is_refused(options, message):
    model = mmmc.Model("y ~ (1 | a) + (1 | b)", simulate("poisson", 1), "poisson")
    with pytest.raises(mmmc.ModelError, match=message):
        model.maximize(**options)


def test_a_censored_response_takes_a_variance_function():
    data = simulate("poisson", 1)
    noise = np.random.default_rng(1).normal(size=120) * np.exp(data.x / 4)
    latent = np.sin(data.a) + data.x / 2 + noise
    data = data.assign(y=np.minimum(latent, 2), above=1 * (latent > 2))
    model = mmmc.Model("y | cens(above) ~ x + (1 | a)", data, variance="x")
    with pytest.raises(mmmc.ModelError, match="cannot take a variance function"):
        model.maximize(quadrature=5)
    fit, z = model.maximize(), np.eye(12)[data.a]
    x, y, above = (data[name].to_numpy() for name in ("x", "y", "above"))

    def loglik(point):
        sd, u = np.exp((point[3] + point[4] * x) / 2), np.zeros(12)
        for _ in range(12):
            gap = (y - point[0] - point[1] * x - z @ u) / sd
            tail, density = special.log_ndtr(-gap), -(gap**2 + np.log(2 * np.pi)) / 2
            pull = np.where(above, np.exp(density - tail), gap)
            curvature = z.T @ (np.where(above, pull * (pull - gap), 1) / sd**2) + 1 / point[2]
            u += (z.T @ (pull / sd) - u / point[2]) / curvature
        each = np.where(above, tail, density - np.log(sd))
        return each.sum() - (u @ u / point[2] + np.log(point[2] * curvature).sum()) / 2

    assert_maximum(fit, loglik)


def test_correlated_latent_residuals_are_left_to_sampling():
    options = {"link": "probit", "correlation": mmmc.Correlation("1", within="a")}
    model = mmmc.Model("y ~ x", simulate("binomial", 1, trials=1), "binomial", **options)
    with pytest.raises(mmmc.ModelError, match="correlated latent residuals; use sample"):
        model.maximize()


@pytest.mark.parametrize("terms", ["(1 | a) + (1 | b)", "(1 | b) + (1 | mm(a, c))"])
@pytest.mark.parametrize("link", [None, "logit", "probit"])
def test_ordinal_and_negative_binomial_fits_maximise_a_dense_laplace_approximation(link, terms):
    data, rng = simulate("poisson", 4), np.random.default_rng(4)
    data["y"] = rng.poisson((data.y + 0.2) * rng.gamma(2, 0.5, 120))
    if link:
        data["y"] = np.digitize(data.y, [1, 2, 5])
    model = mmmc.Model(f"y ~ x + {terms}", data, "ordinal" if link else "negbinomial", link=link)
    z = [dense_z(model, term)[:, :, None] for term in range(2)]
    x = np.column_stack([np.ones(120), data.x])
    family = "ordinal" if link else "negbinomial"
    dense, fit = Dense(Design("", data, data.y.to_numpy(), x, z, family, link)), model.maximize()

    def laplace(point):
        values = pd.Series(point, fit.summary().index)
        sds, cuts = np.sqrt(values.filter(like="var(")), values.filter(like="cut(").to_numpy()
        if link:
            return dense.loglik(np.r_[sds, np.log(np.diff(cuts)), -cuts[0], values.x])
        return dense.loglik(np.r_[sds[:2], 2 * np.log(sds[2:]), values.Intercept, values.x])

    assert_maximum(fit, laplace)
