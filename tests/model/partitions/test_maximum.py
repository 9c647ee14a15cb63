"""The likelihood of cross-products has the maximum that the rows' likelihood has."""

import mmmc_rs as mmmc
import pandas as pd
import pytest


@pytest.mark.filterwarnings("ignore::mmmc_rs.ModelWarning")
@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("terms", ["", "+ (1 | school) + (1 | area)", "+ (z | mm(school, area))"])
def test_a_folder_gives_the_in_memory_estimate(pupils, tmp_path, terms, solver, reml):
    pupils.to_parquet(tmp_path / "all.parquet")
    reduced, whole = (
        mmmc.Model(f"y ~ x + sex + offset(z / 9) {terms}", data).maximize(reml=reml, solver=solver)
        for data in (tmp_path, pupils)
    )
    assert reduced.loglik == pytest.approx(whole.loglik, abs=1e-7)
    pd.testing.assert_frame_equal(reduced.summary(), whole.summary(), rtol=1e-4, atol=1e-7)
