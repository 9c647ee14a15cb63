"""Traces, densities and autocorrelations."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.report.plots import chains
from mmmc_rs.report.plots.smoothing import autocorrelation, density
from scipy import stats
from statsmodels.tsa.stattools import acf


def test_each_chain_has_its_trace_density_and_autocorrelation(posterior):
    trace, spread, lagged = posterior.plot_trace("var(school)").axes
    for chain in range(2):
        draws = posterior.draws.loc[chain, "var(school)"].to_numpy()
        np.testing.assert_array_equal(trace.lines[chain].get_ydata(), draws)
        np.testing.assert_allclose(lagged.lines[chain].get_ydata()[:21], acf(draws, nlags=20))
        grid, heights = spread.lines[chain].get_data()
        assert heights.sum() * (grid[1] - grid[0]) == pytest.approx(1)
        assert grid @ heights / heights.sum() == pytest.approx(draws.mean(), rel=0.01)


def test_by_default_the_slowest_parameters_are_shown(posterior, monkeypatch):
    monkeypatch.setattr(chains, "DEFAULT_ROWS", 2)
    figure = posterior.plot_trace()
    slowest = posterior.summary()["ess_bulk"].nsmallest(2).index
    assert {ax.get_title("left") for ax in figure.axes[::3]} == set(slowest)
    assert "2 of 9" in figure.get_suptitle()


@pytest.mark.parametrize("law", [stats.norm(2e9, 1), stats.expon(scale=1e-9)])
def test_density_is_near_the_truth_at_any_scale_and_at_a_boundary(law):
    grid, heights = density(law.rvs(100_000, random_state=1))
    np.testing.assert_allclose(heights, law.pdf(grid), atol=0.06 * law.pdf(grid).max())


@pytest.mark.filterwarnings("error")
def test_a_chain_that_never_moves_has_no_density_or_autocorrelation():
    assert density(np.full(30, 0.1))[0].size == 0
    assert np.isnan(autocorrelation(np.full((1, 30), 0.1))).all()


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
def test_known_values_are_left_out_even_of_a_run_of_one_draw(pupils):
    model = mmmc.Model("y ~ 1", pupils, priors={"var(residual)": mmmc.priors.Known(2)})
    figure = model.sample(draws=1, chains=1, seed=1).plot_trace()
    assert [ax.get_title("left") for ax in figure.axes[::3]] == ["Intercept"]
