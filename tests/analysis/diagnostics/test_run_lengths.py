"""Run-length diagnostics on chains whose answers are known, and confounded variances."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.analysis.diagnostics.run_lengths import kass_ess, raftery_lewis
from scipy import signal


def test_run_lengths_of_a_two_state_chain_follow_its_transition_probabilities():
    rng, enter, leave = np.random.default_rng(1), 0.02, 0.18
    spells = np.column_stack([rng.geometric(enter, 8000), rng.geometric(leave, 8000)]).ravel()
    below = np.repeat(np.arange(16000) % 2, spells)[:400_000].reshape(2, -1, 1)
    found = raftery_lewis(-1.0 * below, ["a"], 0.05, 0.01, 0.95).loc["a"]
    # The mean of n indicators has variance p (1 − p) (1 + λ) / (1 − λ) / n; here p = 0.1, λ = 0.8.
    assert found["total"] - found["burn_in"] == pytest.approx(0.09 * 9 * 196**2, rel=0.05)
    assert found["burn_in"] == pytest.approx(np.log(0.001 / 0.9) / np.log(0.8), abs=2)
    assert found["thin"] == 1


def test_independent_draws_need_about_the_minimum_and_sticky_ones_are_thinned():
    noise = np.random.default_rng(1).normal(size=(4, 20_000))
    draws = np.dstack([noise, signal.lfilter([1], [1, -0.9], noise), 0 * noise])
    found = raftery_lewis(draws, ["free", "sticky", "stuck"], 0.025, 0.005, 0.95)
    assert found.loc["free", "minimum"] == 3746
    assert found.loc["free", "dependence"] == pytest.approx(1, abs=0.05)
    assert found.loc["sticky", "thin"] > 1
    assert found.loc["sticky", "dependence"] > 5
    assert np.isnan(found.loc["stuck", "total"])


@pytest.mark.parametrize(("rho", "last"), [(0.3, 6), (0.9, 22)])
def test_kass_ess_stops_at_the_first_small_autocorrelation_beyond_lag_five(rho, last):
    noise = np.random.default_rng(1).normal(size=(2, 200_000))
    found = kass_ess(signal.lfilter([1], [1, -rho], noise)[..., None], ["a"])["a"]
    assert found == pytest.approx(4e5 / (1 + 2 * (rho ** np.arange(1, last + 1)).sum()), rel=0.04)


def test_a_posterior_reports_estimated_parameters_and_refuses_too_short_a_run(pupils):
    priors = {"var(residual)": mmmc.priors.Known(1.0)}
    posterior = mmmc.Model("y ~ x", pupils, priors=priors).sample(seed=1)
    assert posterior.raftery_lewis().index.tolist() == ["Intercept", "x"]
    np.testing.assert_allclose(posterior.kass_ess(), 4000, rtol=0.3)
    with pytest.raises(mmmc.ModelError, match="38,415"):
        posterior.raftery_lewis(quantile=0.5)
    with pytest.raises(mmmc.ModelError, match="accuracy must lie"):
        posterior.raftery_lewis(accuracy=0)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
@pytest.mark.parametrize("confounded", [True, False])
def test_confounded_classifications_are_named(confounded):
    rng, room = np.random.default_rng(1), np.arange(800) // 8
    teacher = np.where(np.arange(800) == 0, 1, room) if confounded else rng.permutation(room)
    y = rng.normal(size=100)[room] + rng.normal(size=100)[teacher] + rng.normal(size=800)
    data = {"y": y, "room": room, "teacher": teacher}
    posterior = mmmc.Model("y ~ (1 | room) + (1 | teacher)", data).sample(seed=1)
    named = [words for words in posterior.warnings if "var(room) and var(teacher)" in words]
    assert len(named) == confounded
