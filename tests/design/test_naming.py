"""Parameters know what they are, whatever their names look like."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.design.naming import Parameter


@pytest.fixture(scope="module")
def data():
    rng, g = np.random.default_rng(1), np.arange(300) % 15
    x, noise = rng.normal(size=300), rng.normal(size=(2, 300)) + rng.normal(size=(2, 15))[:, g]
    return pd.DataFrame({"y": noise[0] - x, "z": noise[1], "x": x, "g": g})


def test_a_parameter_has_its_kind_term_effect_and_response(data):
    info = mmmc.Model("mvbind(y, z) ~ x + (x | g)", data)._problem.info
    found = dict(zip(info.names, info.parameters, strict=True))
    assert found["z: x"] == Parameter("coefficient", "", "x", "z")
    assert found["var(g: y)"] == Parameter("var", "g", "Intercept", "y")
    assert found["var(residual: z)"] == Parameter("var", "residual", "Intercept", "z")
    assert found["cov(g: y: x, z)"] == Parameter("cov", "g", "x", "y", "Intercept", "z")
    assert found["cov(g: y: x, z)"].variances() == (found["var(g: y: x)"], found["var(g: z)"])


def test_a_coefficient_whose_name_begins_as_a_variances_does_is_a_coefficient(data):
    model = mmmc.Model("y ~ var(x):x + (1 | g)", data)
    fit = model.maximize()
    table = fit.summary()
    slope = table.loc["var(x):x"]
    assert slope["estimate"] < 0
    assert slope["lower"] + slope["upper"] == pytest.approx(2 * slope["estimate"])
    assert list(fit.standard_deviations().index) == ["sd(g)", "sd(residual)"]
    assert model.simulate(table["estimate"], seed=1).notna().all()


def test_draws_give_what_the_model_implies_and_refuse_an_unknown_name(data):
    fit = mmmc.Model("y ~ x + (x || g)", data).maximize()
    draws = fit._fit.centre()
    variances = fit.summary()["estimate"][["var(g)", "var(g: x)"]]
    np.testing.assert_array_equal(draws.covariance("g", ["Intercept", "x"]), [np.diag(variances)])
    with pytest.raises(KeyError, match="age"):
        draws.stacked(["x", "age"])
    with pytest.raises(KeyError, match="school"):
        draws.covariance("school", ["Intercept"])
