"""A checkpoint resumes its own run bit for bit, and no other."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
import runs
from mmmc_rs.fit.mcmc import checkpoint, rounds, settings
from mmmc_rs.fit.storage import container
from mmmc_rs.fit.storage.lock import locked

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")
OPTIONS = {"draws": 40, "warmup": 10, "chains": 2, "seed": 1}
FORMAT_1 = Path(__file__).with_name("format-1.checkpoint")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def stopped(path, interrupt_at):
    """A checkpoint with 15 of its 40 draws."""
    interrupt_at(25)
    with pytest.raises(KeyboardInterrupt):
        runs.model().sample(checkpoint=path, **OPTIONS)
    return path


def rewrite(path, change, format=1):
    values = container.read(path, "checkpoint", 1).values
    change(values)
    container.write(path, "checkpoint", format, values)


@pytest.mark.parametrize("sampler", ["marginal", "blocked", "hmc"])
def test_a_run_stopped_again_and_again_equals_an_unbroken_one(path, interrupt_at, sampler):
    options = OPTIONS | {"sampler": sampler, "until_ess": 90, "keep": 5000}
    for stop, draws in [(4, 0), (10, 0), (23, 13), (50, 40), (57, 47)]:
        interrupt_at(stop)
        with pytest.raises(KeyboardInterrupt):
            runs.model().sample(checkpoint=path, **options)
        assert len(mmmc.checkpoint_draws(path)) == 2 * draws
    found = runs.model().sample(checkpoint=path, threads=1, **options)
    runs.assert_same_run(found, runs.model().sample(**options))
    pd.testing.assert_frame_equal(mmmc.checkpoint_draws(path), found.draws, check_exact=True)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 143)])
def test_a_killed_process_frees_its_checkpoint_and_is_resumed(path, name, status):
    options = {"draws": 1500, "thin": 30, "chains": 2, "seed": 1, "threads": 1}
    # The child saves after every short round, and is slowed so that it cannot finish first.
    script = f"""
import runs, time
from mmmc_rs.fit.mcmc import checkpoint, rounds
rounds.ROUND_SECONDS, rounds._SHARE_OF_RUN = 0, 0
checkpoint.Checkpoint.consider = lambda self, run: (self.save(run), time.sleep(0.01))
runs.model().sample(checkpoint={str(path)!r}, **{options})
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as child:
        try:
            while not (path.exists() and len(mmmc.checkpoint_draws(path))):
                assert child.poll() is None
                time.sleep(0.05)
            with pytest.raises(mmmc.ModelError, match="in use"):
                runs.model().sample(checkpoint=path, **options)
        finally:
            child.send_signal(getattr(signal, name))
    assert child.returncode == status
    assert 0 < len(mmmc.checkpoint_draws(path)) < 3000
    path.with_name(f".{path.name}.0123abcd.tmp").write_text("half a save")
    found = runs.model().sample(checkpoint=path, **options)
    runs.assert_same_run(found, runs.model().sample(**options))
    assert list(path.parent.iterdir()) == [path]


def test_it_is_saved_when_warm_up_ends(path, interrupt_at, monkeypatch):
    saved, save = [], checkpoint.Checkpoint.save
    spy = lambda self, run: (saved.append(run.iterations), save(self, run))  # noqa: E731
    monkeypatch.setattr(checkpoint.Checkpoint, "save", spy)
    runs.model().sample(checkpoint=path, **OPTIONS)
    assert {10, 50} <= set(saved)


def test_the_seed_and_the_memory_come_from_the_file(stopped, monkeypatch):
    whole = runs.model().sample(**OPTIONS)
    monkeypatch.setattr(settings, "total_memory", lambda: 1000)
    runs.assert_same_run(runs.model().sample(checkpoint=stopped, **OPTIONS | {"seed": None}), whole)


def test_a_finished_checkpoint_is_loaded_without_sampling(path, monkeypatch):
    path.touch()
    first = runs.model().sample(checkpoint=path, **OPTIONS)
    monkeypatch.delattr(rounds.Rounds, "advance")
    runs.assert_same_run(runs.model().sample(checkpoint=path, **OPTIONS), first)


@pytest.mark.parametrize(
    "change",
    [{"seed": 2}, {"draws": 41}, {"chains": 3}, {"thin": 2}, {"warmup": 9}, {"sampler": "hmc"}],
)
def test_other_settings_are_refused_by_name(stopped, change):
    before = stopped.read_bytes()
    with pytest.raises(mmmc.ModelError, match=f"a run with {next(iter(change))}="):
        runs.model().sample(checkpoint=stopped, **OPTIONS | change)
    assert stopped.read_bytes() == before


def test_other_data_and_other_models_are_refused(stopped):
    data = runs.data()
    data["a"][[0, 1]] = data["a"][[1, 0]]
    others = [mmmc.Model(runs.FORMULA, data), runs.model("y ~ (1 | a)")]
    for model in [*others, runs.model(priors="diffuse")]:
        with pytest.raises(mmmc.ModelError, match="other data"):
            model.sample(checkpoint=stopped, **OPTIONS)


def test_a_file_of_the_users_is_never_overwritten(path):
    path.write_text("y,x\n1,2\n")
    with pytest.raises(mmmc.ModelError, match="not a checkpoint"):
        runs.model().sample(checkpoint=path)
    assert path.read_text() == "y,x\n1,2\n"


def test_a_checkpoint_in_use_in_this_process_is_refused(path):
    with locked(path.resolve()), pytest.raises(mmmc.ModelError, match="in use"):
        runs.model().sample(checkpoint=path)


def test_another_tuning_cannot_continue_but_recovers_the_draws(stopped):
    rewrite(stopped, lambda values: values["run"]["tuning"].update(fingerprint="0"))
    model, before = runs.model(), stopped.read_bytes()
    with pytest.raises(mmmc.ModelError, match=r"bit for bit.*model\.unfinished"):
        model.sample(checkpoint=stopped, **OPTIONS)
    runs.assert_same_run(model.unfinished, runs.model().sample(**OPTIONS | {"draws": 15}))
    assert stopped.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "format", "message"),
    [
        (lambda values: None, 2, "Upgrade"),
        (lambda values: values.pop("run"), 1, "damaged"),
        (lambda values: values["run"].update(draws=np.zeros(3)), 1, "damaged"),
    ],
)
def test_unusable_contents_are_refused(stopped, change, format, message):
    rewrite(stopped, change, format)
    with pytest.raises(mmmc.ModelError, match=message):
        runs.model().sample(checkpoint=stopped, **OPTIONS)


def test_a_full_disk_warns_and_the_run_goes_on(stopped, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(mmmc.ModelWarning, match="No space"):
        assert len(runs.model().sample(checkpoint=stopped, **OPTIONS).draws) == 80
    assert len(mmmc.checkpoint_draws(stopped)) == 30


def test_format_1_still_gives_its_draws():
    draws = mmmc.checkpoint_draws(FORMAT_1)
    assert list(draws.columns) == ["Intercept", "x", "var(a)", "var(b)", "var(residual)"]
    assert draws.shape == (30, 5)
    assert draws.loc[(1, 14), "x"] == 0.5066964625217748


@pytest.mark.filterwarnings("ignore:.*not bit for bit")
def test_format_1_is_continued(path):
    shutil.copy(FORMAT_1, path)
    draws = runs.model().sample(checkpoint=path, **OPTIONS).draws
    assert len(draws) == 80
    pd.testing.assert_frame_equal(draws.query("draw < 15"), mmmc.checkpoint_draws(FORMAT_1))


def from_another_release(values):
    values["run"]["tuning"].update(fingerprint="0")
    del values["edition"]


def test_another_releases_draws_are_kept_and_new_ones_follow(stopped):
    whole = runs.model().sample(**OPTIONS)
    rewrite(stopped, from_another_release)
    with pytest.warns(mmmc.ModelWarning, match="keeps its 15 draws.*not bit for bit"):
        found = runs.model().sample(checkpoint=stopped, **OPTIONS)
    old, new = found.draws.query("draw < 15"), found.draws.query("draw >= 15")
    pd.testing.assert_frame_equal(old, whole.draws.query("draw < 15"), check_exact=True)
    assert len(new) == 50 and not new["x"].isin(whole.draws["x"]).any()
    assert new["x"].mean() == pytest.approx(old["x"].mean(), abs=whole.draws["x"].std())
    effects = found._samples.effect_draws
    np.testing.assert_allclose(found._samples.effect_mean, effects.mean((0, 1)), atol=1e-5)
    np.testing.assert_allclose(found._samples.effect_sd, effects.std((0, 1), ddof=1), atol=1e-5)
    assert (found.seed, len(found.extend(5).draws)) == (1, 90)


@pytest.mark.filterwarnings("ignore:.*not bit for bit")
def test_a_retuned_run_can_itself_be_stopped_and_resumed(stopped, interrupt_at, monkeypatch):
    rewrite(stopped, from_another_release)
    whole = runs.model().sample(checkpoint=shutil.copy(stopped, f"{stopped}2"), **OPTIONS)
    advance, stops = rounds.Rounds.advance, [17, 4, 0]

    def stopping(self, run):
        if run.restarts and stops and run.iterations == stops[-1]:
            stops.pop()
            raise KeyboardInterrupt
        advance(self, run)

    monkeypatch.setattr(rounds.Rounds, "advance", stopping)
    for draws in (15, 15, 22):
        with pytest.raises(KeyboardInterrupt):
            (model := runs.model()).sample(checkpoint=stopped, **OPTIONS)
        assert len(mmmc.checkpoint_draws(stopped)) == len(model.unfinished.draws) == 2 * draws
    runs.assert_same_run(runs.model().sample(checkpoint=stopped, **OPTIONS), whole)
