"""Models that can be fitted, but not as their writer meant, are refused or draw a warning."""

from itertools import pairwise

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from support import spec


def test_one_over_a_column_is_not_read_as_nesting(pupils):
    with pytest.raises(mmmc.ModelError, match=r"I\(1/z\)"):
        mmmc.Model("y ~ 0 + 1/z", pupils)
    with pytest.raises(mmmc.ModelError, match=r"I\(1/distance\)"):
        mmmc.Correlation("0 + 1/distance", along="z")


def test_a_column_called_residual_is_not_ignored(pupils):
    with pytest.raises(mmmc.ModelError, match="rename it"):
        mmmc.Model("y ~ (1 | residual)", pupils.assign(residual=pupils.school))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_weights_on_an_extreme_scale_warn_and_keep_the_maximum(pupils, unit):
    formula = "y ~ x + (1 | mm(school, area, weights=[z, w], scale=False))"
    expected = mmmc.Model(formula, pupils.assign(w=1)).maximize()
    with pytest.warns(mmmc.ModelWarning, match="weights in school add to about"):
        model = mmmc.Model(formula, pupils.assign(z=pupils.z * unit, w=unit))
    assert not expected.boundary
    assert model.maximize().loglik == pytest.approx(expected.loglik, abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_slope_on_a_binary_trait_of_the_units_is_not_identified(pupils):
    data = pupils.assign(private=pupils.school % 2, size=pupils.school % 3)
    with pytest.warns(mmmc.ModelWarning, match="effects of school are constant within"):
        mmmc.Model("y ~ (1 + private | school)", data)
    mmmc.Model("y ~ (1 + private || school) + (1 + sex | area)", data)
    mmmc.Model("y ~ (1 + size | school)", data)


def test_uncentred_covariates_of_variances_warn(pupils):
    data = pupils.assign(height=170 + 5 * pupils.x, opened=1990 + pupils.school)
    with pytest.warns(mmmc.ModelWarning, match=r"var\(residual\).*center\(height\)"):
        mmmc.Model("y ~ (1 + height | residual)", data)
    with pytest.warns(mmmc.ModelWarning, match=r"var\(school\).*center\(opened\)"):
        mmmc.Model("y ~ (1 + x | school)", data, variance={"school": "opened"})


def test_units_that_each_have_one_outcome_separate_the_response(pupils):
    with pytest.warns(mmmc.ModelWarning, match="school separates the response") as caught:
        mmmc.Model("I(school > 4) ~ (1 | school) + (1 | area)", pupils, "binomial")
    assert len(caught) == 1


def test_a_map_may_be_a_labelled_frame_or_a_list_of_pairs(pupils):
    path, schools = np.eye(8, k=1) + np.eye(8, k=-1), [3, 1, 2, 4, 5, 6, 8, 7]
    forms = [(path, schools), pd.DataFrame(path, schools, schools), list(pairwise(schools))]
    models = [mmmc.Model("y ~ (1 | car(school))", pupils, neighbours={"school": f}) for f in forms]
    assert np.ptp([model.maximize().loglik for model in models]) < 1e-8


@pytest.mark.parametrize(
    "term",
    ["I(log(x) > 0)", "ifelse(sqrt(x) > 1, 1, 0)", "C(!(log(x) > 0))", "I(z > 0 & log(x) > 0)"],
)
def test_a_condition_on_an_undefined_value_is_undefined(pupils, term):
    with pytest.raises(mmmc.ModelError, match="undefined in rows"):
        mmmc.Model(f"y ~ {term}", pupils)


def test_a_guard_settles_an_undefined_condition(pupils):
    for term in [
        "I(x > 0 & log(x) > 0)",
        "ifelse(x > 0, log(x) > 0, 0)",
        "I(!(x <= 0 | log(x) <= 0))",
    ]:
        found = mmmc.Model(f"y ~ {term}", pupils)._problem.design.fixed[1].values
        np.testing.assert_array_equal(found, pupils.x > 1)


@pytest.mark.filterwarnings("error")
def test_products_of_uncentred_columns_warn_of_the_default_prior(pupils):
    data = pupils.assign(year=2000 + pupils.area)
    for right in ["year * sex", "year + I(year^2)"]:
        with pytest.warns(mmmc.ModelWarning, match="year.*nearly collinear"):
            mmmc.Model(f"y ~ {right}", data)
        mmmc.Model(f"y ~ {right}", data, priors="diffuse")
    mmmc.Model("y ~ center(year) * sex + z + I(z^2)", data)


@pytest.mark.parametrize("unit", [1e-310, 4e307])
def test_weights_at_the_ends_of_floating_point_are_scaled_or_else_refused(pupils, unit):
    formula = "y ~ x + (1 | mm(school, area, weights=[w, w], scale={}))"
    extreme = pupils.assign(w=pupils.z * unit)
    np.testing.assert_allclose(
        spec(mmmc.Model(formula.format(True), extreme))["terms"][0]["values"], 0.5
    )
    with pytest.raises(mmmc.ModelError, match="Rescale"):
        mmmc.Model(formula.format(False), extreme)
