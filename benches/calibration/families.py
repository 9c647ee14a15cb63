"""A design for each response family and link beyond those in `designs`."""

import itertools
from functools import partial
from typing import Any

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
from mmmc_rs import priors
from numpy.random import Generator
from scipy import special, stats

from calibration.designs import PRIORS, TERMS, half_t, linear_predictor
from calibration.harness import Replicate, Truth

LEVELS = ["a", "b", "c", "d"]
SLOPES = {name: prior for name, prior in PRIORS.items() if name != "Intercept"}


def binomial(rng: Generator, link: str) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    chance = special.ndtr(eta) if link == "probit" else -np.expm1(-np.exp(eta))
    table["n"] = rng.integers(1, 4, len(table))
    table["y"] = rng.binomial(table["n"], chance)
    model = mmmc.Model(f"y | trials(n) ~ {TERMS}", table, "binomial", link=link, priors=PRIORS)
    return model, truth


def negbinomial(rng: Generator) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    variance = half_t(rng, 8, 0.6) ** 2
    table["y"] = rng.poisson(np.exp(eta + 1.5) * rng.gamma(1 / variance, variance, len(eta)))
    chosen = PRIORS | {"var(overdispersion)": priors.HalfT(8, 0.6)}
    model = mmmc.Model(
        f"y ~ offset(o) + {TERMS}", table.assign(o=1.5), "negbinomial", priors=chosen
    )
    return model, truth | {"var(overdispersion)": variance}


def gamma(rng: Generator) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    shape = rng.gamma(4, 1 / 2)
    table["y"] = rng.gamma(shape, np.exp(eta) / shape)
    chosen = PRIORS | {"1/shape": priors.InverseGamma(4, 2)}
    return mmmc.Model(f"y ~ {TERMS}", table, "gamma", priors=chosen), truth | {"shape": shape}


def ordinal(rng: Generator, link: str, correlated: bool = False) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    eta -= truth.pop("Intercept")
    cuts, chosen = np.sort(rng.normal(0.4, 1, 3)), SLOPES | {"cut": priors.Normal(0.4, 1)}
    truth |= {
        f"cut({a}|{b})": c for (a, b), c in zip(itertools.pairwise(LEVELS), cuts, strict=True)
    }
    noise, options = (rng.logistic if link == "logit" else rng.normal)(size=len(eta)), {}
    if correlated:
        noise, options = _series(rng, table, truth, chosen)
    table["y"] = np.array(LEVELS)[np.searchsorted(cuts, eta + noise)]
    options |= {"link": link, "levels": LEVELS, "priors": chosen}
    return mmmc.Model(f"y ~ {TERMS}", table, "ordinal", **options), truth


def correlated_binary(rng: Generator) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    noise, options = _series(rng, table, truth, chosen := dict(PRIORS))
    table["y"] = eta + noise > 0
    model = mmmc.Model(f"y ~ {TERMS}", table, "binomial", link="probit", priors=chosen, **options)
    return model, truth


def _series(
    rng: Generator, table: pd.DataFrame, truth: Truth, chosen: dict[str, Any]
) -> tuple[np.ndarray, dict[str, Any]]:
    """Residuals in series of five, whose correlation falls with the time between them."""
    name, times = "corfn(residual: distance)", np.arange(5)
    chosen[name] = priors.Normal(-0.5, 0.3)
    truth[name] = stats.truncnorm.rvs(-np.inf, 0.5 / 0.3, -0.5, 0.3, random_state=rng)
    table["series"], table["time"] = np.divmod(np.arange(len(table)), 5)
    matrix = np.exp(truth[name] * abs(times[:, None] - times))
    option = mmmc.Correlation("0 + distance", along="time", within="series", link="log")
    noise = rng.multivariate_normal(np.zeros(5), matrix, len(table) // 5).ravel()
    return noise, {"correlation": {"residual": option}}


def censored(rng: Generator) -> Replicate:
    table, eta, truth = linear_predictor(rng)
    sd = half_t(rng, 8, 0.7)
    y, rounded = rng.normal(eta, sd), np.arange(len(eta)) % 3 == 0
    table["kind"] = np.select([y < -1, y > 2, rounded], ["left", "right", "interval"], "none")
    table["y"] = np.where(rounded, np.floor(y), y).clip(-1, 2)
    chosen = PRIORS | {"var(residual)": priors.HalfT(8, 0.7)}
    model = mmmc.Model(f"y | cens(kind, y + 1) ~ {TERMS}", table, priors=chosen)
    return model, truth | {"var(residual)": sd**2}


def stacked(rng: Generator, family: str) -> Replicate:
    """Two linear predictors, whose effects are correlated in a crossed and a membership term."""
    table, truth, chosen = linear_predictor(rng)[0], {}, {}

    def effects(term: str, count: int) -> np.ndarray:
        chosen[f"cov({term})"] = priors.InverseWishart(6, [[1.5, 0.6], [0.6, 1]])
        matrix = stats.invwishart.rvs(6, [[1.5, 0.6], [0.6, 1]], random_state=rng)
        names = [f"var({term}: b)", f"cov({term}: b, c)", f"var({term}: c)"]
        truth.update(zip(names, matrix[np.triu_indices(2)], strict=True))
        return rng.multivariate_normal([0, 0], matrix, count)

    beta, by_area, by_nurse = rng.normal(0.2, 0.5, (2, 2)), effects("area", 7), effects("nurse", 8)
    for (one, column), value in zip(
        itertools.product("bc", ["Intercept", "x"]), beta.flat, strict=True
    ):
        chosen[f"{one}: {column}"], truth[f"{one}: {column}"] = priors.Normal(0.2, 0.5), value
    truth["area", (2, "c")] = by_area[1, 1]
    eta = beta[:, 0] + np.outer(table["x"], beta[:, 1]) + by_area[table["area"] - 1]
    eta += sum(table[[f"w{k}"]].to_numpy() * by_nurse[table[f"nurse{k}"] - 1] for k in (1, 2))
    if family == "gaussian":
        y = pd.DataFrame(eta + effects("residual", len(eta)))
        table[["b", "c"]], left = y.mask(rng.random(y.shape) < 0.25), "mvbind(b, c)"
    else:
        chances = special.softmax(np.pad(eta, [(0, 0), (1, 0)]), axis=1)
        table[["a", "b", "c"]], left = rng.multinomial(2, chances), "cbind(a, b, c)"
    terms = TERMS.removesuffix(" + (1 + x | school)")
    return mmmc.Model(f"{left} ~ {terms}", table, family, priors=chosen), truth


DESIGNS = {
    "probit": partial(binomial, link="probit"),
    "cloglog": partial(binomial, link="cloglog"),
    "negbinomial": negbinomial,
    "gamma": gamma,
    "ordinal logit": partial(ordinal, link="logit"),
    "ordinal probit": partial(ordinal, link="probit"),
    "correlated binary": correlated_binary,
    "correlated ordinal": partial(ordinal, link="probit", correlated=True),
    "censored": censored,
    "multinomial": partial(stacked, family="multinomial"),
    "mvbind": partial(stacked, family="gaussian"),
}
