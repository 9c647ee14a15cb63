"""Fixed and random columns, against formulaic and by hand."""

import formulaic
import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mmmc_rs.data.sources import load_table
from mmmc_rs.design.fixed.columns import ColumnEncoder
from mmmc_rs.formula import parse_right_side
from support import assert_same_spec, dense_x, dense_z, names, spec


def assert_matches_formulaic(right, data):
    expected = formulaic.model_matrix(right, data)
    encoder = ColumnEncoder(parse_right_side(right).fixed)
    columns = encoder.encode(load_table(data, data.keys()), learning=True)
    assert [column.name for column in columns] == list(expected.columns)
    for column in columns:
        values = 1 if column.values is None else column.values
        np.testing.assert_allclose(values, expected[column.name].astype(float), atol=1e-12)


@pytest.mark.parametrize(
    "right",
    [
        "x + sex + C(school)",
        "0 + sex + band",
        "sex * band * x",
        "sex:band",
        "x:band - 1",
        "band / x",
        "x %in% band",
        "(x + z + sex) ** 2 - x:z",
        "log(z) + np.sqrt(z) + I(x**2) + {x * z} + I(x > 2)",
        "scale(x) + center(z)",
        "standardize(x)",
        "poly(x, 3) + poly(z, 2, raw=True)",
        "bs(x, df=5):sex",
        "bs(x, df=5, include_intercept=True)",
        "0 + cr(x, df=4) + cc(z, df=3)",
        "C(band, contr.sum) + C(school, contr.poly)",
        "C(band, contr.treatment('b')) + C(school, Treatment(3))",
        "C(band, levels=['c', 'a', 'b'])",
        "C(x > 2)",
    ],
)
def test_columns_match_formulaic(pupils, right):
    assert_matches_formulaic(right, pupils)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["", "0 + "]),
    st.recursive(
        st.sampled_from("abcxz"),
        lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+*:/"), inner),
        max_leaves=5,
    ),
)
def test_any_term_algebra_matches_formulaic(start, right):
    rng = np.random.default_rng(0)
    data = {name: rng.choice(list("pqr"), 30) for name in "abc"}
    data |= {name: rng.normal(size=30) for name in "xz"}
    assert_matches_formulaic(start + right, pd.DataFrame(data))


def test_a_caret_inside_i_is_a_power(pupils):
    design = mmmc.Model("y ~ 0 + I(1 + school^2)", pupils)._problem.design
    np.testing.assert_array_equal(dense_x(design)[:, 0], 1 + pupils.school**2)


def test_conditions_combine_as_in_r(pupils):
    model = mmmc.Model("y ~ 0 + I(x > 2 & sex == 'm' | band %in% c('a', 'c'))", pupils)
    expected = (pupils.x > 2) & (pupils.sex == "m") | (pupils.band != "b")
    np.testing.assert_array_equal(dense_x(model._problem.design)[:, 0], expected)


@pytest.mark.parametrize(
    "effect", ["factor(area)", "log(z)", "scale(x)", "poly(x, 2)", "bs(x, df=4)"]
)
def test_transforms_give_the_same_columns_in_random_terms(pupils, effect):
    model = mmmc.Model(f"y ~ {effect} + ({effect} | school)", pupils)
    x = dense_x(model._problem.design)
    z = dense_z(model).reshape(120, 8, -1)
    np.testing.assert_allclose(z[np.arange(120), pupils.school - 1], x)
    assert np.count_nonzero(z) == np.count_nonzero(x)


@pytest.mark.parametrize(
    "name", ["`my x`", "größe", "a.b", "class", "yield", "or", "exp", "C", "`2nd (%)`", "आयु"]
)
@pytest.mark.parametrize("column", ["y", "z", "school", "area"])
def test_awkward_names_work_in_every_position(pupils, name, column):
    template = (
        "{y} ~ {z} + log({z}) + C({area}) + offset(exp({z})) + ({z} | {school})"
        " + (1 | mm({school}, {area}, weights=[{z}, {z}], name=both))"
    )
    plain = {key: key for key in pupils}
    renamed = pupils.rename(columns={column: name.strip("`")})
    assert_same_spec(
        mmmc.Model(template.format(**plain | {column: name}), renamed),
        mmmc.Model(template.format(**plain), pupils),
    )


def test_parameters_are_named_in_the_engines_order(pupils):
    model = mmmc.Model("y ~ sex + (x + z | school) + (x || area) + (1 | band:sex)", pupils)
    assert names(model) == [
        *("Intercept", "sex[T.m]", "var(school)", "var(school: x)", "var(school: z)"),
        *("cov(school: Intercept, x)", "cov(school: Intercept, z)", "cov(school: x, z)"),
        *("var(area)", "var(area: x)", "var(band:sex)", "var(residual)"),
    ]


def test_offsets_add(pupils):
    model = mmmc.Model("y ~ offset(x) + offset(log(z))", pupils)
    np.testing.assert_allclose(spec(model)["offset"], pupils.x + np.log(pupils.z))


def test_either_part_may_be_absent(pupils):
    assert names(mmmc.Model("y ~ x", pupils)) == ["Intercept", "x", "var(residual)"]
    assert names(mmmc.Model("y ~ 0 + (1 | school)", pupils)) == ["var(school)", "var(residual)"]


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 has no copy-on-write, so a model copies")
def test_plain_float_columns_are_not_copied(pupils):
    given = spec(mmmc.Model("y ~ x + (1 | school)", pupils))
    assert given["fixed"]["columns"][0] is None
    assert np.shares_memory(given["fixed"]["columns"][1], pupils.x.to_numpy())
    assert np.shares_memory(given["family"]["response"], pupils.y.to_numpy())
    assert given["terms"][0]["members"].dtype == np.uint32
    assert given["terms"][0]["starts"] is given["terms"][0]["values"] is None
