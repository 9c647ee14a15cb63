"""What all samplers promise: one posterior, draws fixed by the seed, and a prompt stop."""

import signal
import subprocess
import sys

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from calibration import designs
from workloads import WORKLOADS

SAMPLERS = ["marginal", "blocked", "hmc"]


def test_the_samplers_agree_on_one_gaussian_model():
    model, _ = designs.gaussian(np.random.default_rng(4))
    first, *others = [model.sample(draws=5000, seed=1, sampler=name) for name in SAMPLERS]
    for other in others:
        ours, theirs = first.summary(), other.summary()
        errors = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse"], theirs["mcse"])
        assert errors.abs().max() < 4
        widths = (ours["upper"] - ours["lower"]) / (theirs["upper"] - theirs["lower"])
        assert widths.between(0.9, 1.1).all()
        for term in ["area", "nurse", "school"]:
            ours, theirs = first.effects(term), other.effects(term)
            assert ((ours["mean"] - theirs["mean"]).abs() < 0.06 * ours["sd"]).all()
            assert (ours["sd"] / theirs["sd"]).between(0.93, 1.07).all()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_number_of_threads_does_not_change_the_draws(sampler):
    model, _ = designs.gaussian(np.random.default_rng(4))
    one, five = (model.sample(chains=3, seed=2, sampler=sampler, threads=n) for n in [1, 5])
    pd.testing.assert_frame_equal(one.draws, five.draws, check_exact=True)
    pd.testing.assert_frame_equal(one.effects("nurse"), five.effects("nurse"), check_exact=True)
    assert not one.draws.loc[0].equals(one.draws.loc[1])


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_spare_threads_within_a_large_chain_do_not_change_its_draws(family):
    rng = np.random.default_rng(1)
    rows, units = (600_000, 2000) if family == "gaussian" else (210_000, 30)
    table = {"a": rng.integers(units, size=rows), "b": rng.integers(units, size=rows)}
    table["x"] = rng.normal(size=rows)
    y = rng.normal(size=units)[table["a"]] + rng.normal(size=units)[table["b"]]
    table["y"] = rng.normal(y) if family == "gaussian" else rng.logistic(0.1 * y) > 0
    model = mmmc.Model("y ~ x + (1 | a) + (1 | b)", table, family)
    one, three = (model.sample(chains=1, draws=10, warmup=2, seed=1, threads=n) for n in [1, 3])
    pd.testing.assert_frame_equal(one.draws, three.draws, check_exact=True)


@pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "rows", "sampler"), [("households", 6000, "marginal"), ("ratings", 50_000, "blocked")]
)
def test_auto_follows_the_structure(name, rows, sampler):
    model = mmmc.Model(WORKLOADS[name].formula, WORKLOADS[name].simulate(1, rows))
    assert model.sample(chains=1, draws=10, seed=1).sampler == sampler


def test_a_gaussian_sampler_refuses_another_family():
    model, _ = designs.poisson(np.random.default_rng(1))
    with pytest.raises(mmmc.ModelError, match="needs a Gaussian response"):
        model.sample(sampler="blocked")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_an_interrupt_ends_a_run_that_would_take_days(sampler):
    script = f"""
import mmmc_rs as mmmc, threading
model = mmmc.Model("outcome ~ age + (1 | hospital)", mmmc.example_data())
threading.Timer(0.5, print, ["running"], dict(flush=True)).start()
model.sample(thin=10**8, sampler="{sampler}")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
