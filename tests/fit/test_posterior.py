"""The tables and warnings of a posterior."""

import dataclasses

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.fit.formatting import format_table
from mmmc_rs.fit.mcmc.convergence import convergence_warnings


@pytest.fixture
def model(pupils):
    return mmmc.Model("y ~ x + (1 | band:sex) + (1 | school) + (0 + x | school)", pupils)


def test_the_summary_describes_the_draws(model):
    posterior = model.sample(seed=1, chains=3, draws=2000)
    draws, summary = posterior.draws, posterior.summary(level=0.8)
    assert " ".join(summary) == "mean sd lower median upper mcse ess_bulk ess_tail r_hat"
    assert draws.index.names == ["chain", "draw"]
    assert draws.index[-1] == (2, 1999)
    assert list(draws) == list(summary.index)
    expected = [draws.mean(), draws.std(), *(draws.quantile(p) for p in (0.1, 0.5, 0.9))]
    np.testing.assert_allclose(summary.iloc[:, :5].T, expected)
    with pytest.raises(mmmc.ModelError, match="between 0 and 1"):
        posterior.summary(level=95)


def test_effects_carry_the_users_labels_and_ranks(model):
    posterior = model.sample(seed=1)
    cells, schools = posterior.effects("band:sex"), posterior.effects("school")
    assert cells.index.names == ["band", "sex"]
    assert cells.index.tolist() == [(band, sex) for band in "abc" for sex in "fm"]
    assert schools.index.names == ["school", "effect"]
    assert schools.index[:3].tolist() == [(1, "Intercept"), (1, "x"), (2, "Intercept")]
    np.testing.assert_array_equal(schools["rank"], schools["mean"].groupby("effect").rank())
    with pytest.raises(mmmc.ModelError, match="Did you mean 'school'"):
        posterior.effects("schools")


def test_slopes_and_intercepts_go_to_the_right_units():
    rng = np.random.default_rng(0)
    g, x, truth = np.arange(300) % 6, rng.normal(size=300), rng.normal(size=(6, 2))
    data = {"y": truth[g, 0] + truth[g, 1] * x + rng.normal(0, 0.1, 300), "x": x, "g": g}
    for right in ("(x | g)", "(1 | g) + (0 + x | g)"):
        effects = mmmc.Model(f"y ~ 0 + {right}", data).sample(seed=1).effects("g")
        np.testing.assert_allclose(effects["mean"], truth.ravel(), atol=0.06)


def test_keep_bounds_the_stored_effects_but_not_their_moments(model):
    everything, some, none = (model.sample(seed=1, keep=keep) for keep in ("all", "50 kB", 0))
    assert everything._samples.effect_draws.shape == (4, 1000, 22)
    assert 25_000 < some._samples.effect_draws.nbytes <= 50_000
    table = none.effects("school")
    pd.testing.assert_series_equal(table["sd"], everything.effects("school")["sd"])
    np.testing.assert_allclose(table["upper"], table["mean"] + 1.959964 * table["sd"], rtol=1e-5)


def test_a_short_run_warns_and_says_what_to_do(model):
    with pytest.warns(mmmc.ConvergenceWarning) as caught:
        posterior = model.sample(seed=1, draws=20)
    assert posterior.warnings == [str(warning.message) for warning in caught]
    assert "Try draws=" in str(posterior)


def test_a_single_draw_cannot_be_judged(model):
    with pytest.warns(mmmc.ConvergenceWarning, match="cannot be judged"):
        assert "var(residual)" in str(model.sample(seed=1, draws=1, chains=1))


def test_disagreement_and_divergences_are_named(model):
    posterior = model.sample(seed=1, draws=2000)
    samples = dataclasses.replace(posterior._samples, divergent=np.array([[2, 1]]))
    samples.diagnostics["r_hat"][1] = 1.2
    disagreement, divergence = convergence_warnings(posterior._info, samples)
    assert "disagree about x (R-hat up to 1.200" in disagreement
    assert divergence.startswith("3 moves diverged")


def test_printing_shows_the_digits_that_the_spread_warrants():
    table = pd.DataFrame({"mean": [2e9 + 0.5, 1.23456e-9, 5.50432], "sd": [0.25, 1e-11, 0.19]})
    lines = [line.split()[1:] for line in format_table(table).splitlines()[1:]]
    assert lines == [["2000000000.500", "0.250"], ["1.2346e-09", "1.00e-11"], ["5.504", "0.190"]]
