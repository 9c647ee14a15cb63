"""Posteriors with two modes, against quadrature over the two standard deviations."""

import warnings

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.priors import HalfT, Normal

PRIORS = {"var(g)": HalfT(3, 10), "var(residual)": HalfT(3, 10), "x": Normal(0, 100)}
SIZE = 4


def proxy(groups, noise):
    """x is a noisy measure of each group's trait, on which alone y depends."""
    rng = np.random.default_rng(5)
    g, trait = np.repeat(np.arange(groups), SIZE), rng.normal(size=groups)
    x = trait[g] + rng.normal(0, 0.2, g.size)
    y = 6 * trait[g] + rng.normal(0, 0.3, groups)[g] + rng.normal(0, noise, g.size)
    return {"g": g, "x": x, "y": y}


def exact(data):
    """The posterior mean of the slope, and the probability that its conditional mean is above 4."""
    rows = np.column_stack([data["x"], data["y"]]).reshape(-1, SIZE, 2)
    means = rows.mean(axis=1)
    inside = (rows - means[:, None]).reshape(-1, 2)
    logs = np.meshgrid(np.linspace(-6, 3, 500), np.linspace(-2, 1.5, 500))
    group, residual = np.exp(2 * np.array(logs))
    total = residual + SIZE * group
    within, between = inside.T @ inside, SIZE * means.T @ means
    xx, xy, yy = (within[a] / residual + between[a] / total for a in [(0, 0), (0, 1), (1, 1)])
    xx += 100.0**-2
    density = len(means) * np.log(total * residual ** (SIZE - 1)) + np.log(xx) + yy - xy**2 / xx
    density = sum(log - 2 * np.log1p(np.exp(2 * log) / 300) for log in logs) - density / 2
    weights = np.exp(density - density.max())
    return np.average(xy / xx, weights=weights), np.average(xy / xx > 4, weights=weights)


def sample(data, formula="y ~ 0 + x + (1 | g)", **options):
    return mmmc.Model(formula, data, priors=PRIORS).sample(seed=1, **options)


@pytest.mark.parametrize("sampler", ["marginal", "blocked", "hmc"])
@pytest.mark.parametrize("noise", [0.3, 0.75])
def test_chains_start_at_the_mode_that_holds_the_mass(sampler, noise):
    data = proxy(300, noise)
    slope, share = exact(data)
    assert share == pytest.approx(float(noise > 0.5), abs=1e-6)
    posterior = sample(data, sampler=sampler)
    found = posterior.summary().loc["x"]
    assert found["mean"] == pytest.approx(slope, abs=4 * found["mcse"])
    assert posterior.warnings == []


@pytest.fixture(scope="module")
def balanced():
    """Data whose two modes have about equal mass."""
    low, high = 0.3, 0.7
    for _ in range(10):
        data = proxy(300, middle := (low + high) / 2)
        low, high = (middle, high) if exact(data)[1] < 0.35 else (low, middle)
    return data


@pytest.mark.filterwarnings("ignore:The draws of var")
def test_two_modes_that_matter_get_their_shares_and_a_word(balanced, tmp_path):
    with pytest.warns(mmmc.ModelWarning, match=r"second mode, with about [23]\d%.*cover both"):
        posterior = sample(balanced, draws=3000)
    assert (posterior.draws["x"] > 4).mean() == pytest.approx(exact(balanced)[1], abs=0.025)
    posterior.save(tmp_path / "fit")
    assert mmmc.load(tmp_path / "fit").warnings == posterior.warnings


@pytest.mark.parametrize("sampler", ["blocked", "hmc"])
def test_a_sampler_that_stays_in_one_of_two_modes_says_so(balanced, sampler):
    with pytest.warns(mmmc.ConvergenceWarning, match="second mode.*did not pass between"):
        sample(balanced, sampler=sampler)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_larger_mode_is_found_under_multiple_membership(family):
    rng = np.random.default_rng(2)
    a, b = np.repeat(np.arange(200), 6), rng.integers(200, size=1200)
    trait = rng.normal(size=200)
    level = 0.9 * trait[a] + 0.1 * trait[b]
    y = rng.normal(6 * level, 0.3) if family == "gaussian" else rng.poisson(np.exp(5 + level))
    data = {"a": a, "b": b, "v": np.full(1200, 0.9), "w": np.full(1200, 0.1), "y": y}
    data["x"] = level + rng.normal(0, 0.2, 1200)
    model = mmmc.Model("y ~ x + (1 | mm(a, b, weights=cbind(v, w)))", data, family)
    with warnings.catch_warnings(action="error"):
        assert abs(model.sample(seed=1).summary().loc["x", "mean"]) < 0.3
