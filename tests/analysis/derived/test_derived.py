"""Shares of variance, ratios, sds and ranks against direct calculations."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")


def sample(*arguments, **options):
    return mmmc.Model(*arguments, **options).sample(draws=200, chains=2, seed=1, threads=1)


def assert_summarises(row, draws):
    expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    np.testing.assert_allclose(row[["mean", "lower", "upper"]], expected)


def test_a_membership_s_share_follows_its_squared_weights(pupils):
    data = pupils.assign(a1=pupils["area"], a2=np.roll(pupils["area"], 1), w1=0.7, w2=0.3)
    fit = sample("y ~ x + (1 + x | school) + (1 | mm(a1, a2, weights=[w1, w2]))", data)
    p, x = fit.draws, data["x"].to_numpy()
    members = np.outer(p["var(a)"], np.where(data["a1"] == data["a2"], 1, 0.7**2 + 0.3**2))
    schools = p.filter(like="school").to_numpy() @ [x**0, x**2, 2 * x]
    total = members + schools + p[["var(residual)"]].to_numpy()
    table, rows = fit.variance_partition(), fit.variance_partition(data, by_row=True)
    assert table.index.tolist() == ["school", "a", "residual"]
    assert_summarises(table.loc["a"], members.mean(axis=1) / total.mean(axis=1))
    assert_summarises(rows.loc[5, "school"], (schools / total)[:, 5])
    np.testing.assert_allclose(rows["mean"].xs("a", level="term"), (members / total).mean(axis=0))


@pytest.mark.parametrize(
    ("link", "latent"),
    [("logit", stats.logistic), ("probit", stats.norm), ("cloglog", stats.gumbel_l)],
)
def test_binary_shares_are_on_the_latent_scale(pupils, link, latent):
    fit = sample("high ~ (1 | school)", pupils.assign(high=pupils["y"] > 6), "binomial", link=link)
    variance = fit.draws["var(school)"]
    assert_summarises(fit.variance_partition().loc["school"], variance / (variance + latent.var()))


def test_shares_for_counts_variance_functions_and_several_responses(pupils):
    fit = sample("area ~ (1 | school)", pupils, "poisson")
    level, variance = fit.draws.to_numpy().T
    own = np.log1p(1 / np.exp(level + variance / 2))
    assert_summarises(fit.variance_partition().loc["school"], variance / (variance + own))
    fit = sample("y ~ (1 | school)", pupils, variance="x")
    _, variance, level, slope = fit.draws.to_numpy().T
    own = np.exp(level[:, None] + np.outer(slope, pupils["x"])).mean(axis=1)
    assert_summarises(fit.variance_partition().loc["school"], variance / (variance + own))
    fit = sample("mvbind(y, z) ~ (1 | school)", pupils)
    p = fit.draws
    share = p["var(school: z)"] / (p["var(school: z)"] + p["var(residual: z)"])
    assert_summarises(fit.variance_partition().loc["z", "school"], share)
    correlation = p["cov(residual: y, z)"] / np.sqrt(p["var(residual: y)"] * p["var(residual: z)"])
    assert_summarises(fit.standard_deviations().loc["cor(residual: y, z)"], correlation)
    assert_summarises(fit.standard_deviations().loc["sd(school: y)"], p["var(school: y)"] ** 0.5)


def test_an_estimate_s_intervals_come_from_the_delta_method(pupils):
    fit = mmmc.Model("y ~ x + (1 | school)", pupils).maximize()
    summary = fit.summary()
    between, within = summary["estimate"].iloc[2:]
    slopes = np.array([0, 0, within, -between]) / (between + within) ** 2
    expected = [between / (between + within), np.sqrt(slopes @ fit.covariance @ slopes)]
    np.testing.assert_allclose(fit.variance_partition().loc["school"][:2], expected)
    ends = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(fit.standard_deviations()[ends], summary[ends][2:] ** 0.5)
    np.testing.assert_allclose(fit.derive(lambda p: 2 * p["x"]).loc["value"], 2 * summary.loc["x"])
    counts = mmmc.Model("area ~ x + sex", pupils, "poisson").maximize()
    assert counts.ratios().index.name == "rate ratio"
    np.testing.assert_allclose(counts.ratios()[ends], np.exp(counts.summary()[ends][1:]))
    with pytest.raises(mmmc.ModelError, match="identity link"):
        fit.ratios()
    with pytest.raises(mmmc.ModelError, match="Did you mean 'Intercept'"):
        fit.derive(lambda p: p["intercept"])


def test_ranks_are_taken_within_each_draw(pupils):
    fit = sample("y ~ x + (1 + x | school)", pupils)
    ranks = stats.rankdata(fit._samples.effect_draws.reshape(400, 8, 2), axis=1).reshape(400, -1)
    table = fit.ranks("school", level=0.8)
    pd.testing.assert_index_equal(table.index, fit.effects("school").index)
    np.testing.assert_allclose(table["mean"], ranks.mean(axis=0))
    ends = np.quantile(ranks, [0.1, 0.9], axis=0, method="nearest")
    np.testing.assert_array_equal(table[["lower", "upper"]].T, ends)
