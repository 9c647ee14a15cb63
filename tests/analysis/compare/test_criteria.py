"""DIC, WAIC and PSIS-LOO against SciPy's densities, ArviZ and Browne and Goldstein (2010)."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.analysis.compare.criteria import keep_cheap_dic
from mmmc_rs.api.posterior import Posterior
from scipy import special, stats

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
az = pytest.importorskip("arviz")
TREES = not az.__version__.startswith("0.")

SHORT = {"draws": 60, "chains": 2, "warmup": 60, "seed": 1}


@pytest.fixture
def data(pupils):
    rng, y = np.random.default_rng(2), pupils["y"]
    return pupils.assign(
        count=rng.negative_binomial(3, 3 / (3 + np.exp(y / 3 + 0.5))),
        cases=rng.poisson(pupils["z"] * np.exp(pupils["x"] / 2)),
        n=6,
        wins=rng.binomial(6, special.expit(y - 6.5)),
        grade=np.digitize(y, [5.5, 6.5, 8]),
        cut=np.where(y > 8, 1, np.where(y < 5, -1, 0)),
        other=np.where(np.arange(120) % 7, y / 2 + rng.normal(size=120), np.nan),
        time=pupils.groupby("school").cumcount(),
        before=(pupils["school"] - 2) % 8 + 1,
        after=pupils["school"] % 8 + 1,
    ).set_axis(np.arange(120) * 10)


class Point:
    """One draw, read from what ArviZ is given, or the posterior mean."""

    def __init__(self, values, data):
        self.values, self.data = values, data

    def __getitem__(self, name):
        return float(self.values[name])

    def effect(self, term="school", column="school", **which):
        labels = {term: self.data[column].to_numpy()}
        return self.values[f"effect({term})"].sel(labels | which).to_numpy().astype(float)

    def eta(self, of=None):
        prefix, which = (f"{of}: ", {"school_effect": of}) if of else ("", {})
        intercept = float(self.values.get(f"{prefix}Intercept", 0))
        return intercept + self[f"{prefix}x"] * self.data["x"].to_numpy() + self.effect(**which)


def normal(p, variance=None, eta=None):
    variance = p["var(residual)"] if variance is None else variance
    return stats.norm(p.eta() if eta is None else eta, np.sqrt(variance))


def by_sex(p):
    return np.exp(p["varfn(Intercept)"] + p["varfn(sex[T.m])"] * (p.data["sex"] == "m"))


def censored(p, variance=None):
    found, y, cut = normal(p, variance), p.data["y"], p.data["cut"]
    return np.select([cut > 0, cut < 0], [found.logsf(y), found.logcdf(y)], found.logpdf(y))


def quadratic(p):
    x, across = p.data["x"], p["cov(residual: Intercept, x)"]
    variance = p["var(residual)"] + 2 * x * across + x**2 * p["var(residual: x)"]
    return normal(p, variance).logpdf(p.data["y"])


def spatial(p):
    eta = p["Intercept"] + p["x"] * p.data["x"] + p.effect("school_car")
    return normal(p, eta=eta).logpdf(p.data["y"])


def members(p):
    shared = (p.effect("pair", "school") + p.effect("pair", "after")) / 2
    return normal(p, eta=p["Intercept"] + shared).logpdf(p.data["y"])


def negbinomial(p):
    size = 1 / p["var(overdispersion)"]
    return stats.nbinom.logpmf(p.data["count"], size, size / (size + np.exp(p.eta())))


def ordinal(p, cdf):
    cuts = np.array([-np.inf, p["cut(0|1)"], p["cut(1|2)"], p["cut(2|3)"], np.inf])
    grade = p.data["grade"].to_numpy()
    return np.log(cdf(cuts[grade + 1] - p.eta()) - cdf(cuts[grade] - p.eta()))


def multinomial(p):
    logs = special.log_softmax([np.zeros(120), p.eta("b"), p.eta("c")], axis=0)
    return logs[p.data["band"].map({"a": 0, "b": 1, "c": 2}).to_numpy(int), np.arange(120)]


def bivariate(p):
    own, across = p["var(residual: y)"], p["cov(residual: y, other)"]
    mean = p.eta("other") + across / own * (p.data["y"] - p.eta("y"))
    second = normal(p, p["var(residual: other)"] - across**2 / own, mean).logpdf(p.data["other"])
    return normal(p, own, p.eta("y")).logpdf(p.data["y"]) + np.nan_to_num(second)


def wins(p, inverse):
    return stats.binom.logpmf(p.data["wins"], 6, inverse(p.eta()))


RIGHT = " ~ x + (1 | school)"
FAMILIES = {
    "gaussian": ("y" + RIGHT, {}, lambda p: normal(p).logpdf(p.data["y"])),
    "known": (
        "y" + RIGHT,
        {"priors": {"var(residual)": mmmc.priors.Known(1.3)}},
        lambda p: normal(p, 1.3).logpdf(p.data["y"]),
    ),
    "variance": (
        "y" + RIGHT,
        {"variance": "sex"},
        lambda p: normal(p, by_sex(p)).logpdf(p.data["y"]),
    ),
    "quadratic": ("y" + RIGHT + " + (1 + x | residual)", {}, quadratic),
    "members": ("y ~ 1 + (1 | mm(school, after, name=pair))", {}, members),
    "car": ("y ~ x + (1 | car(school, neighbours=[before, after]))", {}, spatial),
    "censored": ("y | cens(cut)" + RIGHT, {}, censored),
    "censored variance": (
        "y | cens(cut)" + RIGHT,
        {"variance": "sex"},
        lambda p: censored(p, by_sex(p)),
    ),
    "mvbind": ("mvbind(y, other)" + RIGHT, {}, bivariate),
    "logit": ("wins | trials(n)" + RIGHT, {"family": "binomial"}, lambda p: wins(p, special.expit)),
    "probit": (
        "wins | trials(n)" + RIGHT,
        {"family": "binomial", "link": "probit"},
        lambda p: wins(p, special.ndtr),
    ),
    "poisson": (
        "cases ~ x + offset(log(z)) + (1 | school)",
        {"family": "poisson"},
        lambda p: stats.poisson.logpmf(p.data["cases"], p.data["z"] * np.exp(p.eta())),
    ),
    "negbinomial": ("count" + RIGHT, {"family": "negbinomial"}, negbinomial),
    "ordinal": ("grade" + RIGHT, {"family": "ordinal"}, lambda p: ordinal(p, special.expit)),
    "ordinal probit": (
        "grade" + RIGHT,
        {"family": "ordinal", "link": "probit"},
        lambda p: ordinal(p, special.ndtr),
    ),
    "multinomial": ("band" + RIGHT, {"family": "multinomial"}, multinomial),
}


def densities(found):
    (values,) = found.log_likelihood.data_vars.values()
    return values.to_numpy()


@pytest.mark.parametrize("name", FAMILIES)
def test_densities_and_dic_match_scipy_and_every_family_can_be_refitted(data, name):
    formula, options, density = FAMILIES[name]
    model = mmmc.Model(formula, data, **options)
    posterior = model.sample(**SHORT)
    found, dic = posterior.to_arviz(log_likelihood=True), posterior.dic()
    for chain, draw in [(0, 0), (1, 59)]:
        point = Point(found.posterior.isel(chain=chain, draw=draw), data)
        np.testing.assert_allclose(densities(found)[chain, draw], density(point), atol=1e-4)
    mean = -2 * densities(found).sum(axis=-1).mean()
    at_mean = -2 * density(Point(found.posterior.mean(["chain", "draw"]), data)).sum()
    np.testing.assert_allclose(dic, [2 * mean - at_mean, mean - at_mean, mean], atol=2e-3)
    # Held-out rows are predicted a little worse than fitted ones, but in the same order.
    validation = model.cross_validate(folds=3, **SHORT)
    held_out, coverage = validation.rows["elpd"], validation.summary().filter(like="coverage")
    assert len(coverage) == max(validation.rows["mean"].shape[1:], default=1)
    assert (coverage > 0.85).all()
    fitted = densities(found).mean(axis=(0, 1))
    assert -0.35 < (held_out - fitted).mean() < 0.05
    assert np.corrcoef(held_out, fitted)[0, 1] > 0.5


@pytest.mark.parametrize("serial", [False, True])
def test_a_correlated_row_is_conditional_on_the_others_and_the_deviance_is_joint(data, serial):
    decay = mmmc.Correlation("0 + distance", along="time", within="school", link="log")
    correlation = decay if serial else mmmc.Correlation("1", within="school")
    model = mmmc.Model("y ~ x", data, correlation=correlation)
    posterior = model.sample(**SHORT)
    school, time = data["school"].to_numpy(), data["time"].to_numpy()

    def joint(draw, rows=slice(None)):
        intercept, slope, variance, alpha = draw
        inside = np.exp(alpha * abs(time[:, None] - time)) if serial else np.tanh(alpha / 2)
        matrix = np.where(np.eye(120), 1, inside * (school[:, None] == school))
        residuals = (data["y"] - intercept - slope * data["x"]).to_numpy()
        return stats.multivariate_normal(cov=variance * matrix[rows][:, rows]).logpdf(
            residuals[rows]
        )

    last, found = posterior.draws.iloc[-1], densities(posterior.to_arviz(log_likelihood=True))
    expected = [joint(last) - joint(last, np.arange(120) != row) for row in (0, 57, 119)]
    np.testing.assert_allclose(found[-1, -1, [0, 57, 119]], expected, atol=1e-7)
    dic = posterior.dic()
    assert dic["mean_deviance"] - dic["pd"] == pytest.approx(-2 * joint(posterior.draws.mean()))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_measurement_only_shift_the_deviance(data, scale):
    moved = data.assign(y=data["y"] * scale, x=data["x"] + 2e9)
    one, other = (mmmc.Model("y" + RIGHT, d).sample(seed=1).dic() for d in (data, moved))
    assert other["dic"] - 240 * np.log(scale) == pytest.approx(one["dic"], abs=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.skipif(TREES, reason="ArviZ 1 has no WAIC, and estimates Pareto k in another way")
@pytest.mark.parametrize("keep", ["all", 30_000])
def test_waic_and_loo_equal_arviz(data, keep):
    data = pd.concat([data] * 3, ignore_index=True)
    data.loc[300, "y"] += 25
    posterior = mmmc.Model("y" + RIGHT, data).sample(seed=1, draws=500, keep=keep)
    found = posterior.to_arviz(effects=False, log_likelihood=True)
    theirs, rows = az.loo(found, pointwise=True), posterior.loo(pointwise=True)
    np.testing.assert_allclose(rows["elpd_loo"], theirs.loo_i, atol=1e-8)
    np.testing.assert_allclose(rows["pareto_k"], theirs.pareto_k, atol=1e-8)
    with pytest.warns(mmmc.ModelWarning, match=r"Pareto k is above .* in 1 row \(300\)"):
        totals = posterior.loo()
    np.testing.assert_allclose(totals.iloc[:3], theirs[["elpd_loo", "se", "p_loo"]].astype(float))
    with pytest.warns(mmmc.ModelWarning, match="WAIC is unreliable"):
        totals = posterior.waic()
    theirs = az.waic(found)[["elpd_waic", "se", "p_waic"]]
    np.testing.assert_allclose(totals.iloc[:3], theirs.astype(float))


def test_too_few_kept_draws_are_refused_or_doubted(data):
    model = mmmc.Model("y" + RIGHT, data)
    with pytest.raises(mmmc.ModelError, match=r"keep= left room for the unit effects of 0\."):
        model.sample(seed=1, keep=0).dic()
    with pytest.warns(mmmc.ModelWarning, match="imprecise.*larger keep="):
        model.sample(seed=1, keep=200 * 32).dic()
    assert mmmc.Model("y ~ x", data).sample(seed=1, keep=0).dic()["pd"] == pytest.approx(3, abs=0.3)


def test_a_fit_without_its_rows_has_only_the_dic_that_was_stored(data):
    posterior = mmmc.Model("y" + RIGHT, data).sample(seed=1)
    bare = Posterior(posterior._info, posterior._samples, None)
    for criterion in (bare.dic, bare.loo):
        with pytest.raises(mmmc.ModelError, match="needs the rows"):
            criterion()
    keep_cheap_dic(posterior._fit)
    bare._fit.dic = posterior._fit.dic
    pd.testing.assert_series_equal(bare.dic(), posterior.dic())
    assert set(bare.to_arviz()) == {"posterior", "sample_stats"}


def test_published_dic_of_the_exams_models(shared):
    exams, formula = pd.read_csv(shared / "data" / "exams.csv"), "normexam ~ standlrt"
    components = mmmc.Model(f"{formula} + (1 | school)", exams, priors="diffuse")
    nested = components.sample(seed=1).dic()
    assert nested["dic"] == pytest.approx(9269, abs=1)
    assert nested["pd"] == pytest.approx(60, abs=1)
    equal = mmmc.Correlation("1", within="school")
    model = mmmc.Model(formula, exams, priors="diffuse", correlation=equal)
    flat = model.sample(seed=1, draws=300, chains=2).dic()
    # The paper's 9356.5 is below the least deviance that the public file allows. The two models
    # have one marginal likelihood, with four parameters, so its AIC is the figure to expect.
    assert flat["dic"] == pytest.approx(8 - 2 * components.maximize().loglik, abs=1)
    assert flat["dic"] == pytest.approx(9356.5, rel=0.001)
    assert flat["pd"] == pytest.approx(3.8, abs=0.5)


def test_posteriors_are_ranked_with_paired_errors(data):
    good, poor = (mmmc.Model(f, data).sample(seed=1) for f in ("y" + RIGHT, "y ~ x"))
    table = mmmc.compare(poor, nested=good)
    assert table.index.tolist() == ["nested", "y ~ x"]
    gaps = poor.loo(pointwise=True)["elpd_loo"] - good.loo(pointwise=True)["elpd_loo"]
    expected = [gaps.sum(), np.sqrt(120) * gaps.std(ddof=0), poor.dic()["dic"]]
    np.testing.assert_allclose(table.loc["y ~ x", ["elpd_diff", "se_diff", "dic"]], expected)
    with pytest.raises(mmmc.ModelError, match="different rows"):
        mmmc.compare(good, mmmc.Model("y ~ other", data).sample(**SHORT))
    with pytest.raises(mmmc.ModelError, match="all of one kind"):
        mmmc.compare(good, mmmc.Model("y ~ x", data).maximize())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_gets_labels_statistics_and_data(data):
    model = mmmc.Model("y ~ x + (1 + x | band) + (1 | school:sex)", data)
    posterior = model.sample(**SHORT)
    found = posterior.to_arviz()
    mean = found.posterior["effect(band)"].sel(band="b", band_effect="x").mean()
    assert mean == pytest.approx(posterior.effects("band").loc[("b", "x"), "mean"], abs=1e-5)
    assert "3:f" in found.posterior["school:sex"]
    assert found.sample_stats["diverging"].shape == (2, 60)
    assert found.observed_data["y"].sel(row=50) == data.loc[50, "y"]
    summary = az.summary(found, var_names=["x", "var(residual)"], round_to="none")
    np.testing.assert_allclose(summary["mean"], posterior.summary().loc[summary.index, "mean"])
    traces = az.plot_trace(found, var_names=["var(band)", "effect(band)"], backend="matplotlib")
    assert set(traces.data) == {"var(band)", "effect(band)"} if TREES else traces.shape == (2, 2)
    theirs = az.loo(posterior.to_arviz(log_likelihood=True))
    assert (theirs.elpd if TREES else theirs.elpd_loo) == pytest.approx(
        posterior.loo()["elpd_loo"], abs=0.5
    )
    thinned = model.sample(**SHORT, keep=4000)
    assert dict(thinned.to_arviz().posterior.sizes) == {"chain": 2, "draw": 60}
    kept = thinned.to_arviz(effects=True).posterior
    np.testing.assert_array_equal(kept["x"][1], thinned.draws.loc[1, "x"][kept["draw"].values])
