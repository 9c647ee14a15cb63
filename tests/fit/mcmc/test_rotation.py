"""A lone membership term is sampled in the eigenvectors of its cross-products."""

import mmmc_rs as mmmc
import numpy as np
from scipy import sparse, stats


def test_a_lone_membership_term_matches_dense_quadrature():
    rng = np.random.default_rng(1)
    rows, units = 90, 30
    weights = rng.gamma(2, size=(rows, units)) * (rng.random((rows, units)) < 0.2)
    weights[:, 1] = weights[:, 0]  # no row can tell these two apart
    weights[:, 2] += 0.1
    weights /= weights.sum(axis=1, keepdims=True)
    y = weights @ rng.normal(0, 2, units) + rng.normal(size=rows)
    priors = {
        "Intercept": mmmc.priors.Normal(0, 3),
        "var(nurse)": mmmc.priors.InverseGamma(2, 3),
        "var(residual)": mmmc.priors.Known(1),
    }
    members = {"nurse": mmmc.Membership.from_sparse(sparse.csr_array(weights))}
    model = mmmc.Model("y ~ 1 + (1 | nurse)", {"y": y}, priors=priors, memberships=members)
    posterior = model.sample(draws=4000, seed=1, sampler="marginal")

    grid = np.geomspace(0.05, 100, 150)
    masses, means, squares = [], [], []
    for variance in grid:
        covariance = 9 + variance * weights @ weights.T + np.eye(rows)
        gain = variance * np.linalg.solve(covariance, weights).T
        prior = variance * stats.invgamma.pdf(variance, 2, scale=3)
        masses.append(prior * stats.multivariate_normal.pdf(y, cov=covariance))
        means.append(gain @ y)
        squares.append(means[-1] ** 2 + variance * (1 - np.diag(gain @ weights)))
    variance, mean, square = (np.average(v, 0, masses) for v in [grid, means, squares])
    sd = np.sqrt(square - mean**2)
    found, effects = posterior.summary().loc["var(nurse)"], posterior.effects("nurse")
    assert abs(found["mean"] - variance) < 4 * found["mcse"]
    assert np.abs((effects["mean"] - mean) / sd).max() < 0.04
    assert np.abs(effects["sd"] / sd - 1).max() < 0.03
