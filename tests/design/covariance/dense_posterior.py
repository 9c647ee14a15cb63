"""A Gaussian model's posterior and likelihood by dense algebra, independent of the engine."""

import numpy as np
from scipy import optimize


def log_likelihood(y, covariance):
    """log Normal(y; 0, covariance), or −∞ if that is not positive definite."""
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return -np.inf
    white = np.linalg.solve(root, y)
    return -np.log(np.diag(root)).sum() - (white @ white + len(y) * np.log(2 * np.pi)) / 2


def moments(y, covariance, axes, log_prior):
    """Means and sds over the grids in `axes`. `covariance` and `log_prior` take one point."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    density = np.array([log_likelihood(y, covariance(*p)) + log_prior(*p) for p in points])
    widths = np.prod(np.meshgrid(*map(np.gradient, axes), indexing="ij"), axis=0)
    weights = np.exp(density - density.max()) * np.abs(widths).ravel()
    means = np.average(points, 0, weights)
    return means, np.sqrt(np.average((points - means) ** 2, 0, weights))


def maximum(y, covariance, start):
    """The parameters that maximise the likelihood, and its value there."""
    found = optimize.minimize(
        lambda point: -log_likelihood(y, covariance(*point)),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    return found.x, -found.fun
