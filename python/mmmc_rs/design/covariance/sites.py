"""What a correlation function knew of its units and pairs, kept so that new ones can join them."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mmmc_rs.data.sources import column_names, load_table
from mmmc_rs.data.table import Table
from mmmc_rs.design.covariance.options import Correlation, columns_of


@dataclass(frozen=True)
class Sites:
    """Three tables, each as its columns by name. One that does not apply is empty.

    Attributes:
        pairs: The user's `pairs`: the two columns that name a pair, and then its measures.
        fitted: For each fitted unit of a term, its coordinates and its variance's covariates.
        listed: The same columns of the user's `units`, which may hold units that were not fitted.
    """

    pairs: dict[str, "pd.Series[Any]"] = field(default_factory=dict)
    fitted: dict[str, "pd.Series[Any]"] = field(default_factory=dict)
    listed: dict[str, "pd.Series[Any]"] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, option: Correlation, *units: Table) -> "Sites":
        """From the option for a term or the residual, and any tables that `unit_table` gave."""
        fitted = {c: table.series(c) for table in units for c in table.columns if c != name}
        pairs, listed = {}, {}
        if option.pairs is not None:
            ends = column_names(option.pairs)[:2]
            pairs = load_table(option.pairs, ends, columns_of(option.formula)).columns
        if option.units is not None and fitted:
            listed = load_table(option.units, [name], fitted).columns
        return cls(pairs, fitted, listed)
