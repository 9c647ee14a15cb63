"""Fits that the plots' tests share."""

import warnings

import matplotlib
import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def growth():
    """40 schools with random slopes, and a level-1 variance that depends on sex and x."""
    rng = np.random.default_rng(3)
    school, x = np.repeat(np.arange(40), 15), rng.uniform(-2, 3, 600)
    sex = rng.choice(["f", "m"], 600)
    effects = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 0.25]], 40)[school]
    noise = rng.normal(size=600) * np.exp(0.2 * x + 0.3 * (sex == "m"))
    y = 1 + x + effects[:, 0] + effects[:, 1] * x + noise
    return pd.DataFrame({"y": y, "x": x, "sex": sex, "school": school})


@pytest.fixture(scope="session")
def model(growth):
    return mmmc.Model("y ~ x + sex + (1 + x | school)", growth, variance="sex + x")


@pytest.fixture(scope="session")
def posterior(model):
    with warnings.catch_warnings(action="ignore", category=mmmc.ConvergenceWarning):
        return model.sample(draws=200, chains=2, seed=1, threads=1)


@pytest.fixture(scope="session")
def estimate(model):
    return model.maximize()


@pytest.fixture(params=["posterior", "estimate"])
def fit(request):
    return request.getfixturevalue(request.param)
