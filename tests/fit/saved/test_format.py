"""Old files keep loading, and bad ones get a clear error.

The two files beside this one were written in format 1. They are never rewritten.
"""

import os
import pickle
from pathlib import Path

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.fit.storage import container

POSTERIOR = Path(__file__).with_name("posterior-format-1.mmmc")
ESTIMATE = Path(__file__).with_name("estimate-format-1.mmmc")
SLOPES = {"mean": 1.02578907219, "estimate": 0.917359830975}
NEW = {"x": [2.0], "sex": ["m"], "a": ["n1"], "b": ["n2"]}


def rewritten(source, path, change, format=1):
    values = container.read(source, "saved fit", 1).values
    change(values)
    container.write(path, "saved fit", format, values)
    return path


@pytest.mark.parametrize(("path", "column"), [(POSTERIOR, "mean"), (ESTIMATE, "estimate")])
def test_format_1_predicts_from_its_own_coefficients(path, column):
    fit = mmmc.load(path)
    beta, units = fit.summary()[column], fit.effects("nurse")["mean"]
    assert beta["x"] == pytest.approx(SLOPES[column], rel=1e-9)
    expected = beta["Intercept"] + 2 * beta["x"] + beta["sex[T.m]"] + units[["n1", "n2"]].mean()
    assert fit.predict(NEW)["mean"].item() == pytest.approx(expected)


def test_format_1_keeps_rows_that_were_asked_for():
    fit = mmmc.load(ESTIMATE)
    assert len(fit.residuals()) == 30
    assert fit.residuals().sum() == pytest.approx(0, abs=1e-6)


def test_unknown_fields_are_left_out_and_absent_ones_take_their_defaults_aloud(tmp_path):
    def change(values):
        model = values["model"]
        for record in (values, model, model["encoder"]["scaling"], values["posterior"]):
            record["from_the_future"] = np.arange(3)
        del values["posterior"]["until_ess"]

    with pytest.warns(mmmc.ModelWarning) as caught:
        found = mmmc.load(rewritten(POSTERIOR, tmp_path / "fit", change))
    assert repr(found) == repr(mmmc.load(POSTERIOR))
    messages = [str(warning.message) for warning in caught]
    assert sum("from_the_future" in message for message in messages) == 4
    assert sum("lacks 'until_ess'" in message for message in messages) == 1


def test_an_absent_field_without_a_default_is_named(tmp_path):
    path = rewritten(ESTIMATE, tmp_path / "fit", lambda values: values["estimate"].pop("loglik"))
    with pytest.raises(mmmc.ModelError, match="lacks 'loglik'"):
        mmmc.load(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", [POSTERIOR, ESTIMATE])
def test_an_old_file_and_its_new_copy_load_without_a_warning(path, tmp_path):
    old = mmmc.load(path)
    old.save(tmp_path / "fit", rows=path == ESTIMATE)
    assert mmmc.load(tmp_path / "fit")._info.parameters == old._info.parameters


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(mmmc.ModelError, match=r"format 2.*Upgrade"):
        mmmc.load(rewritten(POSTERIOR, tmp_path / "fit", dict.clear, format=2))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (POSTERIOR.read_bytes()[:-100], "cut short"),
        (b"", "cut short"),
        (b"y,x\n1,2\n", "not a saved fit"),
        (pickle.dumps([1, 2]), "not a saved fit"),
        ((POSTERIOR.parents[1] / "mcmc/format-1.checkpoint").read_bytes(), "holds a checkpoint"),
    ],
    ids=["truncated", "empty", "csv", "pickle", "checkpoint"],
)
def test_other_files_are_named_for_what_they_are(contents, message, tmp_path):
    (tmp_path / "fit").write_bytes(contents)
    with pytest.raises(mmmc.ModelError, match=message):
        mmmc.load(tmp_path / "fit")


def test_a_formula_in_a_file_cannot_run_code(tmp_path, monkeypatch):
    def change(values):
        values["model"]["formula"] += " + open('made', 'w')"

    monkeypatch.chdir(tmp_path)
    with pytest.raises(mmmc.ModelError, match="open"):
        mmmc.load(rewritten(ESTIMATE, tmp_path / "fit", change))
    assert not (tmp_path / "made").exists()


def test_a_full_disk_leaves_the_old_fit_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_bytes(POSTERIOR.read_bytes())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mmmc.ModelError, match="No space left"):
        mmmc.load(ESTIMATE).save(tmp_path / "fit")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [POSTERIOR.read_bytes()]
