"""An estimate's predictions against dense algebra."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.fit.ml import normal
from scipy import linalg, optimize, special, stats
from support import dense_x, dense_z

pytestmark = pytest.mark.filterwarnings("ignore:Most units")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    a, b, c = rng.integers(8, size=(3, 400))
    x, (first, second, slope) = rng.normal(10, 1, 400), rng.normal(size=(3, 8))
    cell = rng.normal(size=(8, 8))[a, b]
    eta = first[a] + second[b] + (second[b] + second[c] + cell) / 2 + slope[a] * (x - 10) / 2
    columns = {"a": a, "b": b, "c": c, "x": x, "y": eta + rng.normal(size=400)}
    columns["count"] = rng.poisson(np.exp(eta / 2))
    return pd.DataFrame(columns | {"grade": np.digitize(columns["y"], [-1, 0, 2.5])})


def covariance(fit, term):
    values = fit.summary()["estimate"]
    if f"var({term}: x)" not in values:
        return np.array([[values[f"var({term})"]]])
    both = values[f"cov({term}: Intercept, x)"]
    return np.array([[values[f"var({term})"], both], [both, values[f"var({term}: x)"]]])


def dense(model, fit):
    """X, Z and the covariance of the effects."""
    terms = model._problem.design.terms
    z = np.hstack([dense_z(model, at) for at in range(len(terms))])
    blocks = [np.kron(np.eye(len(t.units)), covariance(fit, t.name)) for t in terms]
    return dense_x(model._problem.design), z, linalg.block_diag(*blocks)


def prediction_errors(x, z, prior, residual):
    """The covariance of the errors in Xβ + Zu, which is R − RPR."""
    inverse = np.linalg.inv(z @ prior @ z.T + residual * np.eye(len(x)))
    projection = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    return residual * np.eye(len(x)) - residual**2 * projection


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("(1 + x | a)", {}),
        ("(1 | a/b)", {"reml": True}),
        ("(1 + x | a) + (1 | mm(b, c))", {}),
        ("(1 | a) + (1 | b)", {"solver": "iterative"}),
    ],
)
def test_fitted_rows_have_the_errors_of_the_mixed_model_equations(data, terms, options, tmp_path):
    model = mmmc.Model(f"y ~ x + {terms}", data)
    fit = model.maximize(**options)
    exact = prediction_errors(*dense(model, fit), fit.summary()["estimate"]["var(residual)"])
    table, sd = fit.predict(), np.sqrt(np.diag(exact))
    np.testing.assert_allclose(table["sd"], sd, rtol=1e-4)
    np.testing.assert_allclose(table["upper"] - table["mean"], 1.96 * sd, rtol=0.1)
    _, z, prior = dense(model, fit)
    given = np.linalg.inv(
        z.T @ z / fit.summary()["estimate"]["var(residual)"] + np.linalg.inv(prior)
    )
    if "solver" not in options:
        np.testing.assert_allclose(fit._maximum.effect_sd, np.sqrt(np.diag(given)), rtol=1e-6)
    joint = np.cov(fit.predictive_draws(data[:50], kind="linear").T)
    np.testing.assert_allclose(joint, exact[:50, :50], atol=1e-5)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(mmmc.load(tmp_path / "fit").predict(data), table)


def test_spatial_effects_are_drawn_as_the_user_sees_them(data):
    edges = pd.DataFrame({"from": range(7), "to": range(1, 8)})
    model = mmmc.Model("y ~ x + (1 | car(a))", data, neighbours={"a": edges})
    fit, steps = model.maximize(), np.diff(np.eye(8), axis=0)
    values = fit.summary()["estimate"]
    prior = values["var(a_car)"] * np.linalg.pinv(steps.T @ steps)
    x, z = dense_x(model._problem.design), np.eye(8)[data["a"]]
    exact = prediction_errors(x, z, prior, values["var(residual)"])
    np.testing.assert_allclose(fit.predict()["sd"], np.sqrt(np.diag(exact)), rtol=1e-4)


def test_a_predictor_far_from_zero_changes_nothing(data):
    near, far = (mmmc.Model("y ~ x + (1 | a)", data.assign(x=data.x + by)) for by in (0, 2e9))
    np.testing.assert_allclose(
        far.maximize().predict()["sd"], near.maximize().predict()["sd"], 1e-4
    )


def test_modes_follow_the_coefficients_of_a_count(data):
    model = mmmc.Model("count ~ x + (1 | a) + (1 | b)", data, "poisson")
    fit = model.maximize()
    (x, z, prior), weights = dense(model, fit), fit.fitted().to_numpy()[:, None]
    spread = np.linalg.inv(z.T @ (weights * z) + np.linalg.inv(prior))
    slopes = x - z @ spread @ z.T @ (weights * x)
    exact = z @ spread @ z.T + slopes @ fit.covariance.to_numpy()[:2, :2] @ slopes.T
    np.testing.assert_allclose(fit.predict(kind="linear")["sd"], np.sqrt(np.diag(exact)), 1e-4)


def test_modes_follow_the_cut_points(data):
    fit = mmmc.Model("grade ~ (1 | a)", data, "ordinal").maximize()
    values, grades = fit.summary()["estimate"], data.loc[data["a"] == 0, "grade"].to_numpy()
    cuts = values.index[values.index.str.startswith("cut(")]

    def mode(points):
        ends = np.r_[-np.inf, points, np.inf][[grades, grades + 1]]

        def loss(u):
            return (
                u**2 / (2 * values["var(a)"])
                - np.log(np.diff(special.expit(ends - u), axis=0)).sum()
            )

        return optimize.minimize_scalar(loss, tol=1e-12).x

    at = values[cuts].to_numpy()
    slopes = np.array([mode(at + step) - mode(at - step) for step in 1e-3 * np.eye(3)]) / 2e-3
    draws = fit._fit.draws()
    found = np.cov(draws.kept[:, 0], draws.stacked(cuts))[0, 1:]
    np.testing.assert_allclose(found, slopes @ fit.covariance.loc[cuts, cuts], rtol=1e-3)


def test_ranks_use_the_joint_errors(data):
    model = mmmc.Model("y ~ x + (1 | a)", data.assign(y=data["y"] / 4 + np.cos(np.arange(400))))
    fit = model.maximize()
    (x, z, prior), residual = dense(model, fit), fit.summary()["estimate"]["var(residual)"]
    both = np.hstack([z, x])
    penalty = linalg.block_diag(np.linalg.inv(prior), np.zeros((2, 2)))
    joint, mean = (
        np.linalg.inv(both.T @ both / residual + penalty)[:8, :8],
        fit.effects("a")["mean"],
    )
    gaps = np.add.outer(np.diag(joint), np.diag(joint)) - 2 * joint + np.eye(8)
    above = stats.norm.cdf(np.subtract.outer(*[mean.to_numpy()] * 2) / np.sqrt(gaps))
    np.testing.assert_allclose(fit.ranks("a")["mean"], 0.5 + above.sum(axis=1), atol=0.1)


def test_without_a_factor_units_are_independent_given_the_coefficients(data, monkeypatch):
    solved, calls = normal._solved, []

    def refuse_once(precision, noise):
        calls.append(precision)
        with monkeypatch.context() as patch:
            patch.setattr(normal, "_MOST_FLOPS", 1e9 * (len(calls) > 1))
            return solved(precision, noise)

    monkeypatch.setattr(normal, "_solved", refuse_once)
    model = mmmc.Model("y ~ 0 + (1 + x | a) + (1 | b)", data)
    fit = model.maximize()
    with pytest.warns(mmmc.ModelWarning, match="too thoroughly"):
        table = fit.predict(effects="b")
    np.testing.assert_allclose(table["sd"], fit.effects("b")["sd"][data["b"]], rtol=1e-3)
    assert len(calls[1]["values"]) == 8 * 3 + 8
