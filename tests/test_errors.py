"""Warnings point at the line that the user wrote."""

import mmmc_rs as mmmc
import pytest
import runs


def test_a_warning_from_any_depth_names_the_users_file():
    with pytest.warns(mmmc.ModelWarning) as caught:
        posterior = runs.model().sample(draws=20, seed=1, keep=0)
        posterior.predict(runs.data())
    assert any("keep= left room" in str(warning.message) for warning in caught)
    assert {warning.category for warning in caught} == {mmmc.ModelWarning, mmmc.ConvergenceWarning}
    assert {warning.filename for warning in caught} == {__file__}
