"""However a run is cut into rounds, stopped or extended, its draws are the same."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from dataclasses import replace

import mmmc_rs as mmmc
import numpy as np
import pytest
import runs

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and fork")


@pytest.mark.parametrize("sampler", ["marginal", "blocked", "hmc"])
def test_rounds_of_one_draw_equal_the_engines_unbroken_run(sampler, interrupt_at):
    model = runs.model("y ~ x + (x | a) + (1 | b)")
    found = model.sample(draws=40, thin=2, seed=1, sampler=sampler, keep=8000)._samples
    whole = model._engine.call("sample", found.run.settings.for_engine())
    np.testing.assert_array_equal(found.run.draws.ravel(), whole["draws"])
    np.testing.assert_array_equal(found.effect_draws.ravel(), whole["effect_draws"])
    np.testing.assert_allclose(found.effect_mean, whole["effect_mean"], atol=1e-12)
    np.testing.assert_allclose(found.effect_sd, whole["effect_sd"], rtol=1e-12)
    assert found.effect_stride == whole["effect_stride"] > 1


def test_extending_equals_a_longer_run_and_leaves_the_original():
    short = runs.model().sample(draws=30, seed=1)
    whole = runs.model().sample(draws=100, seed=1)
    runs.assert_same_run(short.extend(20).extend(50, threads=1), whole)
    runs.assert_same_run(pickle.loads(pickle.dumps(short)).extend(70), whole)
    runs.assert_same_run(short, runs.model().sample(draws=30, seed=1))


def test_extending_thins_unit_effects_to_stay_in_the_budget():
    keep = 4 * 23 * 4 * 10
    found = runs.model().sample(draws=25, seed=1, keep=keep).extend(50)._samples
    every = runs.model().sample(draws=75, seed=1)._samples.effect_draws
    assert 0 < found.effect_draws.nbytes <= keep
    np.testing.assert_array_equal(found.effect_draws, every[:, :: found.effect_stride])


def test_a_posterior_without_its_run_says_why_it_cannot_be_extended():
    posterior = runs.model().sample(draws=10, seed=1, keep=0)
    with pytest.raises(mmmc.ModelError, match="draws must"):
        posterior.extend(0)
    posterior._fit.numbers = replace(posterior._samples, run=None)
    with pytest.raises(mmmc.ModelError, match="needs the data"):
        posterior.extend(10)


def test_until_ess_goes_on_to_its_target_and_no_further_than_needed():
    posterior = runs.model().sample(draws=100, until_ess=3000, seed=1)
    assert 3000 <= posterior.summary()[["ess_bulk", "ess_tail"]].min(axis=None) < 6000
    runs.assert_same_run(posterior, runs.model().sample(draws=len(posterior.draws) // 4, seed=1))
    assert len(runs.model().sample(draws=500, until_ess=100, seed=1).draws) == 2000


def test_until_ess_stops_at_its_cap_with_a_warning():
    with pytest.warns(mmmc.ConvergenceWarning, match="short of until_ess"):
        posterior = runs.model().sample(draws=1, until_ess=1e6, max_draws=700, seed=1)
    assert len(posterior.draws) == 2800
    assert "max_draws" in str(posterior)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until_ess": 0}, "until_ess must"),
        ({"until_ess": float("nan")}, "until_ess must"),
        ({"until_ess": True}, "until_ess must"),
        ({"max_draws": 5000}, "caps until_ess"),
        ({"until_ess": 400, "max_draws": 10}, "Lower draws"),
        ({"executor": 4}, "executor= takes"),
        ({"checkpoint": True}, "a file's path"),
        ({"checkpoint": "."}, "folder"),
        ({"checkpoint": "no/such/folder/run"}, "Cannot write"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(mmmc.ModelError, match=message):
        runs.model().sample(**options)


def test_an_interruption_in_warm_up_leaves_no_draws(interrupt_at):
    model = runs.model()
    interrupt_at(3)
    with pytest.raises(KeyboardInterrupt):
        model.sample(seed=1)
    assert model.unfinished is None


@posix
@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_keeps_whole_draws_in_equally_long_chains(number, error):
    model, options = runs.model(), {"seed": 1, "thin": 20, "chains": 3, "keep": 0}

    def send():
        while not (model._engine.unfinished and model._engine.unfinished.count):
            time.sleep(0.01)
        os.kill(os.getpid(), number)

    threading.Thread(target=send, daemon=True).start()
    with pytest.raises(error):
        model.sample(draws=10**6, **options)
    longer = model.unfinished.extend(5)
    runs.assert_same_run(longer, model.sample(draws=len(longer.draws) // 3, **options))
    assert model.unfinished is None
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fit_then_a_fork_then_another_fit_works():
    model = runs.model()
    first = model.sample(draws=50, seed=1, threads=2)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: runs.assert_same_run(first, model.sample(draws=50, seed=1, threads=2)),
        daemon=True,
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0
