"""A fit that was saved, pickled or copied answers as the original does."""

import copy
import pickle
import subprocess
import sys
from decimal import Decimal

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from mmmc_rs.fit.saved.columns import index_from_state, index_to_state
from mmmc_rs.fit.storage import container
from pandas.testing import assert_frame_equal, assert_index_equal
from scipy import sparse

ROWS = 60
RUN = {"draws": 50, "warmup": 30, "chains": 2, "seed": 1, "threads": 1}


def table():
    rng = np.random.default_rng(2)
    g, x = np.arange(ROWS) // 5, rng.normal(size=ROWS)
    y = x + rng.normal(size=12)[g] + rng.normal(size=ROWS)
    a, b = rng.integers(1, 7, (2, ROWS))
    columns = {
        "y": y,
        "y2": np.where(np.arange(ROWS) % 7 == 3, np.nan, y + rng.normal(size=ROWS)),
        "x": x,
        "z": np.where(np.arange(ROWS) == 8, np.nan, rng.uniform(1, 4, ROWS)),
        "g": g,
        "t": np.arange(ROWS) % 5,
        "id": 10**17 + np.arange(ROWS),
        "long": pd.array([None if k == 2 else 10**17 + k % 4 for k in range(ROWS)], "Int64"),
        "flag": pd.array([None if k == 3 else k % 3 == 0 for k in range(ROWS)], "boolean"),
        "money": [Decimal(int(k)) / 4 for k in a],
        "mixed": [(7, "7", "007", 7.5)[k % 4] for k in range(ROWS)],
        "day": pd.Timestamp("2020-03-01", tz="Europe/London") + pd.to_timedelta(g, unit="D"),
        "sex": pd.Categorical(rng.choice(["f", "m"], ROWS), ["m", "unused", "f"]),
        "école": rng.choice(["Zoë", "=1+1", "007"], ROWS),
        "event": np.where(y > 0, "yes", "no"),
        "grade": pd.cut(y, [-np.inf, -1, 0.5, np.inf], labels=["low", "mid", "high"]),
        "count": rng.poisson(np.exp(y / 2)),
        "hits": rng.binomial(5, 0.4, ROWS),
        "n": 5,
        "c": (y > 1).astype(int),
        "a": a,
        "b": np.where(b > 4, np.nan, b),
        "wa": 2.0,
        "wb": np.where(b > 4, 0, 1.0),
        "before": (g + 11) % 12,
        "after": (g + 1) % 12,
        "text": [f"{one};{other}" for one, other in zip(a, b, strict=True)],
        "listed": [[int(one), int(other)] for one, other in zip(a, b, strict=True)],
    }
    data = pd.DataFrame(columns)
    data["arrow"] = pd.arrays.ArrowExtensionArray(pa.array(columns["listed"]))
    return data.set_axis(pd.Index([f"p{k % 50}" for k in range(ROWS)], name="person"))


DATA = table()
LINES = pd.DataFrame({"id": np.repeat(DATA["id"].to_numpy(), 2), "unit": list("uvwxy") * 24})
LINES = LINES.assign(weight=[1, 3] * ROWS, start="2020-01-01", end=["2020-02-01", None] * ROWS)
WINDOW = (pd.Timestamp("2020-01-10"), "day")
MEMBERSHIPS = {
    "long": mmmc.Membership.from_long(LINES, row="id"),
    "spells": mmmc.Membership.from_spells(LINES, row="id", window=WINDOW),
    "sparse": mmmc.Membership.from_sparse(
        sparse.csr_array(np.eye(6)[DATA["a"] - 1] + np.eye(6)[0])
    ),
}
SERIAL = mmmc.Correlation("0 + distance", along="t", within="g", link="log")
EXCHANGEABLE = mmmc.Correlation("1", within="g")
RING = pd.DataFrame({"from": range(13), "to": np.roll(range(13), 1)})
MODELS = {
    "transforms": ("y ~ poly(x, 2) + bs(z, df=4) + scale(t) + sex + I(2 * x) + (1 | g)", {}),
    "types": ("y ~ flag + money + C(mixed) + (1 | long) + (1 | day) + (1 | école)", {}),
    "no terms": ("log(z) ~ x + offset(center(t))", {}),
    "slopes": ("y ~ x + (1 + scale(x) | g) + (1 + x || a)", {}),
    "nested": ("y ~ x + (1 | école/sex)", {"priors": {"var(école)": mmmc.priors.Known(1)}}),
    "slots": ("y ~ mmc(x, t) + (1 + mmc(x, t) | mm(a, b, weights=[wa, wb]))", {}),
    "text": ('y ~ x + (1 | mm(text, sep=";"))', {}),
    "lists": ("y ~ x + (1 | mm(listed)) + (0 + x | mm(arrow))", {}),
    "roles": ("y ~ x + (1 | pair | g) + (1 | pair | a)", {}),
    **{
        name: ("y ~ z + (1 | nurse)", {"memberships": {"nurse": membership}})
        for name, membership in MEMBERSHIPS.items()
    },
    "variance": ("y ~ x + (1 | g)", {"variance": {"residual": "sex + scale(z)", "g": "after"}}),
    "level one": ("y ~ x + (1 | g) + (1 + x | residual)", {}),
    "serial": ("y ~ x", {"correlation": {"residual": SERIAL}}),
    "units": ("y ~ x + (1 | g)", {"correlation": {"g": mmmc.Correlation("1", within="n")}}),
    "car slots": ("y ~ x + (1 | car(g, neighbours=[before, after]))", {}),
    "car edges": ("y ~ x + (1 | car(g))", {"neighbours": {"g": RING}}),
    "censored": ("y | cens(c) ~ x + (1 | g)", {}),
    "mvbind": ("mvbind(y, y2) ~ x + (1 | g)", {}),
    "binary": ("event ~ x + (1 | g)", {"family": "binomial", "levels": ["yes", "no"]}),
    "trials": ("hits | trials(n) ~ x + (1 | g)", {"family": "binomial", "link": "cloglog"}),
    "latent": (
        "event ~ x + (1 | a)",
        {"family": "binomial", "link": "probit", "correlation": {"residual": EXCHANGEABLE}},
    ),
    "poisson": ("count ~ x + offset(log(z)) + (1 | g)", {"family": "poisson"}),
    "negbinomial": ("count ~ x + (1 | g)", {"family": "negbinomial"}),
    "ordinal": ("grade ~ x + (1 | g)", {"family": "ordinal", "link": "probit"}),
    "multinomial": ("grade ~ x + (1 | g)", {"family": "multinomial"}),
}


def build(name):
    formula, options = MODELS[name]
    return mmmc.Model(formula, DATA, **options)


def assert_same_answers(found, fit, memberships=None):
    assert type(found) is type(fit)
    assert repr(found) == repr(fit)
    assert_frame_equal(found.summary(), fit.summary(), check_exact=True)
    for term in fit._info.encoder.terms:
        name = term.grouping.name
        assert_frame_equal(found.effects(name), fit.effects(name), check_exact=True)
    # An area that is not on the map cannot be predicted; any other new unit is drawn.
    new = DATA if "car(" in repr(fit) else DATA.assign(g=DATA["g"].where(DATA["g"] > 0, 12))
    one, other = (own.predict(new, memberships=memberships) for own in (found, fit))
    assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_posterior_of_every_kind_comes_back(name, tmp_path):
    posterior, path = build(name).sample(**RUN), tmp_path / "fit.mmmc"
    posterior.save(path)
    assert_same_answers(mmmc.load(path), posterior, MODELS[name][1].get("memberships"))
    posterior.save(path, rows=True)
    mmmc.load(path).save(path, rows=True)
    found = mmmc.load(path)
    assert_frame_equal(found.draws, posterior.draws, check_exact=True)
    assert found.seed == 1
    assert_frame_equal(found.predict(), posterior.predict(), check_exact=True)
    np.testing.assert_array_equal(found.residuals(), posterior.residuals())
    np.testing.assert_equal(found._problem.spec, posterior._problem.spec)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("transforms", {"reml": True}),
        ("text", {"profile": 0.9}),
        ("variance", {}),
        ("mvbind", {}),
        ("binary", {"quadrature": 5}),
    ],
)
def test_an_estimate_comes_back(name, options, tmp_path):
    estimate = build(name).maximize(**options)
    estimate.save(tmp_path / "fit")
    found = mmmc.load(tmp_path / "fit")
    assert_same_answers(found, estimate)
    assert (found.loglik, found.bic) == (estimate.loglik, estimate.bic)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("name", ["slots", "spells", "serial"])
def test_models_and_results_survive_pickle_and_copy(name, clone, tmp_path):
    model, memberships = build(name), MODELS[name][1].get("memberships")
    posterior, estimate = model.sample(**RUN), model.maximize()
    assert_frame_equal(clone(model).sample(**RUN).draws, posterior.draws, check_exact=True)
    assert_same_answers(clone(estimate), estimate, memberships)
    posterior.save(tmp_path / "fit")
    for fit in (posterior, mmmc.load(tmp_path / "fit")):
        assert_same_answers(clone(fit), posterior, memberships)


@pytest.mark.parametrize("name", ["slots", "ordinal", "serial"])
def test_saved_rows_give_the_same_deviance(name, tmp_path):
    posterior = build(name).sample(**RUN)
    posterior.save(tmp_path / "fit", rows=True)
    pd.testing.assert_series_equal(mmmc.load(tmp_path / "fit").dic(), posterior.dic())


def test_a_fresh_process_predicts(tmp_path):
    posterior, new = build("transforms").sample(**RUN), DATA[["x", "z", "t", "sex", "g"]][:3]
    posterior.save(tmp_path / "fit")
    code = f"""
import mmmc_rs as mmmc
print(mmmc.load("fit").predict({new.to_dict("list")})["upper"].tolist())"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.strip() == str(posterior.predict(new)["upper"].tolist()), run.stderr


def test_the_rows_are_left_out_unless_asked_for(tmp_path):
    posterior, path = build("long").sample(**RUN), tmp_path / "fit"

    def traces():
        values = [*DATA["y"], *DATA["z"].dropna()]
        marks = [np.float64(v).tobytes() for v in values] + [repr(v).encode() for v in values]
        marks += [np.int64(v).tobytes() for v in DATA["id"]] + [b'"p17"']
        return sum(mark in path.read_bytes() for mark in marks)

    posterior.save(path)
    assert traces() == 0
    with pytest.raises(mmmc.ModelError, match="rows that were fitted"):
        mmmc.load(path).residuals()
    with pytest.raises(mmmc.ModelError, match="rows that were fitted"):
        mmmc.load(path).save(path, rows=True)
    posterior.save(path, rows=True)
    assert traces() >= 3 * ROWS


def test_latent_residuals_count_as_rows(tmp_path):
    build("latent").sample(**RUN).save(tmp_path / "fit")
    saved = container.read(tmp_path / "fit", "saved fit", 1).values["posterior"]
    assert {saved[key].shape[-1] for key in ("effect_mean", "effect_sd", "effect_draws")} == {6}


def test_a_fit_from_partitions_is_saved_but_has_no_rows(tmp_path):
    (tmp_path / "parts").mkdir()
    DATA[["y", "x", "g"]].to_parquet(tmp_path / "parts" / "0.parquet")
    estimate = mmmc.Model("y ~ scale(x) + (1 | g)", tmp_path / "parts").maximize()
    estimate.save(tmp_path / "fit")
    assert_same_answers(mmmc.load(tmp_path / "fit"), estimate)
    with pytest.raises(mmmc.ModelError, match="without rows=True"):
        estimate.save(tmp_path / "fit", rows=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([5, 5, 2]),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["k", None]),
        pd.DatetimeIndex(["2020-06-01", None], tz="Asia/Tokyo", name="day"),
        pd.CategoricalIndex(["b", "a"], ["b", "a"], ordered=True),
        pd.Index([(1, "a"), 2], tupleize_cols=False),
    ],
)
def test_an_index_keeps_its_labels(index):
    assert_index_equal(index_from_state(index_to_state(index)), index)
