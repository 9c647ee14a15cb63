"""Gaussian ML and REML against dense algebra and published figures."""

import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats
from support import dense_x, dense_z, spec

TERMS = [
    "(1 | a) + (1 | b)",
    "(1 | a/b)",
    "(1 | a) + (1 | b) + (1 | a:b)",
    "(1 | b) + (1 | mm(a, c))",
    "(1 + x | a) + (1 | b)",
    "(1 + x || a)",
    "(1 + x + z | a)",
    "(1 + x | mm(a, c))",
]


def simulate(seed, rows=70, sds=None):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({g: rng.integers(0, n, rows) for g, n in dict(a=10, b=5, c=10).items()})
    data["x"], data["z"] = rng.normal(1, 2, rows), rng.normal(size=rows)
    sds = rng.choice([0, 0.3, 1.5], 3) if sds is None else sds
    a, b, slope = rng.normal(size=(3, 10)) * np.array(sds)[:, None]
    noise = rng.normal(size=rows)
    return data.assign(y=2 + a[data.a] + b[data.b] + (1 + slope[data.a]) * data.x + noise)


class Dense:
    """V = Σ θ·Vₖ over the variances and covariances, in the summary's order."""

    def __init__(self, model, reml):
        self.x, self.reml = dense_x(model._problem.design), reml
        self.y = spec(model)["family"]["response"]
        self.parts, self.cells = [], []
        for index, term in enumerate(spec(model)["terms"]):
            k = term["width"]
            z = dense_z(model, index).reshape(len(self.y), -1, k)
            cells = [(a, a) for a in range(k)]
            if term["covariance"]["within"]["correlated"]:
                cells += list(zip(*np.triu_indices(k, 1), strict=True))
            self.cells.append((k, cells))
            for a, b in cells:
                part = z[..., a] @ z[..., b].T
                self.parts.append(part if a == b else part + part.T)
        self.parts = np.array([*self.parts, np.eye(len(self.y))])
        self.cells.append((1, [(0, 0)]))

    def loglik(self, theta):
        root = np.linalg.cholesky(np.tensordot(theta, self.parts, 1))
        white = linalg.solve_triangular(root, np.column_stack([self.x, self.y]), lower=True)
        pivots = np.abs(np.diag(np.linalg.qr(white, mode="r")))
        value = len(self.y) * np.log(2 * np.pi) + 2 * np.log(np.diag(root)).sum() + pivots[-1] ** 2
        return -0.5 * (value + self.reml * np.log(pivots[:-1] ** 2 / (2 * np.pi)).sum())

    def from_roots(self, roots):
        theta, values = [], iter(roots)
        for k, cells in self.cells:
            root = np.zeros((k, k))
            for a, b in cells:
                root[b, a] = next(values)
            theta += [(root @ root.T)[cell] for cell in cells]
        return np.array(theta)

    def best(self):
        start = [float(a == b) for _, cells in self.cells for a, b in cells]
        return -optimize.minimize(lambda r: -self.loglik(self.from_roots(r)), start).fun

    def projections(self, theta):
        inverse = np.linalg.inv(np.tensordot(theta, self.parts, 1))
        fixed = np.linalg.inv(self.x.T @ inverse @ self.x)
        return inverse, fixed, inverse - inverse @ self.x @ fixed @ self.x.T @ inverse


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("terms", TERMS)
def test_the_maximum_is_that_of_the_dense_likelihood(terms, seed):
    model, reml = mmmc.Model(f"y ~ x + {terms}", simulate(seed)), bool(seed % 2)
    fit, dense = model.maximize(reml=reml), Dense(model, reml)
    assert fit.converged
    assert fit.loglik == pytest.approx(dense.loglik(fit.summary().estimate[2:]), abs=1e-4)
    assert fit.loglik > dense.best() - 1e-4


@pytest.mark.parametrize("reml", [False, True])
def test_standard_errors_and_effects_are_those_of_dense_algebra(reml):
    model = mmmc.Model("y ~ x + (1 + x | a) + (1 | b)", simulate(1, 150, [1, 1, 1]))
    fit, dense = model.maximize(reml=reml), Dense(model, reml)
    theta = fit.summary().estimate.to_numpy()[2:]
    inverse, fixed, projection = dense.projections(theta)
    products = (projection if reml else inverse) @ dense.parts
    expected = 0.5 * np.einsum("aij,bji->ab", products, products)
    np.testing.assert_allclose(fit.covariance.iloc[:2, :2], fixed, rtol=1e-7)
    se = np.sqrt(np.diag(np.linalg.inv(expected)))
    np.testing.assert_allclose(fit.summary().se[2:], se, rtol=2e-3)
    np.testing.assert_allclose(fit.summary().estimate[:2], fixed @ dense.x.T @ inverse @ dense.y)
    z, variance = dense_z(model, 1), theta[3]
    np.testing.assert_allclose(fit.effects("b")["mean"], variance * z.T @ projection @ dense.y)
    spread = variance - variance**2 * np.diag(z.T @ inverse @ z)
    np.testing.assert_allclose(fit.effects("b").sd, np.sqrt(spread))
    assert fit.aic == pytest.approx(14 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(7 * np.log(150) - 2 * fit.loglik)


@pytest.mark.parametrize(
    ("fixed", "printed"),
    [
        ("1", ["5.50 0.18", "1.12 0.20", "0.35 0.16", "8.1 0.2"]),
        ("I(vrq - 100)", ["5.98 0.07", "0.16 0.003", "0.27 0.06", "0.011 0.021", "4.25 0.10"]),
    ],
)
def test_fife_matches_rasbash_and_goldstein_to_their_last_digit(shared, fixed, printed):
    fit = mmmc.Model(f"attain ~ {fixed} + (1 | pid) + (1 | sid)", shared / "data/fife.csv")
    fit = fit.maximize()
    found = fit.summary()[["estimate", "se"]].to_numpy().ravel()
    for value, text in zip(found, " ".join(printed).split(), strict=True):
        assert value == pytest.approx(float(text), abs=10.0 ** -len(text.partition(".")[2]))
    assert fit._maximum.evaluations <= 10


def test_a_variance_at_zero_is_a_result():
    data = simulate(0)
    data["y"] -= 0.99 * data.groupby("a").y.transform("mean")
    fit = mmmc.Model("y ~ 1 + (1 | a)", data).maximize(profile=True)
    row = fit.summary().loc["var(a)"]
    assert fit.converged and fit.boundary == ["var(a)"] and not fit.warnings
    assert row.estimate == row.lower == 0 < row.upper and np.isnan(row.se)
    assert fit.loglik == pytest.approx(mmmc.Model("y ~ 1", data).maximize().loglik, abs=1e-6)
    assert "var(a) is zero" in repr(fit)
    assert not fit.effects("a")[["mean", "sd", "lower", "upper"]].any(axis=None)


def test_a_perfect_correlation_is_a_result():
    x, unit = np.tile([-1.0, -1, 1, 1], 8), np.repeat(np.arange(8), 4)
    y = (unit - 3.5) * (1 - 0.5 * x) + np.tile([1, -1], 16)
    fit = mmmc.Model("y ~ x + (1 + x | g)", {"y": y, "x": x, "g": unit}).maximize()
    first, second, covariance = fit.summary().estimate[2:5]
    assert fit.converged and fit.boundary == ["cov(g: Intercept, x)"]
    assert covariance / np.sqrt(first * second) == pytest.approx(-1, abs=1e-12)


def test_profile_limits_are_where_the_likelihood_has_fallen_enough():
    data, formula = simulate(2, sds=[1, 1, 0]), "y ~ x + (1 | a) + (1 | b)"
    fit = mmmc.Model(formula, data).maximize(profile=0.9)
    for name, row in fit.summary()[2:].iterrows():
        assert row.lower < row.estimate < row.upper
        for limit in (row.lower, row.upper):
            held = mmmc.Model(formula, data, priors={name: mmmc.priors.Known(limit)}).maximize()
            fall = 2 * (fit.loglik - held.loglik)
            assert fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.01)
    with pytest.raises(mmmc.ModelError, match="profile intervals at level"):
        fit.summary(level=0.5)


@pytest.mark.parametrize(
    "priors",
    ["diffuse", {"var(a)": mmmc.priors.UniformSD(5, 6), "x": mmmc.priors.Normal(9, 0.01)}],
)
def test_priors_change_nothing(priors):
    data, formula = simulate(3, sds=[1, 1, 1]), "y ~ x + (1 + x | a)"
    plain, other = (mmmc.Model(formula, data, priors=p).maximize() for p in (None, priors))
    pd.testing.assert_frame_equal(plain.summary(), other.summary())


def test_the_units_of_measurement_change_nothing():
    data, formula = simulate(3, sds=[1, 1, 1]), "y ~ x + (1 + x | a)"
    scaled = data.assign(y=1e6 * data.y + 1e9, x=data.x / 1e4)
    plain, other = (mmmc.Model(formula, d).maximize().summary() for d in (data, scaled))
    np.testing.assert_allclose(
        (other.estimate / other.se)[1:], (plain.estimate / plain.se)[1:], 1e-3
    )


def test_a_failure_to_converge_is_said(pupils):
    with pytest.warns(mmmc.ConvergenceWarning, match="did not converge"):
        fit = mmmc.Model("y ~ x + (1 + x | school)", pupils).maximize(iterations=1)
    assert not fit.converged and "NOT CONVERGED" in repr(fit)


def test_variances_that_cannot_be_told_apart_have_no_standard_errors(pupils):
    with pytest.warns(mmmc.ModelWarning):
        fit = mmmc.Model("y ~ x + (1 | school) + (1 | id)", pupils.assign(id=range(120))).maximize()
    assert list(fit.summary().query("se != se").index) == ["var(id)", "var(residual)"]


@pytest.mark.parametrize("reml", [False, True])
def test_the_iterative_solver_reports_its_real_error(reml):
    model = mmmc.Model("y ~ x + (1 | b) + (1 | mm(a, c))", simulate(5, sds=[1.5, 1, 0]))
    exact = model.maximize(reml=reml)
    fits = [model.maximize(reml=reml, solver="iterative", probes=64, seed=s) for s in range(40)]
    gaps = np.array(
        [[f.loglik - exact.loglik, *(f.summary() - exact.summary()).estimate[2:]] for f in fits]
    )
    errors = np.array([[f.loglik_mcse, *f.summary().mcse[2:]] for f in fits])
    ratios = np.sqrt((gaps**2).mean(axis=0) / (errors**2).mean(axis=0))
    assert ((ratios > 0.6) & (ratios < 1.5)).all()
    assert model.maximize(reml=reml, solver="iterative", probes=64, seed=0).loglik == fits[0].loglik


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reml": "yes"}, "True or False"),
        ({"solver": "driect"}, "Did you mean 'direct'"),
        ({"profile": 95}, "between 0 and 1"),
        ({"quadrature": 5}, "exact"),
    ],
)
def test_bad_options_are_refused(pupils, options, message):
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.Model("y ~ x + (1 | school)", pupils).maximize(**options)


@pytest.mark.parametrize("seed", range(10, 14))
@pytest.mark.parametrize("terms", ["(1 | a/b)", "(1 + x | a)"])
def test_profile_intervals_have_width_near_and_on_the_boundary(terms, seed):
    table = mmmc.Model(f"y ~ x + {terms}", simulate(seed)).maximize(profile=True).summary()
    variances = table.filter(like="var(", axis=0)
    assert ((variances.lower >= 0) & (variances.lower <= 0.9 * variances.estimate)).all()
    assert (variances.upper > 1.1 * variances.estimate).all()


@pytest.mark.parametrize(("rank", "seed"), [(0, 5), (1, 4), (1, 8), (2, 4)])
def test_nearly_singular_matrices_take_few_evaluations(rank, seed):
    rng = np.random.default_rng([rank, seed])
    a, x = np.arange(90) % 15, np.column_stack([np.ones(90), rng.normal(size=(90, 3))])
    effects = rng.normal(size=(15, rank)) @ rng.normal(size=(rank, 4))
    y = (x * effects[a]).sum(axis=1) + rng.normal(size=90)
    data = {"y": y, "a": a, "x": x[:, 1], "z": x[:, 2], "w": x[:, 3]}
    model = mmmc.Model("y ~ x + (1 + x + z + w | a)", data)
    fit = model.maximize()
    assert fit.converged and fit.boundary and fit._maximum.evaluations < 30
    dense = Dense(model, False)
    assert fit.loglik == pytest.approx(dense.best(), abs=1e-3)
    assert fit.loglik == pytest.approx(dense.loglik(fit.summary()["estimate"][2:]), abs=1e-3)


@pytest.mark.parametrize(("effects", "by"), [("x", 2000), ("x + z", 2000), ("x", 1e6)])
def test_an_uncentred_slope_has_the_same_maximum(effects, by):
    data, formula = simulate(3, 300, [1.5, 1, 1]), f"y ~ x + z + (1 + {effects} | a) + (1 | b)"
    models = (mmmc.Model(formula, data.assign(x=data.x + shift)) for shift in (0, by))
    with warnings.catch_warnings(action="ignore", category=mmmc.ModelWarning):
        near, far = (model.maximize(profile=effects == "x") for model in models)
    assert far.converged and far.loglik == pytest.approx(near.loglik, abs=1e-4)
    assert not far._maximum.unidentified
    np.testing.assert_allclose(far.fitted(), near.fitted(), atol=1e-3)
    slope, both = near.summary()["estimate"][["var(a: x)", "cov(a: Intercept, x)"]]
    assert far.summary()["estimate"]["cov(a: Intercept, x)"] == pytest.approx(
        both - by * slope, 1e-3
    )
    np.testing.assert_allclose(*(fit.summary().loc["var(a: x)"] for fit in (near, far)), rtol=5e-3)
    slopes = (fit.effects("a").xs("x", level="effect") for fit in (near, far))
    np.testing.assert_allclose(*slopes, atol=1e-3)


def test_three_effects_of_rank_one_are_a_result():
    model = mmmc.Model("y ~ x + (1 + x + z | a)", simulate(12, rows=40))
    fit = model.maximize()
    assert fit.converged and len(fit.boundary) == 3
    assert fit.loglik == pytest.approx(Dense(model, False).best(), abs=1e-3)


def test_a_log_linear_variance_has_standard_errors_from_the_observed_information(pupils):
    fit = mmmc.Model("y ~ 1 + (1 | school)", pupils, variance="x").maximize()
    table, y, x = fit.summary()[1:], pupils.y.to_numpy(), pupils.x.to_numpy()
    same = pupils.school.to_numpy() == pupils.school.to_numpy()[:, None]

    def loglik(p):
        w = np.linalg.inv(p[0] * same + np.diag(np.exp(p[1] + p[2] * x)))
        r = y - w.sum(axis=0) @ y / w.sum()
        return (np.linalg.slogdet(w)[1] - r @ w @ r) / 2

    top, steps = table["estimate"].to_numpy(), 1e-4 * np.eye(3)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * loglik(top + s * a + t * b) for s, t in signs) / 4e-8 for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(table["se"], np.sqrt(-np.diag(np.linalg.inv(hessian))), rtol=2e-3)
