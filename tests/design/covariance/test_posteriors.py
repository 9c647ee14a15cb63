"""Each structure's posterior against quadrature, and its maximum against a dense likelihood."""

from dataclasses import dataclass
from functools import cache

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from design.covariance.dense_posterior import maximum, moments
from mmmc_rs import Correlation, Variance, priors
from scipy import linalg, special

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")

ROWS = 60
_rng = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "g": _rng.permutation(ROWS) % 12,
        "h": _rng.permutation(ROWS) % 5,
        "t": _rng.uniform(0, 30, ROWS),
        "s": _rng.uniform(0, 30, ROWS),
        "x": _rng.uniform(-1, 1, ROWS),
    }
).assign(size=lambda d: np.cos(d.g), girl=lambda d: d.x > 0)
# A triangle with a tail, a path of seven, and an island.
EDGES = pd.DataFrame([(0, 1), (1, 2), (0, 2), (2, 3), *((k, k + 1) for k in range(4, 10))])
PAIRS = pd.DataFrame({"a": [0, 1, 2, 5, 7], "b": [1, 2, 3, 6, 6], "near": [1, 0.5, 0.8, 1, 0.3]})

X, EYE = TABLE.x.to_numpy(), np.eye(ROWS)
Z, H = np.eye(12)[TABLE.g], np.eye(5)[TABLE.h]
SAME = Z @ Z.T
GAP, GAP_S = (np.abs(np.subtract.outer(*[TABLE[c].to_numpy()] * 2)) for c in "ts")
APART = np.abs(np.subtract.outer(np.arange(12), np.arange(12))) + np.eye(12)


def symmetric(first, second, values):
    matrix = np.zeros((12, 12))
    matrix[first, second] = matrix[second, first] = values
    return matrix


def unit_diagonal(matrix):
    return np.where(np.eye(len(matrix)), 1, matrix)


def scaled(variances, correlation):
    return np.sqrt(np.outer(variances, variances)) * correlation


def positive(variances):
    """A diagonal matrix that swamps any other term if a variance is negative."""
    return np.diag(np.where(variances > 0, variances, -1e6))


def valid(matrix):
    return matrix if np.linalg.eigvalsh(matrix)[0] > 0 else -1e6 * np.eye(len(matrix))


NEAR, BORDERS = symmetric(PAIRS.a, PAIRS.b, PAIRS.near), symmetric(EDGES[0], EDGES[1], 1)
CAR = linalg.pinvh(np.diag(BORDERS.sum(axis=1)) - BORDERS)


@dataclass
class Case:
    """Two free parameters, each with a truth and a prior. Any other variance is known."""

    terms: str
    options: dict
    free: dict
    covariance: object
    known: tuple = ()

    def data(self):
        covariance = self.covariance(*(truth for truth, _ in self.free.values()))
        return np.linalg.cholesky(covariance) @ np.random.default_rng(2).normal(size=ROWS)

    def model(self):
        chosen = {name: prior for name, (_, prior) in self.free.items()}
        chosen |= {f"var({name})": priors.Known(0.25) for name in self.known}
        table = TABLE.assign(y=self.data())
        return mmmc.Model(f"y ~ 0{self.terms}", table, priors=chosen, **self.options)


VARIANCE = (1.0, priors.InverseGamma(9, 8))
SLOPE = (0.5, priors.Normal(0.2, 0.4))
DECAY = (-0.1, priors.Normal(-0.1, 0.05))
SERIES = Correlation("0 + distance", along="t", within="g", link="log")
CASES = {
    "log-linear": Case(
        " + (1 | h)",
        {"variance": "x"},
        {"varfn(Intercept)": SLOPE, "varfn(x)": SLOPE},
        lambda a, b: np.diag(np.exp(a + b * X)) + 0.25 * H @ H.T,
        ("h",),
    ),
    "linear": Case(
        " + (1 | h)",
        {"variance": Variance("x", link="identity")},
        {"varfn(Intercept)": (1, priors.Normal(1, 0.3)), "varfn(x)": (-0.4, priors.Normal(0, 0.3))},
        lambda a, b: positive(a + b * X) + 0.25 * H @ H.T,
        ("h",),
    ),
    "linear by group": Case(
        "",
        {"variance": Variance("girl", link="identity")},
        {"varfn(Intercept)": (1, priors.Normal(1, 0.3)), "varfn(girl)": SLOPE},
        lambda a, b: positive(a + b * (X > 0)),
    ),
    "quadratic": Case(
        " + (1 + x || residual)",
        {},
        {"var(residual)": VARIANCE, "var(residual: x)": (3.0, VARIANCE[1])},
        lambda a, b: np.diag(a + b * X**2),
    ),
    "a term's variance": Case(
        " + (1 | g)",
        {"variance": {"g": "size"}},
        {"varfn(g: Intercept)": SLOPE, "varfn(g: size)": SLOPE},
        lambda a, b: np.exp(a + b * np.cos(np.arange(12))) * Z @ Z.T + 0.25 * EYE,
        ("residual",),
    ),
    "series, crossed": Case(
        " + (1 | h)",
        {"correlation": {"residual": SERIES}},
        {"var(residual)": VARIANCE, "corfn(residual: distance)": DECAY},
        lambda v, a: v * SAME * np.exp(a * GAP) + 0.25 * H @ H.T if a < 0 else -EYE,
        ("h",),
    ),
    "series with a variance function": Case(
        "",
        {"correlation": {"residual": SERIES}, "variance": "0 + x"},
        {"varfn(x)": SLOPE, "corfn(residual: distance)": DECAY},
        lambda b, a: scaled(np.exp(b * X), SAME * np.exp(a * GAP)),
    ),
    "two coordinates": Case(
        "",
        {"correlation": Correlation("0 + distance", along=["t", "s"], within="h", link="log")},
        {"var(residual)": VARIANCE, "corfn(residual: distance)": DECAY},
        lambda v, a: v * (H @ H.T) * np.exp(a * np.hypot(GAP, GAP_S)),
    ),
    "logit, two basis functions": Case(
        "",
        {"correlation": Correlation("I(distance / 30)", along="t", within="g", link="logit")},
        {"corfn(residual: Intercept)": SLOPE, "corfn(residual: I(distance / 30))": (-1, SLOPE[1])},
        lambda a, b: 0.25 * unit_diagonal(SAME * special.expit(a + b * GAP / 30)),
        ("residual",),
    ),
    "both levels": Case(
        " + (1 | g)",
        {
            "correlation": {
                "g": Correlation("0 + I(1 / distance)", along="g"),
                "residual": Correlation("1", within="h"),
            }
        },
        {"corfn(g: I(1 / distance))": SLOPE, "corfn(residual: Intercept)": SLOPE},
        lambda a, b: (
            0.25 * Z @ valid(unit_diagonal(np.tanh(a / APART / 2))) @ Z.T
            + 0.25 * valid(unit_diagonal(H @ H.T * np.tanh(b / 2)))
        ),
        ("g", "residual"),
    ),
    "pairs": Case(
        " + (1 | g)",
        {"correlation": {"g": Correlation("0 + near", pairs=PAIRS)}},
        {"var(g)": VARIANCE, "corfn(g: near)": SLOPE},
        lambda v, a: v * Z @ valid(unit_diagonal(np.tanh(a * NEAR / 2))) @ Z.T + 0.25 * EYE,
        ("residual",),
    ),
    "car": Case(
        " + (1 | car(g))",
        {"neighbours": {"g": EDGES}},
        {"var(g_car)": VARIANCE, "var(residual)": VARIANCE},
        lambda v, w: v * Z @ CAR @ Z.T + w * EYE,
    ),
}


def grid(prior):
    if isinstance(prior, priors.Normal):
        return prior.mean + prior.sd * np.linspace(-4.95, 5.05, 61)
    return np.geomspace(0.2, 12, 36)


def log_density(prior, value):
    if isinstance(prior, priors.Normal):
        return -(((value - prior.mean) / prior.sd) ** 2) / 2
    return -(prior.shape + 1) * np.log(value) - prior.scale / value


@cache
def quadrature(name):
    case = CASES[name]
    chosen = [prior for _, prior in case.free.values()]
    axes = [grid(prior) for prior in chosen]
    return moments(case.data(), case.covariance, axes, lambda *p: sum(map(log_density, chosen, p)))


@pytest.mark.parametrize("sampler", ["marginal", "blocked", "hmc"])
@pytest.mark.parametrize("name", CASES)
def test_posterior_matches_quadrature(name, sampler):
    means, sds = quadrature(name)
    posterior = CASES[name].model().sample(seed=1, threads=1, sampler=sampler)
    summary = posterior.summary().loc[list(CASES[name].free)]
    assert (abs(summary["mean"] - means) < 4 * summary["mcse"] + 0.01 * sds).all(), (summary, means)
    np.testing.assert_allclose(summary["sd"], sds, rtol=0.1)


def test_car_effects_match_their_closed_form_and_sum_to_zero_in_each_part():
    y = CASES["car"].data()
    known = {"var(g_car)": priors.Known(2), "var(residual)": priors.Known(1)}
    table = TABLE.assign(y=np.where(TABLE.g == 6, np.nan, y))
    model = mmmc.Model("y ~ 0 + (1 | car(g))", table, neighbours={"g": EDGES}, priors=known)
    effects = model.sample(seed=1, threads=1).effects("g_car")
    z, y = Z[TABLE.g != 6], y[TABLE.g != 6]
    gain = 2 * CAR @ z.T @ np.linalg.inv(2 * z @ CAR @ z.T + np.eye(len(y)))
    sds = np.sqrt(np.diag(2 * CAR - 2 * gain @ z @ CAR).clip(0))
    assert (abs(effects["mean"] - gain @ y) <= 4 * sds / np.sqrt(4000) + 1e-9).all()
    np.testing.assert_allclose(effects["sd"], sds, rtol=0.05, atol=1e-7)
    parts = effects["mean"].groupby(np.digitize(effects.index, [4, 11])).sum()
    np.testing.assert_allclose(parts, 0, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_maximum_matches_a_dense_likelihood(name):
    case = CASES[name]
    point, loglik = maximum(case.data(), case.covariance, [t for t, _ in case.free.values()])
    estimate = case.model().maximize()
    assert estimate.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(estimate.summary()["estimate"][list(case.free)], point, atol=5e-3)


def test_maximize_gives_car_effects_for_areas():
    y = CASES["car"].data()
    estimate = CASES["car"].model().maximize()
    spatial, residual = estimate.summary()["estimate"]
    gain = spatial * CAR @ Z.T @ np.linalg.inv(CASES["car"].covariance(spatial, residual))
    effects = estimate.effects("g_car")
    np.testing.assert_allclose(effects["mean"], gain @ y, atol=1e-7)
    np.testing.assert_allclose(
        effects["sd"] ** 2, spatial * np.diag(CAR - gain @ Z @ CAR), atol=1e-7
    )
