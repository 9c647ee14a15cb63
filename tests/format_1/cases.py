"""The models whose fits and checkpoints are in files.zip, and the values that are recorded of them.

Between them they have every family, link, covariance structure and sampler that wrote format 1.
A checkpoint holds a hash of its data, so nothing here may change.
"""

import hashlib
import random
from dataclasses import dataclass, field
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
from mmmc_rs import Classic, Correlation, Variance, priors

ARCHIVE = Path(__file__).with_name("files.zip")
ROWS, DRAWS, WARMUP = 48, 12, 10


def table():
    """Python promises that `random()` never changes, and eighths are exact on any processor."""
    uniform, row = random.Random(1).random, np.arange(ROWS)

    def noise(count):
        return np.array([round(16 * sum(uniform() - 0.5 for _ in "abc")) / 8 for _ in range(count)])

    g, a, x = row // 6, row * 7 % 5, noise(ROWS)
    y = x / 2 + noise(8)[g] + noise(5)[a] + noise(ROWS)
    grade = np.digitize(y, np.sort(y)[[16, 32]])
    columns = {
        "y": y,
        "y2": np.where(row % 7 == 3, np.nan, y / 2 + noise(8)[g] + noise(ROWS)),
        "x": x,
        "t": row % 6,
        "id": row,
        "sex": np.where(noise(ROWS) > 0, "f", "m"),
        "g": g,
        "size": g % 2,
        "pair": g // 2,
        "before": (g + 7) % 8,
        "after": (g + 1) % 8,
        "a": a,
        "b": np.where(row % 4 == 0, np.nan, (a + 1 + row % 3) % 5),
        "wa": 3.0,
        "wb": np.where(row % 4 == 0, 0, 1.0),
        "event": np.where(y + noise(ROWS) > np.median(y), "yes", "no"),
        "hits": np.clip(np.floor(y - np.median(y) + 3), 0, 5),
        "n": 5,
        "count": np.floor((y - y.min()) ** 2 / 2),
        "grade": pd.Categorical.from_codes(grade, ["low", "mid", "high"], ordered=True),
        "kind": np.array([0, 0, 0, 1, 0, -1, 0, 2])[row % 8],
        "upper": y + 1,
    }
    return pd.DataFrame(columns).assign(misses=lambda rows: rows.n - rows.hits)


DATA = table()


@dataclass
class Case:
    """A model, the options of `sample` and of `maximize` (None if that refuses it), and the number
    of iterations after which its checkpoint was interrupted."""

    formula: str
    options: dict = field(default_factory=dict)
    run: dict = field(default_factory=dict)
    maximize: dict | None = field(default_factory=dict)
    stop: int = WARMUP + 5

    def model(self):
        return mmmc.Model(self.formula, DATA, **self.options)

    def sample(self, **more):
        run = {"draws": DRAWS, "warmup": WARMUP, "chains": 2, "seed": 1, "threads": 1}
        return self.model().sample(**run | self.run | more)

    def values(self, fit, rows):
        """What a user can read from a fit, as tables of numbers."""
        found = {"summary": fit.summary()}
        for term in fit._info.encoder.terms:
            found[f"effects of {term.grouping.name}"] = fit.effects(term.grouping.name)
        new = DATA.assign(x=DATA["x"] + 0.5)
        found["predictions"] = fit.predict(new, memberships=self.options.get("memberships"))[::8]
        if rows:
            found["fitted"] = pd.DataFrame(fit.fitted())[::4]
        if isinstance(fit, mmmc.Estimate):
            found["likelihood"] = pd.DataFrame({"loglik": [fit.loglik], "aic": [fit.aic]})
            found["covariance"] = fit.covariance
        else:
            found["draws"] = fit.draws[::5]
        return found


def pointwise(posterior):
    """Each row's log-likelihood, at the first draw and on average."""
    (found,) = posterior.to_arviz(log_likelihood=True).log_likelihood.data_vars.values()
    return pd.DataFrame({"first": found.values[0, 0], "mean": found.values.mean(axis=(0, 1))})


def arithmetic():
    """A hash that differs where NumPy rounds differently, as on another kind of processor."""
    x = np.sqrt(np.arange(1.0, 6 * ROWS + 1)).reshape(ROWS, 6) % 1 + 0.1
    results = np.exp(x), np.log(x), x.T @ x, x[:, 0] @ x[:, 1], *np.linalg.qr(x)
    return hashlib.sha256(b"".join(found.tobytes() for found in results)).hexdigest().encode()


def family(name, link=None, **more):
    return {"family": name, "link": link, **more}


CROSSED, NESTED = "y ~ x + sex + (1 | g) + (1 | a)", "y ~ x + (1 | g)"
SERIAL = Correlation("0 + distance", along="t", within="g", link="log")
RIVALS = pd.DataFrame({"one": [0, 1, 4, 6], "other": [1, 2, 5, 7], "overlap": [0.5, 0.25, 1, 0.5]})
EDGES = pd.DataFrame({"from": [0, 1, 2, 4, 5], "to": [1, 2, 3, 5, 6], "weight": [1, 2, 1, 1, 2]})
SHIFTS = pd.DataFrame({"id": np.repeat(range(ROWS), 2), "unit": list("uvwxyv") * 16})
PRIORS = {
    "x": priors.Normal(0, 2),
    "var(g)": priors.InverseGamma(2, 1),
    "var(a)": priors.Known(0.5),
}

CASES = {
    # Samplers
    "marginal": Case(CROSSED, run={"sampler": "marginal"}, maximize={"reml": True}),
    "blocked": Case(
        CROSSED, run={"sampler": "blocked"}, maximize={"solver": "iterative", "seed": 1}
    ),
    "hmc": Case(CROSSED, run={"sampler": "hmc"}, maximize={"profile": True}),
    "classic": Case(CROSSED, {"priors": PRIORS}, {"sampler": "classic"}),
    "classic-switches": Case(
        "count ~ x + (1 | g)",
        family("poisson"),
        {"sampler": Classic(centring="g", orthogonal=True, expansion=True)},
    ),
    "in-warm-up": Case(NESTED, run={"sampler": "hmc"}, stop=4),
    "thinned": Case(NESTED, {"priors": "diffuse"}, {"thin": 2, "keep": 300}),
    "until-ess": Case(NESTED, run={"until_ess": 1000, "max_draws": 20}, stop=WARMUP + DRAWS + 2),
    "no-terms": Case("y ~ poly(x, 2) + scale(t) + offset(size)"),
    # Terms
    "slopes": Case("y ~ x + (1 + x | g) + (1 + t || a)"),
    "wishart": Case(
        "y ~ x + (1 + x | g)", {"priors": {"cov(g)": priors.InverseWishart(4, np.eye(2))}}
    ),
    "nested": Case("y ~ x + (1 | pair/g)"),
    "slots": Case("y ~ x + (1 | mm(a, b, weights=[wa, wb]))"),
    "long": Case(
        "y ~ x + (1 | nurse)",
        {"memberships": {"nurse": mmmc.Membership.from_long(SHIFTS, row="id")}},
    ),
    "roles": Case("y ~ x + (1 | person | g) + (1 | person | a)"),
    # Variances and correlations
    "log-variance": Case(NESTED, {"variance": {"residual": "sex + t", "g": "size"}}),
    "linear-variance": Case(NESTED, {"variance": Variance("0 + sex", link="identity")}),
    "quadratic-variance": Case(f"{NESTED} + (1 + x | residual)"),
    "serial": Case(NESTED, {"correlation": {"residual": SERIAL}, "variance": "sex"}),
    "exchangeable": Case("y ~ x", {"correlation": {"residual": Correlation("1", within="g")}}),
    "blocks": Case(
        "y ~ x + (1 | a)",
        {"correlation": {"residual": Correlation("distance", along="t", within="g", link="logit")}},
    ),
    "pairs": Case(NESTED, {"correlation": {"g": Correlation("0 + overlap", pairs=RIVALS)}}),
    "car-slots": Case("y ~ x + (1 | car(g, neighbours=[before, after]))"),
    "car-edges": Case(
        "count ~ x + (1 | car(g)) + (1 | g)",
        family("poisson", neighbours={"g": pd.concat([EDGES, EDGES.tail(1).assign(to=7)])}),
    ),
    # Families
    "censored": Case("y | cens(kind, upper) ~ x + (1 | g)"),
    "mvbind": Case("mvbind(y, y2) ~ x + (1 | g)"),
    "logit": Case("event ~ x + (1 | g)", family("binomial"), maximize={"quadrature": 5}),
    "probit": Case("cbind(hits, misses) ~ x + (1 | g)", family("binomial", "probit")),
    "cloglog": Case("hits | trials(n) ~ x + (1 | g)", family("binomial", "cloglog")),
    "poisson": Case("count ~ x + offset(t / 8) + (1 | g) + (1 | a)", family("poisson")),
    "negbinomial": Case("count ~ x + (1 | g)", family("negbinomial")),
    "ordinal-logit": Case("grade ~ x + (1 | g)", family("ordinal")),
    "ordinal-probit": Case("grade ~ x + (1 | g)", family("ordinal", "probit")),
    "multinomial": Case("grade ~ x + (1 | g)", family("multinomial"), maximize=None),
    "competing": Case("grade | trials(n) ~ x + (1 || g)", family("multinomial"), maximize=None),
    "latent-binary": Case(
        "event ~ x + (1 | a)",
        family("binomial", "probit", correlation={"residual": SERIAL}),
        maximize=None,
    ),
    "latent-ordinal": Case(
        "grade ~ x",
        family("ordinal", "probit", correlation={"residual": Correlation("1", within="g")}),
        maximize=None,
    ),
}
