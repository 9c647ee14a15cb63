"""Aliasing, standardisation and the way back to the user's units."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from support import dense_x, names, spec


def standardised(model):
    fixed = spec(model)["fixed"]
    return (dense_x(model._problem.design) - fixed["centres"]) / fixed["scales"]


@pytest.mark.parametrize(
    ("right", "dropped"),
    [
        ("x + z + I(x + 2 * z - 7)", "I(x + 2 * z - 7)"),
        ("x + I(0 * x + 0.1)", "I(0 * x + 0.1)"),
        ("0 + I(0 * x) + x", "I(0 * x)"),
        ("0 + x + I(3 * x)", "I(3 * x)"),
        ("0 + band + I(band == 'a')", "I(band == 'a')"),
        ("C(school) + I(school > 4)", "I(school > 4)"),
        ("I(x + 2000000000) + x", "x"),
    ],
)
def test_an_aliased_column_is_dropped_by_name(pupils, right, dropped):
    with pytest.warns(mmmc.ModelWarning) as caught:
        model = mmmc.Model(f"y ~ {right}", pupils)
    assert f"Dropped {dropped} from" in str(caught[0].message)
    assert dropped not in names(model)


@pytest.mark.filterwarnings("ignore:.*nearly collinear")
def test_strong_but_real_collinearity_is_kept(pupils):
    data = pupils.assign(year=1990 + np.arange(120) % 30)
    assert len(names(mmmc.Model("y ~ year + I(year^2) + I(year^3)", data))) == 5


@pytest.mark.parametrize(
    "right", ["x + band", "0 + x + band", "0 + x + z", "0 + x + I(5 - x) + z", "0 + sex:band + x"]
)
def test_coefficients_map_back_to_the_same_predictor(pupils, right):
    model = mmmc.Model(f"y ~ {right}", pupils)
    scaling = model._problem.info.encoder.scaling
    gamma = np.random.default_rng(0).normal(size=len(scaling.names))
    beta = scaling.to_user(gamma)
    np.testing.assert_allclose(dense_x(model._problem.design) @ beta, standardised(model) @ gamma)
    np.testing.assert_allclose(scaling.matrix() @ gamma, beta)


@pytest.mark.parametrize("right", ["x + band", "0 + x + band", "0 + band + x"])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 2e9)])
def test_the_engine_sees_the_same_problem_on_any_scale(pupils, right, scale, shift):
    plain = mmmc.Model(f"y ~ {right}", pupils)
    moved = mmmc.Model(f"y ~ {right}", pupils.assign(x=pupils.x * scale + shift))
    np.testing.assert_allclose(standardised(moved), standardised(plain), atol=1e-6)
    for key in ("prior_mean", "prior_precision"):
        np.testing.assert_allclose(spec(moved)["fixed"][key], spec(plain)["fixed"][key], rtol=1e-6)
