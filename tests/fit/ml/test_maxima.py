"""Likelihoods with several maxima, against dense searches from many starts."""

import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from maxima.dense import Dense
from maxima.designs import KINDS, generate
from scipy import optimize, stats

# On each of these, the climb from the usual start ends on a lower maximum.
MISLEADING = [
    ("Gaussian", 725),
    ("Gaussian", 1135),
    ("Poisson", 23),
    ("Censored", 8),
    ("Two responses", 1),
    ("Log-linear variance", 14),
    ("Autocorrelation", 34),
]


@pytest.mark.parametrize(("kind", "seed"), [*((kind, 0) for kind in KINDS), *MISLEADING])
def test_no_dense_search_climbs_higher(kind, seed):
    design = generate(kind, seed)
    fit = design.fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(Dense(design).best(1 if seed == 0 else 6), abs=0.002)


def proxy(groups, noise, members):
    """x stands in for the units' effects, and has no effect of its own."""
    rng = np.random.default_rng(5)
    a = np.repeat(np.arange(groups), 5)
    b = np.where(rng.random(len(a)) < 0.3 * (members - 1), rng.integers(groups, size=len(a)), a)
    trait = rng.normal(size=groups)
    shared = (trait[a] + trait[b]) / 2
    data = pd.DataFrame({"a": a, "b": b, "x": shared + rng.normal(0, noise, len(a))})
    y = shared + rng.normal(0, noise / 10, len(a))
    return data.assign(y=y, above=y > 2, count=rng.poisson(np.exp(8 + shared)))


@pytest.mark.parametrize("members", [1, 2])
@pytest.mark.parametrize(
    ("left", "family", "noise"),
    [
        ("y", "gaussian", 0.2),
        ("y", "gaussian", 0.003),
        ("y | cens(above)", "gaussian", 0.1),
        ("count", "negbinomial", 0.1),
    ],
)
def test_the_slope_within_units_wins_where_it_fits_better(left, family, noise, members):
    group = "a" if members == 1 else "mm(a, b)"
    fit = mmmc.Model(f"{left} ~ x + (1 | {group})", proxy(600, noise, members), family).maximize()
    assert fit.converged and not fit.warnings
    assert abs(fit.summary().loc["x", "estimate"]) < 0.02


@pytest.fixture(scope="module")
def torn():
    """Two large groups that agree and some single rows that do not, with the profile of var(g)."""
    y = np.concatenate([np.tile([-1.0, 1], 20), [-2.9, 2.9, -2.2, 2.2]])
    g = np.repeat(np.arange(6), [20, 20, 1, 1, 1, 1])

    def profile(variance):
        def loss(log):
            return -stats.multivariate_normal.logpdf(
                y, cov=variance * (g == g[:, None]) + np.exp(log) * np.eye(len(y))
            )

        return -optimize.minimize_scalar(loss, (-1, 1)).fun

    return mmmc.Model("y ~ 1 + (1 | g)", {"y": y, "g": g}), profile


def test_a_second_maximum_that_is_nearly_as_high_is_reported_and_saved(torn, tmp_path):
    model, profile = torn
    inner = optimize.minimize_scalar(lambda v: -profile(v), bounds=(1, 9))
    with pytest.warns(mmmc.ModelWarning, match=r"second maximum.*var\(g\) is") as caught:
        fit = model.maximize()
    assert fit.loglik == pytest.approx(max(profile(0), -inner.fun), abs=1e-5)
    assert f"only {abs(profile(0) + inner.fun):.2g} lower" in str(caught[0].message)
    fit.save(tmp_path / "fit.mmmc")
    assert mmmc.load(tmp_path / "fit.mmmc").warnings == fit.warnings


def test_a_profile_interval_covers_both_maxima(torn):
    model, profile = torn
    with warnings.catch_warnings(action="ignore"):
        fit = model.maximize(profile=True)
    lower, upper = fit.summary().loc["var(g)", ["lower", "upper"]]
    assert lower == 0 and upper > 3
    assert 2 * (fit.loglik - profile(upper)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_overdispersion_does_not_hide_the_slope_within_units():
    rng = np.random.default_rng(1)
    g, trait = np.repeat(np.arange(400), 5), rng.normal(size=400)
    x = trait[g] + rng.normal(0, 0.2, 2000)
    y = rng.poisson(np.exp(7 + trait[g]) * rng.gamma(400, 1 / 400, 2000))
    fit = mmmc.Model("y ~ x + (1 | g)", {"y": y, "x": x, "g": g}, "negbinomial").maximize()
    assert fit.summary().loc["x", "estimate"] == pytest.approx(0, abs=0.05)
