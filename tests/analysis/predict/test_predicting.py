"""Predictions against dense calculations from the draws, and on held-out rows."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats
from support import dense_x, dense_z

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")


def sample(model, **options):
    return model.sample(**{"draws": 250, "chains": 2, "seed": 1, "threads": 1} | options)


def dense_eta(model, fit):
    x = dense_x(model._problem.design)
    z = np.hstack([dense_z(model, at) for at in range(len(model._problem.design.terms))])
    effects = fit._samples.effect_draws.reshape(-1, z.shape[1])
    return fit.draws.to_numpy()[:: fit._samples.effect_stride, : x.shape[1]] @ x.T + effects @ z.T


@pytest.mark.parametrize("keep", ["all", 20_000])
def test_summaries_match_a_dense_calculation(pupils, keep):
    data = pupils.assign(other=np.roll(pupils.area, 1)).set_index(np.arange(120)[::-1] // 2)
    model = mmmc.Model("y ~ x + sex + (1 + x | school) + (1 | mm(area, other))", data)
    fit = sample(model, draws=240, keep=keep)
    eta = dense_eta(model, fit)
    assert (len(eta) < 480) == (keep != "all")
    np.testing.assert_allclose(fit.predictive_draws(data, kind="linear"), eta, atol=1e-12)
    table = fit.predict(data, level=0.8)
    assert table.index.equals(data.index)
    assert list(table) == ["mean", "sd", "lower", "upper"]
    np.testing.assert_allclose(table["sd"], eta.std(axis=0, ddof=1))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(eta, [0.1, 0.9], axis=0))
    np.testing.assert_allclose(
        table["mean"], eta.mean(axis=0), atol=1e-6 if keep == "all" else 0.06
    )
    pd.testing.assert_frame_equal(fit.predict(level=0.8), table)


def coverage(method, seed):
    """Of 90% intervals: (known, new units) × (observation, mean)."""
    rng = np.random.default_rng(seed)
    schools, nurses = rng.normal(0, 1, 3000), rng.normal(0, 1.5, 3000)

    def rows(count, first, stop):
        school, one, two = rng.integers(first, stop, (3, count))
        x, w = rng.normal(size=count), rng.uniform(0.1, 0.9, count)
        mean = 1 + x + schools[school] + w * nurses[one] + (1 - w) * nurses[two]
        columns = {"x": x, "school": school, "n1": one, "n2": two, "w1": w, "w2": 1 - w}
        return pd.DataFrame(columns | {"mean": mean, "y": rng.normal(mean, 0.7)})

    formula = "y ~ x + (1 | school) + (1 | mm(n1, n2, weights=[w1, w2]))"
    model = mmmc.Model(formula, rows(1000, 0, 100))
    fit = sample(model) if method == "sample" else model.maximize(reml=True)
    held, found = pd.concat([rows(300, 0, 100), rows(300, 100, 3000)]), []
    for kind, truth in (("observation", held["y"]), ("mean", held["mean"])):
        table = fit.predict(held, kind=kind, level=0.9)
        found.append(truth.between(table["lower"], table["upper"]).to_numpy().reshape(2, -1))
    return np.mean(found, axis=-1).T


# One study's coverage has an sd near 0.025, so each bound is about three standard errors.
def test_a_posterior_s_intervals_cover_held_out_rows_of_known_and_new_units():
    found = np.mean([coverage("sample", seed) for seed in range(16)], axis=0)
    np.testing.assert_allclose(found, 0.9, atol=0.02)


def test_an_estimate_s_intervals_cover_held_out_rows_of_known_and_new_units():
    found = np.mean([coverage("maximize", seed) for seed in range(6)], axis=0)
    np.testing.assert_allclose(found, 0.9, atol=0.03)


def test_labels_match_across_types_and_no_row_depends_on_another(pupils):
    fit = sample(mmmc.Model("y ~ poly(x, 2) + scale(z) + bs(z, df=4):x + (1 | school)", pupils))
    new = pupils.head(6).assign(school=["1", "2", "new", "other", "3", "new"])
    table = fit.predict(new, kind="observation")
    for row in range(6):
        alone = fit.predict(new.iloc[[row]], kind="observation")
        pd.testing.assert_frame_equal(alone, table.iloc[[row]])
    as_numbers = fit.predict(pupils.head(2).assign(school=[1, 2]), kind="observation")
    pd.testing.assert_frame_equal(as_numbers, table.head(2))


def test_a_new_unit_is_drawn_once_for_each_unit_and_draw(pupils):
    fit = sample(mmmc.Model("y ~ x + (1 + x | school)", pupils), draws=1000)
    new = pd.DataFrame({"x": [3.0, 3.0, 3.0], "school": ["p", "p", "q"]})
    fixed = fit.predictive_draws(new[["x"]], kind="mean", effects=False)
    effects = fit.predictive_draws(new, kind="mean") - fixed
    p = fit.draws
    variance = p["var(school)"] + 6 * p["cov(school: Intercept, x)"] + 9 * p["var(school: x)"]
    scores = effects / np.sqrt(variance.to_numpy())[:, None]
    np.testing.assert_array_equal(scores[:, 0], scores[:, 1])
    assert stats.kstest(scores[:, 0], "norm").pvalue > 0.01
    assert abs(np.corrcoef(scores[:, 0], scores[:, 2])[0, 1]) < 0.07
    np.testing.assert_allclose(fit.predictive_draws(new, kind="mean", new_units="zero"), fixed)
    with pytest.raises(mmmc.ModelError, match="school p, q did not occur"):
        fit.predict(new, new_units="error")


def test_mistakes_are_named(pupils):
    with pytest.raises(mmmc.ModelError, match=r"no column 'school'.*effects=False"):
        mmmc.Model("y ~ x + (1 | school)", pupils).maximize().predict({"x": [1]})
    fit = mmmc.Model("y ~ band + (1 | school)", pupils).maximize()
    with pytest.raises(mmmc.ModelError, match="'zzz'"):
        fit.predict({"band": ["zzz"], "school": [1]})
    with pytest.raises(mmmc.ModelError, match="no column 'school'"):
        fit.predict({"band": ["a"]})
    for options in ({"kind": "means"}, {"effects": "schol"}, {"level": 95}, {"new_units": None}):
        with pytest.raises(mmmc.ModelError, match=next(iter(options))):
            fit.predict(**options)


def test_incomplete_rows_keep_their_places(pupils):
    data = pupils.set_index(pupils.index.map("r{}".format))
    data.loc["r3", "x"], data.loc["r5", "y"] = np.nan, np.nan
    fit = mmmc.Model("y ~ x + (1 | school)", data).maximize()
    p, effects = fit.summary()["estimate"], fit.effects("school")["mean"]
    expected = p["Intercept"] + p["x"] * data["x"] + data["school"].map(effects)
    np.testing.assert_allclose(fit.predict(data)["mean"], expected)
    np.testing.assert_allclose(fit.fitted(), expected.where(data["y"].notna()))
    pd.testing.assert_series_equal(fit.residuals(), data["y"] - expected, check_names=False)
    assert fit.predict(data.loc[["r3"]]).isna().all(axis=None)
    assert fit.predict(data.head(0)).shape == (0, 4)
    imputed = fit.impute()
    pd.testing.assert_frame_equal(imputed, fit.predict(data.loc[["r5"]], kind="observation"))
    x = np.array([1, 2.5])
    se = np.sqrt(x @ fit.covariance.to_numpy()[:2, :2] @ x)
    assert fit.predict({"x": [2.5]}, effects=False)["sd"][0] == pytest.approx(se)


def test_a_fit_without_its_rows_still_predicts(pupils):
    fit = sample(mmmc.Model("y ~ x + (1 | school)", pupils))
    bare = mmmc.Posterior(fit._info, fit._samples)
    pd.testing.assert_frame_equal(bare.predict(pupils), fit.predict())
    with pytest.raises(mmmc.ModelError, match="not in memory"):
        bare.fitted()


def test_too_few_kept_effects_give_a_warning(pupils):
    fit = sample(mmmc.Model("y ~ x + (1 | school)", pupils), keep=0)
    with pytest.warns(mmmc.ModelWarning, match="larger keep="):
        table = fit.predict()
    np.testing.assert_allclose(table["mean"], fit.fitted())


def test_supplied_memberships_serve_new_mixes_and_imputation(pupils):
    weights = np.eye(8)[pupils["school"] - 1]
    data = pupils.assign(y=pupils["y"].mask(pupils.index == 7))
    members = {"team": mmmc.Membership.from_sparse(sparse.csr_array(weights))}
    fit = mmmc.Model("y ~ 1 + (1 | team)", data, memberships=members).maximize()
    effects, level = fit.effects("team")["mean"].to_numpy(), fit.summary()["estimate"].iloc[0]
    mix = sparse.csr_array([[0.25, 0.75, 0, 0, 0, 0, 0, 0]])
    found = fit.predict({"x": [0]}, memberships={"team": mmmc.Membership.from_sparse(mix)})
    assert found["mean"][0] == pytest.approx(level + (mix @ effects)[0])
    assert fit.impute()["mean"][7] == pytest.approx(level + weights[7] @ effects)


INVERSES = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
}


@pytest.mark.parametrize(
    ("left", "family", "link"),
    [
        ("k | trials(n)", "binomial", "logit"),
        ("cbind(k, rest)", "binomial", "probit"),
        ("k | trials(n)", "binomial", "cloglog"),
        ("k", "poisson", "log"),
        ("wide", "negbinomial", "log"),
    ],
)
def test_counts_have_their_family_s_mean_and_variance(pupils, left, family, link):
    rng = np.random.default_rng(3)
    k = rng.binomial(9, special.expit(pupils["y"] / 2 - 3))
    data = pupils.assign(k=k, n=9, rest=9 - k, wide=rng.negative_binomial(2, 2 / (3 + k)))
    fit = mmmc.Model(
        f"{left} ~ x + offset(z / 9) + (1 | school)", data, family, link=link
    ).maximize()
    eta = fit.predictive_draws(kind="linear")
    mean = INVERSES[link](eta)
    np.testing.assert_allclose(fit.predictive_draws(kind="mean"), mean)
    centre = INVERSES[link](eta.mean(axis=0))
    np.testing.assert_allclose(fit.fitted(), centre, rtol=0.02)
    spread = fit.summary()["estimate"].get("var(overdispersion)", 0)

    def moments(mean):
        return (
            (9 * mean, 9 * mean * (1 - mean)) if link != "log" else (mean, mean + spread * mean**2)
        )

    expected, variance = moments(mean)
    scores = (fit.predictive_draws() - expected) / np.sqrt(variance)
    assert (scores.mean(), scores.var()) == pytest.approx((0, 1), abs=0.015)
    expected, variance = moments(fit.fitted())
    observed = data["wide" if family == "negbinomial" else "k"]
    np.testing.assert_allclose(fit.residuals(kind="pearson"), (observed - expected) / variance**0.5)
    table = fit.predict(kind="observation")
    np.testing.assert_allclose(table["mean"], expected)
    assert (table[["lower", "upper"]] % 1 == 0).all(axis=None)


@pytest.mark.parametrize(
    ("family", "link"), [("ordinal", "logit"), ("ordinal", "probit"), ("multinomial", "logit")]
)
def test_categories_have_probabilities_by_label(pupils, family, link):
    levels = ["low", "mid", "high"]
    data = pupils.assign(grade=pd.qcut(pupils["y"], 3, labels=levels))
    fit = sample(mmmc.Model("grade ~ x + (1 | school)", data, family, link=link))
    p, effects = fit.draws, fit._samples.effect_draws.reshape(500, 8, -1)[:, data["school"] - 1]
    x = data["x"].to_numpy()
    if family == "ordinal":
        eta = np.outer(p["x"], x) + effects[..., 0]
        below = INVERSES[link](p.filter(like="cut").to_numpy()[:, None] - eta[..., None])
        expected = np.diff(below, prepend=0, append=1)
    else:
        fixed = [p[[f"{c}: Intercept"]].to_numpy() + np.outer(p[f"{c}: x"], x) for c in levels[1:]]
        eta = np.stack(fixed, axis=-1) + effects
        expected = special.softmax(np.pad(eta, ((0, 0), (0, 0), (1, 0))), axis=-1)
    means = fit.predict()["mean"]
    assert list(means) == levels
    np.testing.assert_allclose(means, expected.mean(axis=0))
    gaps = np.eye(3)[fit.predictive_draws().astype(int)] - expected
    assert np.abs(gaps.mean(axis=(0, 1))).max() < 0.005
    assert np.abs(gaps.mean(axis=0)).max() < 0.1
    np.testing.assert_allclose(fit.residuals(), np.eye(3)[data["grade"].cat.codes] - means)


@pytest.mark.parametrize(
    ("term", "variance"), [("", "x"), ("", {"school": "size"}), (" + (1 + x | residual)", None)]
)
def test_variance_functions_shape_new_observations(pupils, term, variance):
    data = pupils.assign(size=pupils["school"] % 3)
    fit = sample(mmmc.Model("y ~ x + (1 | school)" + term, data, variance=variance), draws=1000)
    p, new = fit.draws, {"x": [4.0], "school": [99], "size": [2]}
    if variance == "x":
        total = p["var(school)"] + np.exp(p["varfn(Intercept)"] + 4 * p["varfn(x)"])
    elif variance:
        total = p["var(residual)"] + np.exp(p.filter(like="varfn") @ [1, 2])
    else:
        total = p["var(school)"] + p.filter(like="residual") @ [1, 16, 8]
    scores = (fit.predictive_draws(new)[:, 0] - p["Intercept"] - 4 * p["x"]) / np.sqrt(total)
    assert stats.kstest(scores, "norm").pvalue > 0.01
    assert scores.var() == pytest.approx(1, abs=0.1)


def test_imputation_borrows_from_the_other_response():
    rng = np.random.default_rng(4)
    group = rng.integers(0, 60, 1500)
    truth = rng.normal(size=(60, 2))[group] + rng.multivariate_normal(
        [0, 5], [[1, 1.8], [1.8, 4]], 1500
    )
    seen = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    fit = sample(
        mmmc.Model("mvbind(a, b) ~ 1 + (1 | g)", {"a": seen[:, 0], "b": seen[:, 1], "g": group})
    )
    table = fit.impute(level=0.9)
    rows, responses = np.nonzero(np.isnan(seen))
    assert table.index.tolist() == list(zip(rows, np.array(["a", "b"])[responses], strict=True))
    inside = (table["lower"] < truth[rows, responses]) & (truth[rows, responses] < table["upper"])
    assert inside.mean() == pytest.approx(0.9, abs=0.035)
    helped = table["sd"][(responses == 1) & ~np.isnan(seen[rows, 0])]
    assert helped.mean() == pytest.approx(np.sqrt(4 - 1.8**2), rel=0.15)
    noise = fit.predictive_draws(draws=50) - fit.predictive_draws(draws=50, kind="mean")
    found = pd.DataFrame(noise.reshape(-1, 2)).cov().to_numpy()[[0, 1, 0], [0, 1, 1]]
    np.testing.assert_allclose(found, fit.draws.filter(like="residual").mean(), rtol=0.03)


@pytest.mark.parametrize(
    ("left", "family"),
    [
        ("cbind(k, n - k)", "binomial"),
        ("cbind(I(n - k), k)", "binomial"),
        ("cbind(p * n, (1 - p) * n)", "binomial"),
        ("cbind(round(p * n), -round(p * n) + n)", "binomial"),
        ("cbind(k, j, n - (j + k))", "multinomial"),
    ],
)
def test_new_counts_need_only_their_total(pupils, left, family):
    k, j = np.random.default_rng(1).binomial(4, 0.4, (2, 120))
    data = pupils.assign(k=k, j=j, n=8, p=k / 8)
    data.loc[0, ["k", "p"]] = np.nan
    fit = mmmc.Model(f"{left} ~ x", data, family).sample(seed=1)
    new = {"x": [2.0], "n": [50]}
    counts = fit.predict(new, kind="observation")["mean"]
    np.testing.assert_allclose(counts, 50 * fit.predict(new)["mean"])
    np.testing.assert_allclose(fit.impute()["mean"], 8 * fit.predict(data[:1])["mean"])
