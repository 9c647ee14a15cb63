"""Which models are special cases of others, however they are written."""

import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.analysis.compare.nesting import Nesting, nesting
from mmmc_rs.priors import Known
from scipy import stats

INSIDE, EDGE, OUTSIDE = Nesting.INSIDE, Nesting.ON_BOUNDARY, Nesting.OUTSIDE


@pytest.fixture(scope="module")
def visits():
    """30 people seen five times, less a few visits, by 12 nurses."""
    rng = np.random.default_rng(3)
    g, t = np.divmod(np.arange(150), 5)
    h, other, x = *rng.integers(12, size=(2, 150)), rng.normal(size=150)
    y = x + rng.normal(size=30)[g] + rng.normal(size=150)
    data = pd.DataFrame({"y": y, "x": x, "g": g, "t": t, "h": h, "other": other})
    data = data.assign(y2=1e4 * (y + rng.normal(size=150)), z=rng.uniform(1, 3, 150), year=2000 + t)
    data = data.assign(f=rng.choice(list("abc"), 150), arm=g % 2, when=t + rng.uniform(0, 0.9, 150))
    data = data.assign(name=(g * 7 % 30).astype(str), before=(h - 1) % 12, after=(h + 1) % 12)
    data = data.assign(
        k=np.digitize(y, [-1, 1]), n=rng.poisson(3, 150), moved=g + (data.index == 0)
    )
    return data.drop([7, 18, 44, 45]).sample(frac=1, random_state=1)


def model(written, data):
    formula, options = (written, {}) if isinstance(written, str) else written
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mmmc.ModelWarning)
        return mmmc.Model(formula if "~" in formula else f"y ~ {formula}", data, **options)


def serial(formula="0 + distance", link="log", along="t", **options):
    return {"correlation": mmmc.Correlation(formula, along=along, within="g", link=link)} | options


def linear(formula):
    return {"variance": mmmc.Variance(formula, link="identity")}


def family(name, **options):
    return {"family": name} | options


LAGS = serial("0 + C(distance)", "atanh")
CAR = "(1 | car(h, neighbours=[before, after]))"
PAIRS = [
    # Means
    ("t", "C(t)", INSIDE),
    ("x * z", "z * x + f", INSIDE),
    ("year", "poly(t, 2)", INSIDE),
    ("poly(x, 2)", "bs(x, df=5)", INSIDE),
    ("I(x + z)", "x + z", INSIDE),
    ("I(f == 'a')", "0 + f", INSIDE),
    ("0 + x", "0 + center(x) + z", OUTSIDE),
    ("1", "0 + x + z", OUTSIDE),
    ("log(z)", "z + x", OUTSIDE),
    ("offset(log(z))", "x + offset(log(2 * z))", INSIDE),
    ("offset(2 * t)", "C(t)", INSIDE),
    ("1", "x + offset(z)", OUTSIDE),
    # Terms
    ("(1 | g)", "x + (1 | name)", INSIDE),
    ("(1 | g)", "x + (1 | moved)", OUTSIDE),
    ("(1 | g:f)", "(1 | f:g) + (1 | h)", EDGE),
    ("(1 | g)", "C(g)", OUTSIDE),
    ("(1 | g)", "(0 + f | g)", EDGE),
    ("(1 | g)", "(0 + f || g)", OUTSIDE),
    ("(1 | g:f)", "(0 + f || g)", INSIDE),
    ("(1 | g/f)", "(1 + f | g)", INSIDE),
    ("(1 | g) + (0 + x | g)", "(1 + x | g)", INSIDE),
    ("(1 + year | g)", "x + (1 + t | g)", INSIDE),
    ("(1 + t | g)", "x + (1 + year | g)", INSIDE),
    ("(1 | g)", "(1 + year | g)", EDGE),
    ("(1 + t || g)", "x + (1 + year || g)", OUTSIDE),
    ("(1 + t | h)", "(0 + C(t) | h)", EDGE),
    ("(0 + arm | g)", "(1 | g) + (0 + I(1 - arm) | g)", OUTSIDE),  # It needs a negative variance.
    ("(1 + t + year | g)", "x + (1 + t + year | g)", INSIDE),
    ("(1 | h)", "(1 | h) + (1 | g) + (0 + f | g)", EDGE),
    ("(1 | mm(h, other))", "x + (1 | mm(other, h))", INSIDE),
    ("(1 | h)", "x + (1 | mm(h, other, name=h))", OUTSIDE),
    ("(1 | h) + (1 | other)", "(1 | p | h) + (1 | p | other)", INSIDE),
    (CAR, f"(1 | h) + {CAR}", EDGE),
    ("(1 | h)", f"x + {CAR}", OUTSIDE),
    # Known variances
    (("(1 | g)", {"priors": {"var(g)": Known(0.5)}}), "(1 | name)", INSIDE),
    ("1", ("x + (1 | g)", {"priors": {"var(g)": Known(0.5)}}), OUTSIDE),
    ("1", ("x + z", {"priors": {"var(residual)": Known(2.0)}}), OUTSIDE),
    # Variance functions
    ("1", ("1", {"variance": "year"}), INSIDE),
    ("1", ("1", {"variance": "0 + x + z"}), OUTSIDE),
    (("1", {"variance": "t"}), ("1", linear("C(t)")), INSIDE),
    (("1", {"variance": "year"}), ("1", {"variance": "poly(t, 2)"}), INSIDE),
    (("1", {"variance": "z"}), ("1", linear("z + I(z**2)")), OUTSIDE),
    ("(1 + x | residual)", ("1", linear("x + I(x**2) + z")), INSIDE),
    ("1", "(1 + x | residual)", EDGE),
    ("(1 | g)", ("(1 | g)", {"variance": {"g": "arm"}}), INSIDE),
    ("1", ("(1 | g)", {"variance": {"g": "arm"}}), EDGE),
    ("(1 + t | g)", ("(1 + year | g)", {"variance": {"g": "arm"}}), INSIDE),
    # Correlations
    ("1", ("1", serial()), EDGE),
    ("(1 | g)", ("(1 | g)", serial(along="when")), EDGE),
    ("1", ("1", LAGS), INSIDE),
    ("(1 | g)", ("1", LAGS), INSIDE),
    ("(1 | h)", ("1", LAGS), OUTSIDE),
    (("1", serial()), ("1", LAGS), INSIDE),
    (("(1 | g)", serial()), ("1", LAGS), INSIDE),
    (("1", serial()), ("(1 | g)", serial()), EDGE),
    (("1", serial()), ("1", serial(variance="C(t)")), INSIDE),
    (("1", serial()), ("x", serial(along="when")), OUTSIDE),
    (("1", serial(along="when")), ("1", serial("distance", along="when")), INSIDE),
    (("1", serial(along="when")), ("1", serial("distance", "atanh", along="when")), OUTSIDE),
    ("(1 | g)", ("1", serial("distance", "logit")), INSIDE),
    ("1", ("1", serial("distance", "logit")), EDGE),
    (
        ("(1 + t | g)", serial(along="when")),
        ("(1 + year | g)", serial("distance", along="when")),
        INSIDE,
    ),
    ("(1 + t | g)", ("1", LAGS | {"variance": "C(t)"}), OUTSIDE),
    (
        "(1 | h)",
        ("(1 | h)", {"correlation": {"h": mmmc.Correlation("distance", along="h")}}),
        INSIDE,
    ),
    # Families
    ("mvbind(y, y2) ~ t + (1 || g)", "mvbind(y2, y) ~ C(t) + (1 | name)", INSIDE),
    ("mvbind(y, y2) ~ 1", "mvbind(y2, y) ~ (1 | g)", EDGE),
    ("mvbind(y, y2) ~ (1 | g)", "mvbind(y, y2) ~ x + (1 || g)", OUTSIDE),
    (("n ~ t", family("poisson")), ("n ~ C(t)", family("negbinomial")), EDGE),
    (("n ~ t", family("negbinomial")), ("n ~ C(t)", family("poisson")), OUTSIDE),
    (("k ~ x", family("ordinal")), ("k ~ x + (1 | g)", family("ordinal", levels=[2, 1, 0])), EDGE),
    (("k ~ 1", family("ordinal")), ("k ~ x", family("ordinal", levels=[1, 0, 2])), OUTSIDE),
    (("arm ~ x", family("binomial")), ("arm ~ x + z", family("ordinal")), INSIDE),
    (("arm ~ x", family("binomial")), ("arm ~ x + z", family("binomial", link="probit")), OUTSIDE),
]


@pytest.mark.parametrize("unit", [1, 1e3])
@pytest.mark.parametrize(("small", "large", "expected"), PAIRS)
def test_nesting_is_a_matter_of_means_and_covariances(visits, small, large, expected, unit):
    visits = visits.assign(y=visits.y * unit, x=visits.x / unit, when=visits.when * unit)
    assert nesting(model(small, visits)._problem, model(large, visits)._problem) is expected


@pytest.mark.parametrize(
    ("written", "changed"),
    [
        ("z", "z"),
        ("offset(z)", "z"),
        ("(1 | g)", "g"),
        ("(0 + z | g)", "z"),
        (("1", {"variance": "z"}), "z"),
        (("1", serial()), "t"),
    ],
)
def test_a_column_that_changed_between_fits_is_another_column(visits, tmp_path, written, changed):
    formula, options = (written, {}) if isinstance(written, str) else written
    other = visits.assign(
        **{changed: np.roll(visits[changed], 1) if changed != "t" else visits.t**2}
    )
    small = model(written, visits).maximize()
    large = model((f"x + {formula}", options), other).maximize()
    assert mmmc.compare(small, large)["test"].iloc[1] == "not nested"
    small.save(tmp_path / "small")
    with pytest.warns(mmmc.ModelWarning, match="rows=True"):
        assert mmmc.compare(mmmc.load(tmp_path / "small"), large)["p"].isna().all()


@pytest.mark.parametrize(
    ("small", "large", "rows", "dfs"),
    [
        ("t + (1 | g)", "C(t) + (1 | name)", True, [3]),
        ("x * z", "z * x + (1 | g)", False, [0, 1]),
        ("x + (1 | g)", ("x + (1 | g)", {"variance": "arm"}), False, [1]),
        ("x", ("x", serial()), False, [0, 1]),
    ],
)
def test_saved_fits_get_the_same_test(visits, tmp_path, small, large, rows, dfs):
    fits = [model(written, visits).maximize() for written in (small, large)]
    chi2 = 2 * (fits[1].loglik - fits[0].loglik)
    table = mmmc.compare(*fits)
    assert table.p.iloc[1] == pytest.approx(np.mean([df and stats.chi2.sf(chi2, df) for df in dfs]))
    for name, fit in enumerate(fits):
        fit.save(tmp_path / str(name), rows=rows)
    loaded = mmmc.compare(mmmc.load(tmp_path / "0"), mmmc.load(tmp_path / "1"))
    pd.testing.assert_frame_equal(loaded, table)


def test_a_larger_model_whose_variances_stand_in_for_each_other_still_nests(visits):
    small, large = (model(f"({effects} | g)", visits) for effects in ("1 + t", "0 + C(t)"))
    assert nesting(small._problem, large._problem) in (INSIDE, EDGE)


def test_two_spellings_of_one_model_are_called_that(visits):
    fits = [model(written, visits).maximize() for written in ("f + (1 | g)", "0 + f + (1 | name)")]
    assert mmmc.compare(*fits)["test"].iloc[1] == "the same model"


def test_restricted_fits_may_code_their_fixed_part_in_any_way_that_keeps_its_scale(visits):
    small, plain, recoded, scaled = (
        model(written, visits).maximize(reml=True)
        for written in (
            "f + t",
            "f + t + (1 | g)",
            "0 + f + year + (1 | g)",
            "f + scale(t) + (1 | g)",
        )
    )
    np.testing.assert_allclose(
        *(mmmc.compare(small, fit)["p"] for fit in (plain, recoded)), rtol=1e-4
    )
    with pytest.raises(mmmc.ModelError, match="different scales"):
        mmmc.compare(small, scaled)
