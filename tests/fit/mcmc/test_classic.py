"""The classic sampler against other software and against `auto`, and what its switches do."""

import itertools
import json

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from calibration import designs
from cases import CASES
from mmmc_rs import cli, priors
from mmmc_rs.data import example

SWITCHES = [
    mmmc.Classic(centring=centring, orthogonal=orthogonal, expansion=expansion)
    for centring, orthogonal, expansion in itertools.product([False, True], repeat=3)
]
EVERY_SWITCH = SWITCHES[-1]


def fit(model, sampler, *, draws=2500, thin=4):
    posterior = model.sample(sampler=sampler, draws=draws, thin=thin, chains=2, seed=1, keep=0)
    return posterior.summary().query("sd > 0")


def assert_same_posterior(found, expected):
    errors = (found["mean"] - expected["mean"]) / np.hypot(found.mcse, expected.mcse)
    assert (errors.abs() < 4).all(), errors
    assert (found.ess_bulk > 400).all(), found.ess_bulk
    widths = (found.upper - found.lower) / (expected.upper - expected.lower)
    np.testing.assert_allclose(widths, 1, atol=0.2)


@pytest.mark.parametrize(
    ("name", "case", "chosen", "thin", "sampler"),
    [
        ("fife", "fife", "diffuse", 3, "classic"),
        ("fife", "fife", "diffuse", 3, EVERY_SWITCH),
        ("wages", "wages", None, 2, "classic"),
        ("wages", "wages", None, 2, EVERY_SWITCH),
        # Without expansion, var(area) sticks near zero for too long to reach this precision.
        ("lips-mm", "lips", None, 25, EVERY_SWITCH),
    ],
)
def test_it_agrees_with_the_references(shared, name, case, chosen, thin, sampler):
    reference = json.loads((shared / "reference.json").read_text())[name]
    formula, family = CASES[case].formula, CASES[case].family
    model = mmmc.Model(formula, shared / "data" / f"{case}.csv", family, priors=chosen)
    summary = fit(model, sampler, draws=5000, thin=thin)
    for parameter, (mean, sd, mcse) in reference["posterior"].items():
        found = summary.loc[parameter]
        assert found.r_hat < 1.01 and found.ess_bulk > 1000, found
        assert abs(found["mean"] - mean) < 4 * np.hypot(mcse, found.mcse), found
        assert 0.85 < found.sd / sd < 1.15, found


@pytest.mark.parametrize(
    ("sampler", "design"),
    list(zip(SWITCHES, itertools.cycle([designs.gaussian, designs.binomial, designs.poisson]))),
)
def test_each_combination_of_switches_agrees_with_auto(sampler, design):
    model, _ = design(np.random.default_rng(3))
    assert_same_posterior(fit(model, sampler, thin=40), fit(model, "auto", draws=5000, thin=1))


@pytest.mark.parametrize(
    ("bar", "chosen"),
    [
        ("|", {"cov(school)": priors.InverseWishart(5, np.eye(3) + 0.6)}),
        ("|", {"cov(school)": priors.Known(0.2 * np.eye(3) + 0.1)}),
        ("|", {"var(school)": priors.Known(0.5), "var(school: x)": priors.InverseGamma(3, 0.2)}),
        ("||", {"var(school)": priors.UniformSD(), "var(residual)": priors.UniformVariance()}),
        (
            "||",
            {
                "var(school)": priors.UniformVariance(0.2, 2),
                "var(school: x)": priors.Known(0.1),
                "var(school: z)": priors.ScaledInverseChiSquared(6, 0.1),
                ("Intercept", "x"): priors.MultivariateNormal([4, 1], [[0.2, 0.03], [0.03, 0.02]]),
            },
        ),
    ],
)
@pytest.mark.parametrize("sampler", ["classic", EVERY_SWITCH])
def test_every_kind_of_prior_is_kept(pupils, bar, chosen, sampler):
    table = pupils.assign(x=pupils.x - 2, z=pupils.z - 2.5, school=np.arange(120) % 15)
    model = mmmc.Model(f"y ~ x + z + sex + (x + z {bar} school)", table, priors=chosen)
    expected = fit(model, "auto", draws=5000, thin=1)
    assert_same_posterior(fit(model, sampler, thin=60 if sampler == "classic" else 6), expected)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("switch", "units", "sd", "parameter"),
    [
        ({"centring": "g"}, 20, 3, "w"),
        ({"orthogonal": True}, 20, 0.3, "z"),
        ({"expansion": True}, 200, 0, "var(g)"),
    ],
)
def test_each_switch_mends_the_mixing_that_it_is_meant_to(switch, units, sd, parameter):
    rng = np.random.default_rng(1)
    g, x = np.arange(600) % units, rng.normal(size=600)
    table = pd.DataFrame({"g": g, "x": x, "z": x + rng.normal(0, 0.1, 600), "w": g % 3})
    table["y"] = x + rng.normal(0, sd, units)[g] + rng.normal(size=600)
    model = mmmc.Model("y ~ x + z + w + (1 | g)", table)
    plain, mended = (fit(model, s, thin=1) for s in ["classic", mmmc.Classic(**switch)])
    assert mended.ess_bulk[parameter] > 3 * plain.ess_bulk[parameter]


def test_large_counts_with_an_offset_are_reached_within_the_burn_in(pupils):
    rng = np.random.default_rng(1)
    table = pupils.assign(y=rng.poisson(1e4 * np.exp(0.2 * pupils.y)), people=1e9)
    model = mmmc.Model("y ~ x + offset(log(people)) + (1 | school)", table, "poisson")
    found, expected = (fit(model, s) for s in [mmmc.Classic(centring=True), "auto"])
    np.testing.assert_allclose((found["median"] - expected["median"]) / expected.sd, 0, atol=0.3)


@pytest.mark.parametrize(
    ("right", "switches", "message"),
    [
        ("x + (1 | school)", {"centring": "schol"}, "Did you mean 'school'"),
        ("x + (1 | school)", {"centring": 1}, "a term's name or True"),
        ("x + (1 | school)", {"expansion": "school"}, "True or False"),
        ("x", {"centring": True}, "needs a random term"),
        ("x + (0 + z | school)", {"centring": True}, "constant within"),
    ],
)
def test_a_switch_that_cannot_apply_is_refused(pupils, right, switches, message):
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.Model(f"y ~ {right}", pupils).sample(sampler=mmmc.Classic(**switches))


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
def test_the_command_takes_the_same_switches(capsys):
    flags = ["--centring", "hospital", "--orthogonal", "--expansion", "--draws", "50"]
    assert cli.main(["example", "--sampler", "classic", "--format", "json", *flags]) == 3
    found = [row["mean"] for row in json.loads(capsys.readouterr().out)]
    sampler = mmmc.Classic(centring="hospital", orthogonal=True, expansion=True)
    model = mmmc.Model(example.FORMULA, mmmc.example_data())
    assert found == model.sample(sampler=sampler, draws=50, seed=1).summary()["mean"].tolist()
    assert cli.main(["example", *flags]) == 1
    assert "need --sampler classic" in capsys.readouterr().err
