"""New rows are encoded with the training state, which is plain data."""

import json

import mmmc_rs as mmmc
import numpy as np
import pytest
from mmmc_rs.design.encoder import Encoder
from mmmc_rs.formula import parse_formula
from support import dense_x

FORMULA = (
    "y ~ poly(x, 2) + bs(z, df=4) + band + I(band == 'a') + C(sex, contr.sum) + offset(z - mean(z))"
    " + (scale(x) | school) + (1 | band:area) + (0 + cr(z, df=3) | mm(area, school))"
)


@pytest.fixture
def trained(pupils):
    """The training design, and a function that encodes with a copy restored from JSON."""
    with pytest.warns(mmmc.ModelWarning, match="Dropped"):
        problem = mmmc.Model(FORMULA, pupils)._problem

    def array(value):
        assert value.dtype.kind in "ifb"
        return {"array": value.tolist()}

    text = json.dumps(problem.info.encoder.to_state(), default=array)
    state = json.loads(text, object_hook=lambda d: np.array(d["array"]) if "array" in d else d)
    encoder = Encoder.from_state(parse_formula(FORMULA).right, state)
    return problem.design, lambda data: encoder.encode(encoder.load(data, {}), {})


@pytest.mark.parametrize("as_text", [False, True])
def test_one_row_is_encoded_as_it_was_in_training(pupils, trained, as_text):
    design, encode = trained
    row = pupils.iloc[[17]].drop(columns="y")
    new = encode(row.astype({"school": str, "area": str}) if as_text else row)
    np.testing.assert_allclose(dense_x(new), dense_x(design)[[17]])
    np.testing.assert_allclose(new.offset, design.offset[[17]])
    for old, term in zip(design.terms, new.terms, strict=True):
        entries = slice(17, 18) if old.starts is None else slice(*old.starts[17:19])
        np.testing.assert_array_equal(term.members, old.members[entries])
        assert term.new_units.empty
        if old.values is not None:
            np.testing.assert_allclose(term.values, old.values[entries])


def test_new_units_are_flagged_and_coded_after_the_known_ones(pupils, trained):
    new = trained[1](pupils.iloc[:3].assign(school=[50, 2, 50], band="a", area=[11, 11, 60]))
    assert new.terms[0].members.tolist() == [8, 1, 8]
    assert new.terms[0].new_units.tolist() == [50]
    assert new.terms[1].members.tolist() == [0, 0, 18]
    assert new.terms[1].new_units.tolist() == [("a", 60)]


def test_a_new_fixed_level_is_an_error(pupils, trained):
    with pytest.raises(mmmc.ModelError, match="band has the unknown level 'd' in row 1 "):
        trained[1](pupils.iloc[:2].assign(band=["a", "d"]))


def test_new_rows_with_missing_inputs_are_set_aside(pupils, trained):
    assert trained[1](pupils.iloc[:3].assign(x=[1, np.nan, 2])).table.positions.tolist() == [0, 2]
    assert len(trained[1](pupils.iloc[:3].assign(x=np.nan)).table) == 0
