"""Predictions given correlated neighbours, against dense conditional normals."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.priors import Known, Normal
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")

GIVEN = {"kind": "observation", "given_observed": True}
NEAR = pd.DataFrame({"a": [0, 1, 2, 3, 4, 0], "b": [1, 2, 3, 4, 5, 2], "tie": [1] * 5 + [0.5]})
OPTIONS = {
    "series": {"formula": "0 + distance", "along": "time", "link": "log"},
    "blocks": {"formula": "distance", "along": "time", "link": "logit"},
    "pairs": {"formula": "0 + tie", "along": "visit", "pairs": NEAR},
}


def correlations(name, table, values):
    """Among all the rows of `table`, given the function's coefficients."""
    gaps = np.abs(np.subtract.outer(*[table["time"].to_numpy()] * 2))
    if name == "pairs":
        ties = np.zeros((6, 6))
        ties[NEAR["a"], NEAR["b"]] = ties[NEAR["b"], NEAR["a"]] = NEAR["tie"]
        found = np.tanh(values[0] * ties[np.ix_(table["visit"], table["visit"])] / 2)
    elif name == "blocks":
        found = 1 / (1 + np.exp(-values[0] - values[1] * gaps))
    else:
        found = np.exp(values[0] * gaps)
    np.fill_diagonal(found, 1)
    return found * np.equal.outer(*[table["child"].to_numpy()] * 2)


def visits(children, seed=1):
    rng = np.random.default_rng(seed)
    child, visit = np.divmod(np.arange(6 * children), 6)
    table = pd.DataFrame({"child": child, "visit": visit, "x": rng.normal(size=len(child))})
    table["time"] = visit + rng.uniform(-0.2, 0.2, len(child))
    noise = np.linalg.cholesky(correlations("series", table, [-1.0])) @ rng.normal(size=len(child))
    table["y"] = table["x"] + noise * np.exp(table["x"] / 5)
    return table.sample(frac=1, random_state=1), rng


def option(name):
    given = dict(OPTIONS[name])
    return mmmc.Correlation(given.pop("formula"), within="child", **given)


def kriged(joint, y, held):
    """The mean and covariance of the `held` values, with the mean's coefficients estimated."""
    x, inverse = np.ones((len(y), 1)), np.linalg.inv(joint[~held][:, ~held])
    slopes, spread = joint[held][:, ~held] @ inverse, np.linalg.inv(x[~held].T @ inverse @ x[~held])
    beta, left = spread @ x[~held].T @ inverse @ y[~held], x[held] - slopes @ x[~held]
    rest = joint[held][:, held] - slopes @ joint[~held][:, held] + left @ spread @ left.T
    return left @ beta + slopes @ y[~held], rest


@pytest.mark.parametrize("name", OPTIONS)
def test_rows_are_kriged_from_the_fitted_residuals(name, tmp_path):
    data, rng = visits(30)
    held = (rng.random(180) < 0.2) | (data["child"] == 0).to_numpy()
    gapped = data.assign(y=data["y"].mask(held))
    model = mmmc.Model("y ~ 1", gapped, variance="x", correlation=option(name))
    model.maximize().save(tmp_path / "fit", rows=True)
    fit, new = mmmc.load(tmp_path / "fit"), data[held].drop(columns="y")
    values = fit.summary()["estimate"]
    sds = np.exp((values["varfn(Intercept)"] + values["varfn(x)"] * data["x"].to_numpy()) / 2)
    joint = np.outer(sds, sds) * correlations(name, data, values.filter(like="corfn").to_numpy())
    mean, covariance = kriged(joint, data["y"].to_numpy(), held)
    table = fit.predict(new, **GIVEN)
    np.testing.assert_allclose(table["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(table["sd"], np.sqrt(np.diag(covariance)), rtol=0.01)
    pd.testing.assert_frame_equal(fit.impute(), table)
    pd.testing.assert_frame_equal(fit.predict(new[3:4], **GIVEN), table[3:4])
    draws, scale = fit.predictive_draws(new, **GIVEN), np.outer(sds[held], sds[held])
    np.testing.assert_allclose(draws.mean(axis=0) / sds[held], mean / sds[held], atol=0.07)
    np.testing.assert_allclose(np.cov(draws.T) / scale, covariance / scale, atol=0.08)
    alone = np.cov(fit.predictive_draws(new).T) - fit.covariance.iloc[0, 0]
    np.testing.assert_allclose(alone / scale, joint[held][:, held] / scale, atol=0.09)


@pytest.mark.parametrize("name", OPTIONS)
def test_new_units_are_kriged_from_the_fitted_ones(name, tmp_path):
    units, rng = visits(12, seed=3)
    units = units.sort_index().rename_axis("site").reset_index()
    held, given = rng.random(72) < 0.2, dict(OPTIONS[name], within="child")
    if name == "pairs":
        # A term's pairs go by its units' labels.
        ends = [NEAR + np.array([6, 6, 0]) * child for child in range(12)]
        given = {"formula": "0 + tie", "pairs": pd.concat(ends)}
    data = units.loc[units.index[~held].repeat(3)]
    data["y"] = (data["y"] - data["x"]) + rng.normal(0, 0.3, len(data))
    related = {"site": mmmc.Correlation(given.pop("formula"), **given)}
    model = mmmc.Model("y ~ (1 | site)", data, variance={"site": "x"}, correlation=related)
    model.maximize().save(tmp_path / "fit")
    fit, both = mmmc.load(tmp_path / "fit"), np.r_[data.index, units.index[held]]
    values = fit.summary()["estimate"]
    sds = np.exp((values["varfn(site: Intercept)"] + values["varfn(site: x)"] * units["x"]) / 2)
    among = np.outer(sds, sds) * correlations(name, units, values.filter(like="corfn").to_numpy())
    wanted = np.arange(len(both)) >= len(data)
    joint = among[np.ix_(both, both)] + values["var(residual)"] * np.diag(~wanted)
    mean, covariance = kriged(joint, np.r_[data["y"], np.zeros(held.sum())], wanted)
    table = fit.predict(units)
    assert mean.std() > 0.1
    np.testing.assert_allclose(table["mean"][held], mean, atol=1e-5)
    np.testing.assert_allclose(table["sd"][held], np.sqrt(np.diag(covariance)), rtol=0.03)
    pd.testing.assert_frame_equal(fit.predict(units[held][:1]), table[held][:1], atol=1e-6)
    draws = fit.predictive_draws(units[held], kind="mean")
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.08 * covariance.max())


def test_a_new_member_takes_its_place_from_the_table_of_units():
    rng = np.random.default_rng(1)
    units, (one, two) = (
        pd.DataFrame({"n": range(31), "east": range(31)}),
        rng.integers(30, size=(2, 600)),
    )
    data = {"n1": one, "n2": two, "y": np.sin(one / 4) + np.sin(two / 4) + rng.normal(0, 0.2, 600)}
    near = mmmc.Correlation("0 + distance", along="east", link="log", units=units)
    model = mmmc.Model("y ~ (1 | mm(n1, n2))", data, correlation={"n": near})
    fit = model.sample(draws=500, chains=1, seed=1)
    last, following = fit.predictive_draws({"n1": [29, 30], "n2": [29, 30]}, kind="mean").T
    beta, rho = fit.draws["Intercept"], np.exp(fit.draws["corfn(n: distance)"])
    white = (following - beta - rho * (last - beta)) / np.sqrt(fit.draws["var(n)"] * (1 - rho**2))
    assert stats.kstest(white, "norm").pvalue > 0.01
    with pytest.warns(mmmc.ModelWarning, match="without regard to the units.*List it in units="):
        fit.predict({"n1": [31], "n2": [3]})


def test_a_response_is_predicted_from_the_other_for_fitted_and_new_units():
    rng = np.random.default_rng(1)
    school, mixing = rng.integers(40, size=400), np.array([[1, 0.8], [0, 0.6]])
    y = rng.normal(size=(40, 2))[school] @ mixing[::-1] + rng.normal(size=(400, 2)) @ mixing
    data = {"a": y[:, 0], "b": y[:, 1], "school": school}
    fit = mmmc.Model("mvbind(a, b) ~ 0 + (1 | school)", data).maximize()
    values, units = fit.summary()["estimate"], fit.effects("school")["mean"]
    residual, between = (
        values[[f"var({n}: a)", f"cov({n}: a, b)", f"var({n}: b)"]].to_numpy()
        for n in ("residual", "school")
    )
    table = fit.predict({"a": [2.0, 2.0, np.nan], "school": [0, 99, 99]}, **GIVEN)
    first, both, second = residual + between
    means = [units[0, "b"] + residual[1] / residual[0] * (2 - units[0, "a"]), 2 * both / first, 0]
    np.testing.assert_allclose(table["mean"], np.column_stack([[2, 2, 0], means]), atol=1e-5)
    sds = [[0, np.sqrt(second - both**2 / first)], np.sqrt([first, second])]
    np.testing.assert_allclose(table["sd"][1:], sds, rtol=0.03, atol=1e-9)


@pytest.mark.parametrize("name", ["series", "blocks"])
def test_cross_validation_conditions_on_the_rows_that_were_kept(name):
    data, _ = visits(10)
    known = {"series": {"distance": -1.0}, "blocks": {"Intercept": 1.0, "distance": -1.0}}[name]
    priors = {f"corfn(residual: {key})": Normal(value, 0.01) for key, value in known.items()}
    priors["var(residual)"] = Known(1.5)
    model = mmmc.Model("y ~ 1", data, correlation=option(name), priors=priors)
    rows, y = model.cross_validate(folds=3, seed=1, draws=500, threads=1).rows, data["y"].to_numpy()
    for fold in range(3):
        held = (rows["fold"] == fold).to_numpy()
        mean, covariance = kriged(1.5 * correlations(name, data, list(known.values())), y, held)
        exact = stats.norm(mean, np.sqrt(np.diag(covariance)))
        np.testing.assert_allclose(rows["elpd"][held], exact.logpdf(y[held]), atol=0.05)
        found = rows[["lower", "median", "upper"]][held].T
        np.testing.assert_allclose(found, exact.ppf([[0.025], [0.5], [0.975]]), atol=0.12)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
def test_latent_residuals_give_the_ratios_of_orthant_probabilities():
    rng, rho = np.random.default_rng(1), 0.7
    pair, x = np.arange(24) // 2, rng.normal(0, 0.6, 24)
    y = x + np.sqrt(rho) * rng.normal(size=12)[pair] + np.sqrt(1 - rho) * rng.normal(size=24) > 0
    signs, other = 2.0 * y - 1, np.arange(24) ^ 1

    def chance(row, sign):
        """Of the row's outcome having this sign, given its partner's."""
        tie, ends = rho * sign * signs[other[row]], [sign * x[row], (signs * x)[other[row]]]
        return stats.multivariate_normal.cdf(ends, cov=[[1, tie], [tie, 1]]) / stats.norm.cdf(
            ends[1]
        )

    priors = {"x": Normal(1, 0.01), "corfn(residual: Intercept)": Normal(2 * np.arctanh(rho), 0.01)}
    options = {"link": "probit", "correlation": mmmc.Correlation("1", within="pair")}
    data = pd.DataFrame({"y": y * 1.0, "x": x, "pair": pair})
    model = mmmc.Model("y ~ 0 + x", data, "binomial", priors=priors, **options)
    exact, run = np.array([chance(row, signs[row]) for row in range(24)]), {"seed": 1, "threads": 1}
    fit = model.sample(draws=4000, chains=1, **run)
    np.testing.assert_allclose(np.exp(fit.loo(pointwise=True)["elpd_loo"]), exact, atol=0.04)
    assert mmmc.compare(fit, fit)["dic"].isna().all()
    with pytest.raises(mmmc.ModelError, match="there is no DIC"):
        fit.dic()
    labels = np.where(pair % 2 == np.arange(24) % 2, 0, 1 + pair // 6)
    rows = model.cross_validate(folds="loo", by=labels + 3 * (pair // 6), chains=1, **run).rows
    np.testing.assert_allclose(np.exp(rows["elpd"]), exact, atol=0.04)
    np.testing.assert_allclose(rows["mean"], [chance(row, 1) for row in range(24)], atol=0.04)


def test_the_interval_of_a_decay_keeps_its_sign():
    fit = mmmc.Model("y ~ x", visits(4, seed=7)[0], correlation=option("series")).maximize()
    rate, se, lower, upper = fit.summary(level=0.999).loc["corfn(residual: distance)"]
    assert rate + 3.29 * se > 0 > upper > rate > lower
    assert lower * upper == pytest.approx(rate**2)


def test_what_cannot_be_conditioned_is_named(tmp_path):
    data, _ = visits(10)
    fit = mmmc.Model("y ~ x", data, correlation=option("series")).maximize()
    fit.save(tmp_path / "fit")
    with pytest.raises(mmmc.ModelError, match="save the fit with rows=True"):
        mmmc.load(tmp_path / "fit").predict(data, **GIVEN)
    with pytest.raises(mmmc.ModelError, match="kind='observation'"):
        fit.predict(data, given_observed=True)
    with pytest.raises(mmmc.ModelError, match="no column 'time'"):
        fit.predict(data[["x", "child"]], **GIVEN)
    with pytest.warns(mmmc.ModelWarning, match="without their correlations.*'time'"):
        fit.predictive_draws(data[["x", "child"]])
