"""A model with a residual structure gives the same densities whole and in pieces."""

import mmmc_rs as mmmc
import numpy as np
import pandas as pd
import pytest
from mmmc_rs.analysis.compare import pieces

pytestmark = pytest.mark.filterwarnings(
    "ignore::mmmc_rs.ModelWarning", "ignore::mmmc_rs.ConvergenceWarning"
)
SERIES = mmmc.Correlation("0 + distance", along="z", within="visit", link="log")
BLOCKS = mmmc.Correlation("distance", along="z", within="visit")
PAIRS = mmmc.Correlation("1", pairs={"a": [0, 1, 50], "b": [1, 90, 119]})
PROBIT = {"family": "binomial", "link": "probit"}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 | school)", {"variance": "z"}),
        ("y ~ x + (1 + z | residual)", {}),
        ("y | cens(high) ~ x", {"variance": mmmc.Variance("sex", link="identity")}),
        ("mvbind(y, gappy) ~ x + (1 | school)", {}),
        ("y ~ x", {"correlation": SERIES}),
        ("y ~ x", {"correlation": mmmc.Correlation("0 + distance", along="z", link="log")}),
        ("y ~ x", {"correlation": BLOCKS, "variance": "sex"}),
        ("y ~ x", {"correlation": PAIRS}),
        ("high ~ x", PROBIT | {"correlation": SERIES}),
        ("high ~ x", PROBIT | {"correlation": BLOCKS}),
    ],
)
def test_pieces_change_nothing(pupils, monkeypatch, formula, options):
    visit = np.where(pupils.index < 30, 100 + pupils.index, pupils.index % 25)
    data = pupils.assign(visit=visit, high=pupils["y"] > 7, gappy=pupils["z"].mask(visit % 3 == 0))
    posterior = mmmc.Model(formula, data, **options).sample(draws=55, warmup=50, chains=2, seed=1)
    whole = posterior.loo(pointwise=True)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 16)
    pd.testing.assert_frame_equal(posterior.loo(pointwise=True), whole, rtol=1e-6)
