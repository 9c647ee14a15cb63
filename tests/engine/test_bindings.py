"""The engine reads an array rightly however it lies in memory."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.engine import Engine, diagnose


def packed(values):
    """A field of records with no padding, whose stride is no multiple of its item's size."""
    records = np.zeros(values.shape, [("value", values.dtype), ("flag", "u1")])
    records["value"] = values
    return records["value"]


def shifted(values):
    """Contiguous values that start at an odd address."""
    found = np.zeros(values.nbytes + 1, "u1")[1:].view(values.dtype).reshape(values.shape)
    found[...] = values
    return found


def moved(value, layout):
    if isinstance(value, dict):
        return {key: moved(item, layout) for key, item in value.items()}
    if isinstance(value, list):
        return [moved(item, layout) for item in value]
    return layout(value) if isinstance(value, np.ndarray) else value


@pytest.mark.parametrize("layout", [packed, shifted])
def test_unaligned_arrays_give_the_same_results(pupils, layout):
    spec = mmmc.Model("y ~ x + (1 + x | school)", pupils)._problem.spec
    settings = {"sampler": "blocked", "seed": 1}
    assert (
        Engine(moved(spec, layout)).tune(settings, 1).tuning
        == Engine(spec).tune(settings, 1).tuning
    )
    draws = np.random.default_rng(1).normal(size=(2, 50, 3))
    assert not layout(draws).flags.aligned
    np.testing.assert_equal(diagnose(layout(draws), 1), diagnose(draws, 1))
