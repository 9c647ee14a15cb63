"""Fits through the public interface, against closed forms."""

import copy
import pickle
import subprocess
import sys
import warnings

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs import priors
from mmmc_rs.data import example
from scipy import integrate, special

FORMULA = "y ~ x + sex + (1 | school) + (1 | area)"


def test_known_variances_give_the_closed_form_posterior(pupils):
    given = {"var(school)": priors.Known(0.7), "var(residual)": priors.Known(1.3), "*": "diffuse"}
    given["x"] = priors.Normal(0.5, 0.1)
    model = mmmc.Model("y ~ x + offset(z) + (1 | school)", pupils, priors=given)
    with warnings.catch_warnings(action="error"):
        posterior = model.sample(draws=4000, seed=1)
    a = np.column_stack([np.ones(120), pupils.x, pd.get_dummies(pupils.school)])
    prior = np.diag([1e-6, 100, *[1 / 0.7] * 8])
    covariance = np.linalg.inv(a.T @ a / 1.3 + prior)
    mean = covariance @ (a.T @ (pupils.y - pupils.z) / 1.3 + prior[1] * 0.5)
    sd = np.sqrt(np.diag(covariance))
    found = pd.concat([posterior.summary().iloc[:2], posterior.effects("school")])
    np.testing.assert_allclose((found["mean"] - mean) / sd, 0, atol=0.05)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.04)
    np.testing.assert_allclose((found["upper"] - mean) / sd, 1.96, atol=0.12)
    assert posterior.summary().loc["var(school)", ["mean", "sd"]].tolist() == [0.7, 0]


@pytest.mark.parametrize(
    ("left", "family", "loglik"),
    [
        (
            "y | trials(n)",
            "binomial",
            lambda e: 7 * special.log_expit(e) + 13 * special.log_expit(-e),
        ),
        ("y", "poisson", lambda e: 7 * e - 3 * np.exp(e)),
    ],
)
def test_an_intercept_alone_matches_quadrature(left, family, loglik):
    data = {"y": [1, 2, 4], "n": [5, 5, 10]}
    found = mmmc.Model(f"{left} ~ 1", data, family).sample(draws=4000, seed=1).summary().iloc[0]
    grid = np.linspace(-8, 8, 4001)
    density = np.exp(loglik(grid) - grid**2 / 200)
    mean = integrate.trapezoid(grid * density) / integrate.trapezoid(density)
    assert abs(found["mean"] - mean) < 4 * found["mcse"] < 0.05


@pytest.mark.parametrize("right", ["x + sex", "0 + x + sex"])
@pytest.mark.parametrize(
    ("column", "scale", "shift"),
    [(column, *change) for column in "xy" for change in [(1e9, 0), (1e-9, 0), (1, 2e9)]],
)
def test_the_fit_does_not_depend_on_the_units(pupils, right, column, scale, shift):
    def summary(data):
        table = mmmc.Model(f"y ~ {right} + (1 | school)", data).sample(seed=1).summary()
        return table.loc[["x", "var(school)", "var(residual)"]]

    plain = summary(pupils)
    moved = summary(pupils.assign(**{column: pupils[column] * scale + shift}))
    factor = [1 / scale, 1, 1] if column == "x" else [scale, scale**2, scale**2]
    np.testing.assert_allclose(
        (moved["median"] / factor - plain["median"]) / plain.sd, 0, atol=0.15
    )


def test_a_separated_response_gives_a_finite_fit_with_its_warning(pupils):
    with warnings.catch_warnings(action="ignore"):
        posterior = mmmc.Model("I(x > 2) ~ x + (1 | school)", pupils, "binomial").sample(seed=1)
    assert np.isfinite(posterior.draws).all(axis=None)
    assert "x separates the response" in str(posterior)


def test_a_model_without_a_fixed_part_fits(pupils):
    posterior = mmmc.Model("y ~ 0 + (1 | school)", pupils).sample(seed=1)
    means = pupils.groupby("school").y.mean()
    np.testing.assert_allclose(posterior.effects("school")["mean"], means, rtol=0.03)


def test_the_example_recovers_what_generated_it():
    posterior = mmmc.Model(example.FORMULA, mmmc.example_data()).sample(seed=1)
    summary = posterior.summary()
    assert (abs(summary["mean"] - [10, -0.03, 0.25, 0.16, 0.64, 1]) < 3 * summary.sd).all()
    assert posterior.warnings == []


def test_an_unseeded_run_records_a_seed_that_repeats_it_on_any_threads(pupils):
    model = mmmc.Model(FORMULA, pupils)
    with warnings.catch_warnings(action="ignore"):
        first = model.sample(draws=50, threads=2)
        pd.testing.assert_frame_equal(
            first.draws, model.sample(draws=50, seed=first.seed, threads=1).draws, check_exact=True
        )
        assert not first.draws.equals(model.sample(draws=50, seed=first.seed + 1).draws)


def test_models_and_posteriors_survive_pickling(pupils):
    model = mmmc.Model(FORMULA, pupils)
    posterior = model.sample(seed=1)
    assert str(pickle.loads(pickle.dumps(model)).sample(seed=1)) == str(copy.deepcopy(posterior))


def test_progress_is_silent_when_piped_unless_asked_for(pupils, capsys):
    model = mmmc.Model(FORMULA, pupils)
    model.sample(seed=1)
    assert capsys.readouterr() == ("", "")
    model.sample(seed=1, progress=True)
    assert "%" in capsys.readouterr().err


def test_an_engine_error_is_a_model_error(pupils):
    with pytest.raises(mmmc.ModelError, match="marginal"):
        mmmc.Model("school ~ x", pupils, "poisson").sample(sampler="marginal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must"),
        ({"draws": 10.5}, "draws must"),
        ({"chains": True}, "chains must"),
        ({"thin": "2"}, "thin must"),
        ({"warmup": -1}, "warmup must"),
        ({"seed": 2**64}, "seed must"),
        ({"threads": 0}, "threads must"),
        ({"sampler": "block"}, "Did you mean 'blocked'"),
        ({"keep": "lots"}, "500MB"),
        ({"keep": -1}, "500MB"),
        ({"draws": 10**9, "chains": 1000}, "GB.*Lower draws"),
    ],
)
def test_a_bad_setting_is_refused(pupils, options, message):
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.Model(FORMULA, pupils).sample(**options)


def test_a_plain_fit_imports_no_heavy_library():
    script = (
        "import sys, mmmc_rs as m; from mmmc_rs.data.example import FORMULA;"
        "m.Model(FORMULA, m.example_data()).sample(seed=1);"
        "print({'scipy', 'formulaic', 'matplotlib', 'tqdm'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_known_matrix_is_reported_as_given(pupils):
    known = priors.Known([[0.7, 0.1, 0.2], [0.1, 0.8, 0.3], [0.2, 0.3, 0.9]])
    model = mmmc.Model("y ~ x + (x + z | school)", pupils, priors={"cov(school)": known})
    posterior = model.sample(seed=1)
    assert posterior.summary()["mean"].iloc[2:8].tolist() == [0.7, 0.8, 0.9, 0.1, 0.2, 0.3]
    assert posterior.warnings == []
