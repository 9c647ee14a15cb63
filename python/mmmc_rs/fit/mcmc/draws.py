"""Draws as the table that users see."""

import pandas as pd

from mmmc_rs.util.arrays import Floats


def draws_table(draws: Floats, names: list[str]) -> pd.DataFrame:
    """A chain × draw × parameter array as a table indexed by (chain, draw)."""
    chains, length, count = draws.shape
    index = pd.MultiIndex.from_product([range(chains), range(length)], names=["chain", "draw"])
    return pd.DataFrame(draws.reshape(-1, count), index=index, columns=names, copy=True)
