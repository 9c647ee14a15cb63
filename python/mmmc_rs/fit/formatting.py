"""Prints each row of a table to the precision that it warrants."""

import math

import pandas as pd

_LAYOUTS = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}


def format_table(table: pd.DataFrame, spread: str = "sd") -> str:
    """The table as it is printed."""
    return format_cells(table, spread).to_string()


def format_cells(table: pd.DataFrame, spread: str) -> pd.DataFrame:
    """Each row to the precision that its `spread` column warrants."""
    rows = [
        [_format(value, row[spread], str(key)) for key, value in row.items()]
        for _, row in table.iterrows()
    ]
    return pd.DataFrame(rows, index=list(table.index), columns=table.columns)


def _format(value: float, spread: float, column: str) -> str:
    if math.isnan(value):
        return "-"
    if column in _LAYOUTS or not 0 < spread < math.inf or value in (0, math.inf, -math.inf):
        return format(value, _LAYOUTS.get(column, ".4g"))
    decimals = 2 - math.floor(math.log10(spread))
    if -4 <= decimals <= 7:
        return f"{value:.{max(decimals, 0)}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))), 1), 15)}e}"
