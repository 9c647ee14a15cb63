"""Survival curves against life tables, quadrature and sums over the draws."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from scipy import special

pytestmark = pytest.mark.filterwarnings(
    "ignore::mmmc_rs.ConvergenceWarning", "ignore:Most units:mmmc_rs.ModelWarning"
)


@pytest.fixture(scope="module")
def episodes():
    rng = np.random.default_rng(1)
    clinic, x = rng.integers(0, 25, 500), rng.integers(0, 2, 500)
    months = rng.geometric(special.expit(-2.5 + 0.7 * x + rng.normal(0, 0.8, 25)[clinic]))
    end = np.minimum(rng.integers(4, 30, 500), 12)
    cause = np.where(months <= end, rng.choice(["a", "b"], 500, p=[0.7, 0.3]), "none")
    columns = {"months": np.minimum(months, end), "event": (months <= end) * 1, "cause": cause}
    return pd.DataFrame(columns | {"x": x, "clinic": clinic})


def expand(episodes, event="event", **options):
    return mmmc.person_period(episodes, duration="months", event=event, **options)


def test_a_step_baseline_gives_the_life_table(episodes):
    rows = expand(episodes)
    curves = mmmc.Model("event ~ C(period)", rows, "binomial").maximize().survival_curves()
    hazard, at_risk = rows.groupby("period")["event"].mean(), rows.groupby("period").size()
    survival = (1 - hazard).cumprod()
    np.testing.assert_allclose(curves.hazard["mean"], hazard, rtol=1e-4)
    np.testing.assert_allclose(curves.survival["mean"], survival, rtol=1e-4)
    np.testing.assert_allclose(curves.incidence["mean"], 1 - survival, rtol=1e-4)
    greenwood = survival * np.sqrt((hazard / (1 - hazard) / at_risk).cumsum())
    np.testing.assert_allclose(curves.survival["sd"], greenwood, rtol=0.05)


def test_trials_that_count_individuals_are_not_taken_for_time(episodes):
    table = expand(episodes, width=4).groupby("period").event.agg(events="sum", at_risk="size")
    model = mmmc.Model("events | trials(at_risk) ~ C(period)", table.reset_index(), "binomial")
    fit = model.maximize()
    with pytest.raises(mmmc.ModelError, match="'at_risk': 1"):
        fit.survival_curves(width=4)
    survival = fit.survival_curves({"at_risk": 1}, width=4).survival["mean"]
    np.testing.assert_allclose(survival, (1 - table.events / table.at_risk).cumprod(), rtol=1e-4)


def test_a_hazard_stays_exact_where_almost_none_survive(episodes):
    rows, breaks = expand(episodes), [1, 2, 1000, 2000]
    fit = mmmc.Model("event ~ offset(log(exposure))", rows, "poisson").maximize()
    hazard = fit.survival_curves(breaks=breaks).hazard["mean"]
    np.testing.assert_allclose(hazard, rows.event.mean(), rtol=1e-5)


def test_competing_risks_with_exposure_give_the_monthly_recursion(episodes):
    rows = expand(episodes, "cause", censored="none", breaks=[2, 6, 12])
    model = mmmc.Model("cause | trials(exposure) ~ C(period)", rows, "multinomial")
    fit = model.sample(draws=100, chains=1, seed=1)
    curves = fit.survival_curves(breaks=[2, 6, 12])
    hazards = fit.predictive_draws({"period": [1, 2, 3]}, kind="mean")
    monthly = np.repeat(hazards, [2, 4, 6], axis=1)
    alive = np.cumprod(monthly[..., 0], axis=1)
    incidence = np.cumsum(alive / monthly[..., 0] * monthly[..., 2], axis=1)
    assert curves.survival["time"].tolist() == [2, 6, 12]
    np.testing.assert_allclose(curves.survival["mean"], alive.mean(axis=0)[[1, 5, 11]])
    np.testing.assert_allclose(curves.hazard["mean"], hazards.mean(axis=0).T[1:].ravel())
    found = curves.incidence.loc[("all", "b"), "mean"]
    np.testing.assert_allclose(found, incidence.mean(axis=0)[[1, 5, 11]])
    with pytest.raises(mmmc.ModelError, match="width= or the breaks="):
        fit.survival_curves()
    with pytest.raises(mmmc.ModelError, match="the next is open"):
        fit.survival_curves(breaks=[2, 6], periods=3)


def test_a_poisson_model_gives_exponential_survival(episodes):
    rows = expand(episodes, width=3)
    fit = mmmc.Model("event ~ offset(log(exposure))", rows, "poisson").maximize()
    curves, rate = (
        fit.survival_curves(width=3, periods=4),
        rows["event"].sum() / rows["exposure"].sum(),
    )
    np.testing.assert_allclose(curves.hazard["mean"], rate, rtol=1e-4)
    np.testing.assert_allclose(
        curves.survival["mean"], np.exp(-rate * np.arange(3, 13, 3)), rtol=1e-4
    )


@pytest.mark.parametrize("baseline", ["poly(period, 2)", "bs(period, df=4)"])
def test_typical_known_and_population_curves(episodes, baseline):
    model = mmmc.Model(f"event ~ {baseline} + x + (1 | clinic)", expand(episodes), "binomial")
    fit = model.sample(draws=150, chains=1, seed=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def linear(x, **units):
        grid = pd.DataFrame({"period": range(1, 13), "x": x, **units})
        return fit.predictive_draws(grid, kind="linear", effects=bool(units))

    def population(x):
        shifts = np.outer(np.sqrt(fit.draws["var(clinic)"]), nodes)[:, None]
        return (
            special.expit(-linear(x)[..., None] - shifts).cumprod(axis=1) @ weights / weights.sum()
        )

    def check(table, draws, tolerance):
        expected = np.array([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]).T
        np.testing.assert_allclose(table[["mean", "lower", "upper"]], expected, atol=tolerance)

    both = {"x": [0, 1]}
    check(
        fit.survival_curves(both).survival.loc["x = 1"], special.expit(-linear(1)).cumprod(1), 1e-9
    )
    check(
        fit.survival_curves({"x": 0, "clinic": 3}).hazard, special.expit(linear(0, clinic=3)), 1e-9
    )
    new = {"x": 0, "clinic": "new"}
    drawn = fit.survival_curves(new).hazard
    predicted = fit.predict(pd.DataFrame({"period": range(1, 13), **new}))
    np.testing.assert_allclose(drawn[["mean", "lower", "upper"]], predicted.drop(columns="sd"))
    typical = fit.survival_curves(new, new_units="zero").hazard
    check(typical, special.expit(linear(0)), 1e-9)
    assert (drawn["sd"] > 1.5 * typical["sd"]).all()
    with pytest.raises(mmmc.ModelError, match="clinic new did not occur"):
        fit.survival_curves(new, new_units="error", other_units="population")
    averaged, exact = fit.survival_curves(both, other_units="population"), population(1)
    check(averaged.survival.loc["x = 1"], exact, 5e-4)
    check(averaged.hazard.loc["x = 1"][1:], 1 - exact[:, 1:] / exact[:, :-1], 5e-4)
    overall = fit.survival_curves(both, other_units="population", average=True)
    check(overall.survival, (population(0) + exact) / 2, 1e-3)


def test_the_plot_keeps_labels_as_typed(episodes):
    from matplotlib.figure import Figure

    fit = mmmc.Model("event ~ period + x", expand(episodes), "binomial").maximize()
    curves = fit.survival_curves(pd.DataFrame({"x": [0, 1]}, index=[r"<b>$\bad$", "_other"]))
    ax = curves.plot(ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"<b>$\bad$", "_other"]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [1, *curves.survival.loc["_other", "mean"]])


def test_mistakes_are_named(episodes):
    fit = mmmc.Model("event ~ period + x", expand(episodes), "binomial").maximize()
    with pytest.raises(mmmc.ModelError, match="no column 'x'"):
        fit.survival_curves()
    with pytest.raises(mmmc.ModelError, match="lacks its x"):
        fit.survival_curves({"x": [1, np.nan]})
    with pytest.raises(mmmc.ModelError, match="not a gaussian one"):
        mmmc.Model("months ~ x", episodes).maximize().survival_curves({"x": 1})
