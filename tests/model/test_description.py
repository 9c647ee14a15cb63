"""What a model says about the structure of its classifications."""

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.data import example
from support import units, with_response

SCHOOL = np.repeat([1, 2, 3], 8)
CLASS = np.tile([1, 1, 2, 2], 6)


def test_restarting_labels_are_crossed_with_a_note():
    model = with_response("(1 | school) + (1 | class)", {"school": SCHOOL, "class": CLASS})
    assert units(model, 1) == [1, 2]
    assert "school is crossed with class" in str(model)
    assert "(1 | school/class)" in str(model)


def test_nesting_is_described_without_a_note():
    text = str(with_response("(1 | school/class)", {"school": SCHOOL, "class": CLASS}))
    assert "school:class is nested in school" in text
    assert "restart" not in text


def test_the_example_has_nurses_within_hospitals_crossed_with_practices():
    text = str(mmmc.Model(example.FORMULA, mmmc.example_data()))
    assert "nurse is nested in hospital" in text
    assert "hospital is crossed with practice" in text
    assert "1 to 3 members a row" in text
    assert "restart" not in text


@pytest.mark.parametrize("right", ["(1 | a) + (1 | b)", "(1 | mm(a, c)) + (1 | mm(b, d))"])
def test_identical_classifications_warn(right):
    columns = {"a": SCHOOL, "b": -SCHOOL, "c": CLASS, "d": -CLASS}
    with pytest.warns(mmmc.ModelWarning, match="a and b .* cannot be told apart"):
        with_response(right, columns)


def test_a_unit_for_each_gaussian_row_warns():
    with pytest.warns(mmmc.ModelWarning, match=r"var\(g\) from var\(residual\)"):
        with_response("(1 | g)", {"g": [1, 2, 3]})


def test_six_nested_levels_code_only_the_cells_that_occur():
    labels = np.random.default_rng(0).integers(10**9, size=(6, 500)).repeat(2, axis=1)
    with pytest.warns(mmmc.ModelWarning, match="identically"):
        model = with_response("(1 | a/b/c/d/e/f)", dict(zip("abcdef", labels, strict=True)))
    assert units(model, 5) == sorted(set(zip(*labels.tolist(), strict=True)))
    members = model._problem.design.terms[5].members
    assert units(model, 5)[members[77]] == tuple(labels[:, 77])
