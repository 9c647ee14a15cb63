"""Generates small designs on which a search for the maximum can go wrong.

Each draws its own faults: unequal groups, few units, a predictor that stands in for a group's
effect, skewed slopes, heavy tails, and variances that are zero or vast.
"""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
from scipy import special

# Each structure's random terms, as (effects, classifications of which a row is a member).
STRUCTURES = {
    "intercept": [("1", "a")],
    "crossed": [("1", "a"), ("1", "b")],
    "nested": [("1", "a"), ("1", "n")],
    "three terms": [("1", "a"), ("1", "b"), ("1", "n")],
    "slope": [("1 + x", "a")],
    "uncorrelated slope": [("1", "a"), ("0 + x", "a")],
    "crossed slope": [("1 + x", "a"), ("1", "b")],
    "two slopes": [("1 + x + z", "a")],
    "membership": [("1", "ac")],
    "crossed membership": [("1", "ac"), ("1", "b")],
    "membership slope": [("1 + x", "ac")],
}
SINGLE = [name for name in STRUCTURES if "membership" not in name]
MULTIPLE = [name for name in STRUCTURES if "membership" in name]
SIMPLE = ["intercept", "crossed", "nested", "slope"]
INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
}


@dataclass(frozen=True)
class Kind:
    """A response, the structures that it is given, its reference, and the number of designs."""

    response: str
    structures: list[str]
    reference: str
    count: int


KINDS = {
    "Gaussian": Kind("gaussian", SINGLE, "lme4", 1200),
    "Binomial": Kind("binomial", SIMPLE, "glmmTMB", 200),
    "Poisson": Kind("poisson", SIMPLE, "glmmTMB", 160),
    "Negative binomial": Kind("negbinomial", SIMPLE, "glmmTMB", 120),
    "Ordinal": Kind("ordinal", SIMPLE, "ordinal", 100),
    "Gaussian, many starts": Kind("gaussian", SINGLE, "dense", 120),
    "Gaussian, multiple membership": Kind("gaussian", MULTIPLE, "dense", 150),
    "Poisson, multiple membership": Kind("poisson", MULTIPLE[:2], "dense", 30),
    "Binomial, multiple membership": Kind("binomial", MULTIPLE[:2], "dense", 30),
    "Censored": Kind("censored", SIMPLE[:2], "dense", 40),
    "Two responses": Kind("two", SIMPLE[:1], "dense", 30),
    "Log-linear variance": Kind("log-linear", SIMPLE[:2], "dense", 40),
    "Autocorrelation": Kind("series", SIMPLE[:2], "dense", 40),
}


@dataclass
class Design:
    """A model, both as mmmc-rs takes it and as dense matrices.

    `terms` are rows × units × effects. `residual` gives a Gaussian response's covariance matrix
    from `residuals` unbounded parameters, of which zeros are plausible.
    """

    formula: str
    data: pd.DataFrame
    y: np.ndarray
    x: np.ndarray
    terms: list[np.ndarray]
    family: str = "gaussian"
    link: str | None = None
    reml: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    residual: Callable[[np.ndarray], np.ndarray] | None = None
    residuals: int = 0

    def model(self) -> mmmc.Model:
        with warnings.catch_warnings(action="ignore"):
            return mmmc.Model(self.formula, self.data, self.family, link=self.link, **self.options)

    def fit(self) -> mmmc.Estimate:
        with warnings.catch_warnings(action="ignore"):
            return self.model().maximize(reml=self.reml)


def generate(name: str, seed: int) -> Design:
    """One design of a kind."""
    kind, rng = KINDS[name], np.random.default_rng([zlib.crc32(name.encode()), seed])
    structure = STRUCTURES[kind.structures[seed % len(kind.structures)]]
    data, trait = _layout(rng, least=6 + 8 * sum(len(e.split("+")) for e, _ in structure))
    counted = kind.response in ("binomial", "poisson", "negbinomial", "ordinal")
    sds = [0, 0.3, 0.7, 1.5] if counted else [0, 0.3, 1, 3, 10]
    terms = [_term(data, effects, members) for effects, members in structure]
    eta = 0.3 * data.z.to_numpy()
    for at, z in enumerate(terms):
        effects = _noise(rng, z.shape[1:])
        if at == 0:
            effects[:, 0] = trait + 0.05 * effects[:, 0]
        spreads = rng.choice(sds, z.shape[2]) / np.sqrt((z.sum(axis=1) ** 2).mean(axis=0))
        eta = eta + np.einsum("ruk,uk->r", z, effects * spreads)
    groups = [m if len(m) == 1 else f"mm({', '.join(m)})" for _, m in structure]
    random = " + ".join(f"({e} | {group})" for (e, _), group in zip(structure, groups, strict=True))
    x = np.column_stack([np.ones(len(data)), data.x, data.z])
    design = Design(f"y ~ x + z + {random}", data, eta, x, terms)
    if counted:
        _count(design, kind.response, eta.clip(-5, 5), rng)
    else:
        _measure(design, kind.response, eta, rng)
    return design


def _noise(rng: np.random.Generator, shape: Any) -> np.ndarray:
    return rng.standard_t(3, shape) if rng.random() < 0.4 else rng.normal(size=shape)


def _layout(rng: np.random.Generator, least: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The classifications and predictors, and a trait of each unit of the first classification."""
    sizes = np.zeros(0, int)
    while not least <= sizes.sum() <= 130 or (sizes > 2).sum() < 2:
        choices = [[4], [6], [2, 3, 5, 8], [1, 2, 3, 30], [1, 1, 2, 12]][rng.integers(5)]
        sizes = rng.choice(choices, rng.choice([4, 5, 6, 8, 12, 16, 24]))
    a = np.repeat(np.arange(len(sizes)), sizes)
    rows, trait = len(a), _noise(rng, len(sizes))
    others = rng.choice([3, 5, 9])
    # A second classification crosses the first freely, or follows it but for a few rows.
    b = np.where(rng.random(rows) < rng.choice([0.2, 1]), rng.integers(others, size=rows), a)
    predictors = [
        rng.normal(size=rows),
        trait[a] + rng.normal(0, rng.choice([0.1, 0.2, 0.5]), rows),
        trait[a] + rng.normal(0, 0.2, rows),
        rng.lognormal(0, 0.8, rows) * rng.lognormal(0, 1, len(sizes))[a] * (a >= len(sizes) // 3),
    ]
    time = np.arange(rows) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    columns = {
        "a": a,
        "b": pd.factorize(b % others)[0],
        "c": np.where(rng.random(rows) < 0.4, rng.integers(len(sizes), size=rows), a),
        "n": pd.factorize(2 * a + time % 2 * (sizes[a] > 2))[0],
        "time": time,
        "x": predictors[rng.integers(4)],
        "z": rng.normal(size=rows),
    }
    return pd.DataFrame(columns), trait


def _term(data: pd.DataFrame, effects: str, members: str) -> np.ndarray:
    units = np.eye(data[members[0]].max() + 1)
    weights = np.mean([units[data[member]] for member in members], axis=0)
    names = [name for name in effects.split(" + ") if name != "0"]
    values = np.column_stack([np.ones(len(data)) if n == "1" else data[n] for n in names])
    return weights[:, :, None] * values[:, None, :]


def _count(design: Design, family: str, eta: np.ndarray, rng: np.random.Generator) -> None:
    design.family = family
    if family == "binomial":
        design.link = str(rng.choice(["logit", "logit", "probit", "cloglog"]))
        trials = design.data["trials"] = int(rng.choice([1, 5, 40]))
        y = rng.binomial(trials, INVERSE_LINKS[design.link](eta))
        design.formula = design.formula.replace("y ~", "y | trials(trials) ~")
    elif family == "ordinal":
        design.link = str(rng.choice(["logit", "probit"]))
        latent = 2 * eta + rng.logistic(size=len(eta))
        y = np.searchsorted(np.quantile(latent, [0.2, 0.5, 0.75]), latent)
    else:
        shape = rng.choice([1, 5, 1e6]) if family == "negbinomial" else 1e6
        mean = rng.choice([1, 5, 40]) * np.exp(eta) * rng.gamma(shape, 1 / shape, len(eta))
        y = rng.poisson(mean)
    design.y = design.data["y"] = y


def _measure(design: Design, response: str, eta: np.ndarray, rng: np.random.Generator) -> None:
    data, rows = design.data, len(eta)
    noise, identity = _noise(rng, rows), np.eye(rows)
    design.reml = response != "censored" and bool(rng.integers(2))
    design.residual, design.residuals = lambda p: np.exp(2 * p[0]) * identity, 1
    if response == "log-linear":
        z = data.z.to_numpy()
        noise *= np.exp(rng.choice([0, 0.5, 1]) * z)
        design.options["variance"] = "z"
        design.residual, design.residuals = lambda p: np.diag(np.exp(2 * p[0] + p[1] * z)), 2
    if response == "series":
        a, time = data.a.to_numpy(), data.time.to_numpy()
        lags = np.where(a == a[:, None], abs(time - time[:, None]), np.inf)
        noise = np.linalg.cholesky(rng.choice([1e-9, 0.5, 0.9]) ** lags) @ noise
        decay = mmmc.Correlation("0 + distance", along="time", within="a", link="log")
        design.options["correlation"] = decay
        design.residual = lambda p: np.exp(2 * p[0]) * special.expit(p[1]) ** lags
        design.residuals = 2
    design.y = data["y"] = eta + noise
    if response == "censored":
        limit = np.quantile(design.y, rng.choice([0.6, 0.85]))
        data["above"] = design.y > limit
        design.y = data["y"] = np.minimum(design.y, limit)
        design.formula = design.formula.replace("y ~", "y | cens(above) ~")
        design.residual = None
    if response == "two":
        data["w"] = rng.choice([0, 1, -0.2]) * eta + rng.choice([0, 1]) * noise + _noise(rng, rows)
        design.formula = design.formula.replace("y ~", "mvbind(y, w) ~")
        design.y, design.x = np.concatenate([data.y, data.w]), np.kron(np.eye(2), design.x)
        design.terms = [np.kron(np.eye(2)[:, None, :], z) for z in design.terms]

        def both(p: np.ndarray) -> np.ndarray:
            root = np.array([[np.exp(p[0]), 0], [p[1], np.exp(p[2])]])
            return np.kron(root @ root.T, identity)

        design.residual, design.residuals = both, 3
