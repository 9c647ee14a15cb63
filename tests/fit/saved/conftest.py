"""Short runs suffice to test what a file keeps."""

import warnings

import mmmc_rs as mmmc
import pytest


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mmmc.ModelWarning)
        yield
