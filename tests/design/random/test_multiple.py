"""Multiple membership from slots, lists and delimited text."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import assert_same_spec, dense_x, dense_z, names, spec, units, with_response

SLOTS = "(1 | mm(g1, g2))"
WEIGHTED = "(1 | mm(g1, g2, weights=[w1, w2]))"
EXPECTED = [[0.75, 0.25, 0], [0, 1, 0], [0.5, 0, 0.5]]


def slots(**changes):
    return {"g1": [1, 2, 3], "g2": [2, None, 1], "w1": [3, 2, 1], "w2": [1, None, 1]} | changes


@pytest.mark.parametrize("empty", [None, np.nan, "", "  "])
def test_an_empty_later_slot_keeps_the_row_and_the_rest_share_equally(empty):
    model = with_response(SLOTS, {"g1": [1, 2, 3], "g2": [2, empty, 1]})
    np.testing.assert_allclose(dense_z(model), [[0.5, 0.5, 0], [0, 1, 0], [0.5, 0, 0.5]])


def test_a_slot_of_weight_zero_is_empty():
    model = with_response(WEIGHTED, slots(g2=[2, 99, 1], w2=[1, 0, 1]))
    np.testing.assert_allclose(dense_z(model), EXPECTED)


def test_a_wholly_empty_slot_column_is_allowed():
    model = with_response(SLOTS, {"g1": ["a", "b", "a"], "g2": [np.nan] * 3})
    assert units(model) == ["a", "b"]


def test_one_unit_in_both_slots_is_plain_membership(pupils):
    twice = mmmc.Model("y ~ (x | mm(school, again))", pupils.assign(again=pupils.school))
    assert_same_spec(twice, mmmc.Model("y ~ (x | school)", pupils))


def test_integer_float_and_text_slots_share_units():
    columns = {"g1": [7, 8, 10], "g2": [8.0, np.nan, 7.0], "g3": ["10", "7", None]}
    model = with_response("(1 | mm(g1, g2, g3))", columns)
    assert units(model) == [7, 8, 10]
    np.testing.assert_array_equal(dense_z(model) > 0, [[1, 1, 1], [1, 1, 0], [1, 0, 1]])


def test_leading_zeros_and_long_identifiers_survive(tmp_path):
    long = 123456789012345678
    path = tmp_path / "ids.csv"
    path.write_text(
        f"y,a1,a2,b1,b2\n1,007,7,{long},{long + 1}\n2,7,,{long},{long}\n4,8,7,{long + 2},\n"
    )
    model = mmmc.Model("y ~ (1 | mm(a1, a2)) + (1 | mm(b1, b2))", path)
    assert units(model, 0) == ["007", "7", "8"]
    assert units(model, 1) == [long, long + 1, long + 2]
    columns = {"g1": [long, long + 1, long], "g2": [long + 2, None, None]}
    for table in (dict, pl.DataFrame, pa.table):
        assert units(mmmc.Model(f"y ~ {SLOTS}", table(columns | {"y": [1, 2, 4]}))) == units(
            model, 1
        )


def test_long_identifiers_held_as_floats_are_refused():
    with pytest.raises(mmmc.ModelError, match=r"'g2'.*every digit"):
        with_response(SLOTS, {"g1": [1, 2], "g2": [1.23456789e17, np.nan]})


def test_swapping_slots_with_their_weights_changes_nothing():
    swapped = with_response("(1 | mm(g2, g1, weights=[w2, w1]))", slots())
    assert_same_spec(swapped, with_response(WEIGHTED, slots()))


def test_reordering_rows_and_terms_only_reorders_the_design(pupils):
    order = np.random.default_rng(0).permutation(120)
    one = mmmc.Model("y ~ (1 | band) + (1 | mm(school, area))", pupils)
    other = mmmc.Model("y ~ (1 | mm(school, area)) + (1 | band)", pupils.iloc[order])
    for term in (0, 1):
        np.testing.assert_array_equal(dense_z(one, term)[order], dense_z(other, 1 - term))


def test_zero_only_in_later_slots_needs_a_decision():
    columns = {"g1": [1, 2, 1], "g2": [2, 0, 0]}
    with pytest.raises(mmmc.ModelError, match="empty=0"):
        with_response(SLOTS, columns)
    assert units(with_response("(1 | mm(g1, g2, empty=0))", columns)) == [1, 2]
    assert units(with_response("(1 | mm(g1, g2, empty=None))", columns)) == [0, 1, 2]
    assert units(with_response(SLOTS, columns | {"g1": [0, 2, 1]})) == [0, 1, 2]


def test_scaled_weights_are_described():
    model = with_response(WEIGHTED, slots())
    np.testing.assert_allclose(dense_z(model), EXPECTED)
    assert "summed to 2 to 4 in a row, and were scaled to 1" in str(model)
    assert "scaled" not in str(with_response(WEIGHTED, slots(w1=[0.5, 1, 0.5], w2=[0.5, 0, 0.5])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w2": [1, 1, 1]}, "w2 gives a weight, but g2 has no unit in row 2"),
        ({"w2": [None, None, 1]}, "missing or infinite weight in row 1"),
        ({"w1": [1, 1, np.inf]}, "missing or infinite weight in row 3"),
        ({"w1": [1, 1, -1]}, "negative weight in row 3.*scale=False"),
        ({"w1": ["1", "half", "1"]}, "'w1' is used as a number, but has 'half' in row 2"),
    ],
)
def test_faulty_weights_are_refused(change, message):
    with pytest.raises(mmmc.ModelError, match=message):
        with_response(WEIGHTED, slots(**change))


def test_unscaled_weights_may_be_negative_constants():
    model = with_response("(1 | mm(g1, g2, weights=[1, -1], scale=False))", slots())
    np.testing.assert_array_equal(dense_z(model), [[1, -1, 0], [0, 1, 0], [-1, 0, 1]])


def test_a_row_without_members_is_dropped_unless_unscaled():
    columns = {"g1": [1, None, 2, 1], "g2": [2, None, None, None]}
    dropped = with_response(SLOTS, columns)
    np.testing.assert_array_equal(spec(dropped)["family"]["response"], [0, 4, 9])
    assert "1 dropped" in str(dropped)
    kept = with_response("(1 | mm(g1, g2, scale=False))", columns)
    np.testing.assert_array_equal(dense_z(kept), [[1, 1], [0, 0], [0, 1], [1, 0]])


def test_units_may_outnumber_rows():
    assert len(units(with_response(SLOTS, {"g1": [1, 2, 3], "g2": [4, 5, 6]}))) == 6


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        (("neigh1", "neigh2"), "neigh"),
        (("company", "company2"), "company"),
        (("n_10", "n_11"), "n"),
        (("team_home", "team_away"), "team"),
        (("home", "away"), "home"),
        (("mother", "mentor"), "mother"),
        (("nurseA", "nurseB"), "nurse"),
    ],
)
def test_a_term_takes_its_columns_stem(columns, name):
    data = dict(zip(columns, ([1, 2], [2, 3]), strict=True))
    assert f"var({name})" in names(with_response(f"(1 | mm({', '.join(columns)}))", data))


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_lists_match_slots(table):
    data = {"y": [0, 1, 4, 9], "g": [[1, 2], [2], [3, 1], []], "w": [[3, 1], [2], [1, 1], None]}
    model = mmmc.Model("y ~ (1 | mm(g, weights=w))", table(data))
    assert_same_spec(model, with_response(WEIGHTED, slots()))


def test_delimited_text_matches_slots():
    columns = {"g": ["1; 2;", 2.0, "3;1", None], "w": ["3;1;", "2", "1; 1.0", ""]}
    model = with_response('(1 | mm(g, weights=w, sep=";"))', columns)
    assert_same_spec(model, with_response(WEIGHTED, slots()))
    assert units(model) == [1, 2, 3]


@pytest.mark.parametrize(
    ("term", "columns", "message"),
    [
        ("mm(g, weights=w, sep=';')", {"g": ["a;b", "b"], "w": ["1", "1"]}, "numbers.*row 1"),
        ("mm(g, weights=w, sep=';')", {"g": ["a;b", "b"], "w": ["1;1", "x"]}, "'x' in row 2 .coun"),
        ("mm(g)", {"g": ["a", "a;b"]}, "sep="),
        ("g", {"g": [(1,), (1, 2)]}, r"mm\(g\)"),
        ("g", {"g": [[1], [1, 2]]}, r"mm\(g\)"),
    ],
)
def test_faulty_lists_are_refused(term, columns, message):
    with pytest.raises(mmmc.ModelError, match=message):
        with_response(f"(1 | {term})", columns)


def test_member_covariates_give_slopes_and_a_weighted_sum():
    columns = slots(g2=[2, None, 3], x1=[2, 5, 1], x2=[4, None, 7])
    model = with_response("mmc(x1, x2) + (mmc(x1, x2) | mm(g1, g2, weights=[w1, w2]))", columns)
    np.testing.assert_allclose(dense_x(model._problem.design)[:, 1], [2.5, 5, 4])
    expected = [[0.75, 1.5, 0.25, 1, 0, 0], [0, 0, 1, 5, 0, 0], [0, 0, 0, 0, 1, 4]]
    np.testing.assert_allclose(dense_z(model), expected)


def test_a_member_without_its_covariate_drops_the_row():
    model = with_response(f"0 + mmc(x1, x2) + {SLOTS}", slots(x1=[2, 5, 1], x2=[None, None, 7]))
    np.testing.assert_allclose(dense_x(model._problem.design)[:, 0], [5, 4])


@pytest.mark.parametrize("right", ["mmc(w1, w2)", "(mmc(w1, w2) | g1)", f"mmc(w1) + {SLOTS}"])
def test_member_covariates_need_a_matching_membership(right):
    with pytest.raises(mmmc.ModelError, match=r"mm\(\)"):
        with_response(right, slots())


def test_many_rows_with_repeats_match_a_dense_sum():
    rng = np.random.default_rng(0)
    rows = 40_000
    members, weights = rng.integers(1, 6, (2, rows)), rng.integers([[1], [0]], 4, (2, rows))
    model = with_response(WEIGHTED, dict(zip(slots(), [*members, *weights], strict=True)))
    expected = np.zeros((rows, 5))
    np.add.at(expected, (np.arange(rows), members - 1), weights / weights.sum(axis=0))
    np.testing.assert_allclose(dense_z(model), expected)


def test_commas_in_a_file_list_members_and_are_not_decimal_marks(tmp_path):
    path = tmp_path / "lists.csv"
    path.write_text("y;g;w\n0;1,2;3,1\n1;2;2\n4;3,1;1,1\n")
    model = mmmc.Model('y ~ (1 | mm(g, weights=w, sep=","))', path)
    np.testing.assert_allclose(dense_z(model), EXPECTED)
