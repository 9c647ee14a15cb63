"""Whatever was saved in format 1 opens whole, gives the values that it gave, and resumes."""

import json
import warnings
import zipfile

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from format_1.cases import ARCHIVE, CASES, DRAWS, arithmetic, pointwise
from mmmc_rs.fit.storage import container

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")

FITS = [(name, "posterior") for name in CASES]
FITS += [(name, "estimate") for name, case in CASES.items() if case.maximize is not None]


@pytest.fixture
def unpack(tmp_path):
    """Gives a copy of a file in the archive, and the values that were recorded of it."""

    def unpack(name):
        with zipfile.ZipFile(ARCHIVE) as archive:
            return archive.extract(name, tmp_path), json.loads(archive.read(f"{name}.json"))

    return unpack


def assert_as_recorded(table, recorded, what):
    """A table may have gained columns. Unit effects are drawn in single precision."""
    assert [str(label) for label in table.index] == recorded["index"], what
    columns = {str(label): column for label, column in table.items()}
    for label, values in recorded["columns"].items():
        found = columns[label].astype(float)
        np.testing.assert_allclose(found, values, 1e-6, 1e-8, err_msg=f"{what}: {label}")


@pytest.mark.parametrize(("name", "kind"), FITS)
def test_a_fit_gives_its_values_and_can_be_saved_again(unpack, name, kind):
    path, recorded = unpack(f"{name}.{kind}")
    rows = "fitted" in recorded
    fit = mmmc.load(path)
    for what, table in CASES[name].values(fit, rows).items():
        assert_as_recorded(table, recorded.pop(what), what)
    assert recorded.keys() <= {"pointwise"}
    fit.save(path, rows=rows)
    assert repr(mmmc.load(path)) == repr(fit)


@pytest.mark.parametrize(("name", "kind"), FITS)
def test_a_fit_has_every_field_and_the_parameters_of_its_model(unpack, name, kind):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The saved")  # A new field needs a line in migration.py.
        fit = mmmc.load(unpack(f"{name}.{kind}")[0])
    assert fit._info.parameters == CASES[name].model()._problem.info.parameters


@pytest.mark.parametrize("name", CASES)
def test_a_posterior_gives_its_pointwise_likelihood(unpack, name):
    pytest.importorskip("arviz")
    path, recorded = unpack(f"{name}.posterior")
    assert_as_recorded(pointwise(mmmc.load(path)), recorded["pointwise"], "pointwise")


@pytest.mark.parametrize("retuned", [False, True], ids=["as saved", "retuned"])
@pytest.mark.parametrize("name", CASES)
def test_a_checkpoint_keeps_its_draws_and_finishes(unpack, name, retuned):
    path, recorded = unpack(f"{name}.checkpoint")
    if retuned:
        values = container.read(path, "checkpoint", 1).values
        values["run"]["tuning"]["fingerprint"] = "0"
        container.write(path, "checkpoint", 1, values)
    stored, case = mmmc.checkpoint_draws(path), CASES[name]
    assert_as_recorded(stored, recorded["draws"], "draws")
    try:
        draws = case.sample(checkpoint=path).draws
    except mmmc.ModelError as error:
        with zipfile.ZipFile(ARCHIVE) as archive:
            if "prepared them differently" in str(error) and archive.comment != arithmetic():
                pytest.skip("the hash of this design depends on how the processor rounds")
        raise
    assert len(stored) < len(draws) == 2 * case.run.get("max_draws", DRAWS)
    assert np.isfinite(draws).all(axis=None) and (draws != 0).all(axis=None)
    assert (draws.drop(stored.index).groupby("chain").nunique().max(axis=1) > 1).all()
    np.testing.assert_allclose(draws.loc[stored.index], stored, rtol=1e-12)
    pd.testing.assert_frame_equal(mmmc.checkpoint_draws(path), draws)
