"""Disjoint sets and small cells."""

import mmmc_rs as mmmc
import pandas as pd
import pytest


def test_fife_splits_as_rasbash_and_goldstein_found(shared):
    model = mmmc.Model("attain ~ (1 | pid) + (1 | sid)", shared / "data/fife.csv")
    whole, pairs, triples = (model.disjoint_sets(min_cell=size) for size in (1, 2, 3))
    assert len(whole.sets) == 1 and whole.dropped.empty
    assert list(pairs.sets.sid) == [14, 5] and len(pairs.dropped) == 120
    assert len(triples.sets) == 6 and triples.sets.sid.max() == 8


def test_shared_members_join_sets_and_rows_keep_their_index():
    columns = {"y": [1, 2, 3, 4, 5, 6, None], "n1": list("abbcdca"), "n2": list("bacdcdd")}
    model = mmmc.Model("y ~ (1 | mm(n1, n2))", pd.DataFrame(columns, index=list("tuvwxyz")))
    assert model.disjoint_sets().sets.to_dict("list") == {"rows": [6], "n": [4]}
    split = model.disjoint_sets(min_cell=2)
    assert split.rows.dropna().to_dict() == {"t": 2, "u": 2, "w": 1, "x": 1, "y": 1}
    assert split.dropped.to_dict("list") == {"n": [("b", "c")], "rows": [1]}
    assert list(split.kept) == [True, True, False, True, True, True, False]
    assert repr(split).startswith("2 disjoint sets, after dropping 1 cell with 1 row")
    with pytest.raises(mmmc.ModelError, match="the largest has 3"):
        model.disjoint_sets(min_cell=4)
