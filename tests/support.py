"""Dense views of what a model hands to the engine."""

import mmmc_rs as mmmc
import numpy as np


def spec(model):
    return model._problem.spec


def names(model):
    return model._problem.info.names


def units(model, term=0):
    return model._problem.design.terms[term].units.tolist()


def dense_x(design):
    ones = np.ones(len(design.table))
    return np.column_stack([ones if c.values is None else c.values for c in design.fixed])


def dense_z(model, term=0):
    """Rows × (unit, effect). A unit twice in a row would overwrite, as the engine forbids it."""
    rows, part = spec(model)["rows"], spec(model)["terms"][term]
    starts = np.arange(rows + 1) if part["starts"] is None else part["starts"]
    values = 1 if part["values"] is None else part["values"].reshape(-1, part["width"])
    z = np.zeros((rows, part["units"], part["width"]))
    z[np.repeat(np.arange(rows), np.diff(starts)), part["members"]] = values
    return z.reshape(rows, -1)


def with_response(formula, columns, **options):
    """A model of a made-up response `y`, for tests about the right side."""
    rows = len(next(iter(columns.values())))
    return mmmc.Model(f"y ~ {formula}", {"y": np.arange(rows) ** 2.0, **columns}, **options)


def assert_same_spec(one, other):
    def compare(a, b):
        if isinstance(a, dict):
            assert a.keys() == b.keys()
            a, b = list(a.values()), list(b.values())
        if isinstance(a, list):
            for left, right in zip(a, b, strict=True):
                compare(left, right)
        elif a is None or isinstance(a, str):
            assert a == b
        else:
            np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-14)

    compare(spec(one), spec(other))
