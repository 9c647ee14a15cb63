"""With many rows, a posterior is close to another package's maximum likelihood."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from mmmc_rs.data.episodes import person_period
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

ROWS = 3000


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture
def data(rng):
    return pd.DataFrame({"x": rng.normal(3, 2, ROWS), "z": rng.integers(2, size=ROWS)})


def fit(formula, data, family, **options):
    model = mmmc.Model(formula, data, family, priors="diffuse", **options)
    return model.sample(seed=1, chains=2, draws=1500).summary()


def assert_near(summary, estimates, errors=None):
    assert (abs(summary["mean"] - np.asarray(estimates)) < 0.15 * summary["sd"]).all()
    if errors is not None:
        np.testing.assert_allclose(summary["sd"], errors, rtol=0.08)


def assert_same_maximum(model, other):
    estimate = model.maximize()
    assert estimate.loglik == pytest.approx(other.llf, abs=1e-5)
    np.testing.assert_allclose(estimate.summary()["estimate"], other.params, rtol=1e-4)


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_binomial_links_match_statsmodels(rng, data, link):
    peer = {"probit": sm.families.links.Probit, "cloglog": sm.families.links.CLogLog}[link]()
    data["n"] = rng.integers(1, 4, ROWS)
    data["y"] = rng.binomial(data.n, peer.inverse(-2 + 0.4 * data.x - 0.5 * data.z))
    counts, x = np.column_stack([data.y, data.n - data.y]), sm.add_constant(data[["x", "z"]])
    other = sm.GLM(counts, x, sm.families.Binomial(peer)).fit()
    assert_near(fit("y | trials(n) ~ x + z", data, "binomial", link=link), other.params, other.bse)
    assert_same_maximum(mmmc.Model("y | trials(n) ~ x + z", data, "binomial", link=link), other)


def test_the_negative_binomial_matches_statsmodels(rng, data):
    data["y"] = rng.poisson(np.exp(1 + 0.5 * data.x - 0.5 * data.z) * rng.gamma(2, 0.5, ROWS))
    other = sm.NegativeBinomial(data.y, sm.add_constant(data[["x", "z"]])).fit(disp=0)
    assert_near(fit("y ~ x + z", data, "negbinomial"), other.params, other.bse)
    assert_same_maximum(mmmc.Model("y ~ x + z", data, "negbinomial"), other)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordinal_slopes_and_cut_points_match_statsmodels(rng, data, link):
    data["y"] = np.searchsorted([0, 1.2, 3], 0.5 * data.x - data.z + rng.normal(size=ROWS))
    model = OrderedModel(data.y, data[["x", "z"]], distr=link)
    other = model.fit(method="bfgs", disp=0).params.to_numpy()
    summary = fit("y ~ x + z", data, "ordinal", link=link)
    assert summary.index.tolist() == ["x", "z", "cut(0|1)", "cut(1|2)", "cut(2|3)"]
    assert_near(summary, [*other[:2], *model.transform_threshold_params(other)[1:-1]])


def test_competing_risks_with_exposure_match_statsmodels_on_single_months(rng, data):
    eta = np.column_stack([0 * data.x, -2.5 + 0.2 * data.x, -2 - 0.6 * data.z])
    months = rng.multinomial(1, special.softmax(eta, axis=1), (9, ROWS)).argmax(axis=2).T
    data["months"] = np.where(months.any(axis=1), (months > 0).argmax(axis=1) + 1, 9)
    data["cause"] = np.array(["none", "death", "move"])[months[np.arange(ROWS), data.months - 1]]
    single, grouped = (
        person_period(data, duration="months", event="cause", censored="none", width=width)
        for width in (1, 4)
    )
    other = sm.MNLogit(single.cause.cat.codes, sm.add_constant(single[["x", "z"]])).fit(disp=0)
    summary = fit("cause | trials(exposure) ~ x + z", grouped, "multinomial")
    assert summary.index[[0, 5]].tolist() == ["death: Intercept", "move: z"]
    assert_near(summary, other.params.to_numpy().ravel("F"), other.bse.to_numpy().ravel("F"))


def test_every_kind_of_censoring_matches_scipy(rng):
    y, rounded = rng.normal(5e8, 2e8, ROWS), rng.random(ROWS) < 0.5
    kind = np.select([y < 3e8, y > 6e8, rounded], [-1, 1, 2], 0)
    y = np.where(rounded, np.floor(y / 1e8), y / 1e8).clip(3, 6)
    ends = np.column_stack([y, y + 1])[kind == 2]
    mean, sd = stats.norm.fit(
        stats.CensoredData(y[kind == 0], left=y[kind == -1], right=y[kind == 1], interval=ends)
    )
    data = {"y": 1e8 * y, "kind": kind, "top": np.where(kind == 2, 1e8 * (y + 1), np.nan)}
    summary = mmmc.Model("y | cens(kind, top) ~ 1", data).sample(seed=1).summary()
    assert_near(summary, [1e8 * mean, (1e8 * sd) ** 2])


@pytest.mark.parametrize("sampler", ["marginal", "hmc"])
def test_a_response_missing_at_random_matches_the_factored_likelihood(rng, sampler):
    a = rng.normal(100, 10, ROWS)
    b, seen = 0.003 * a + rng.normal(0, 0.02, ROWS), a < 105
    slope, intercept = np.polyfit(a[seen], b[seen], 1)
    rest = np.var(b[seen] - slope * a[seen])
    exact = [a.mean(), intercept + slope * a.mean(), a.var(), rest + slope**2 * a.var()]
    model = mmmc.Model("mvbind(a, b) ~ 1", {"a": a, "b": np.where(seen, b, np.nan)})
    summary = model.sample(seed=1, chains=2, sampler=sampler).summary()
    assert_near(summary, [*exact, slope * a.var()])
