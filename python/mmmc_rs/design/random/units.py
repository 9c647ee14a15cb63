"""A table with one row for each unit of a term, holding the units' own covariates."""

from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import match
from mmmc_rs.data.sources import load_table
from mmmc_rs.data.table import Table
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.errors import ModelError
from mmmc_rs.util.wording import first_few

RESIDUAL = "residual"


def unit_table(term: TermDesign, columns: list[str], data: Table, given: Any) -> Table:
    """Take `columns` from the `given` table of units, or else from the data's rows.

    A column named like the term holds the units' labels.
    """
    wanted = [column for column in columns if column != term.name]
    found: dict[str, pd.Series[Any]] = {term.name: pd.Series(term.units.to_flat_index())}
    if wanted:
        source = _from_rows(term, wanted, data) if given is None else _listed(term, wanted, given)
        found |= {column: source.series(column) for column in wanted}
    return Table(found, len(term.units), term.units.to_flat_index())


def _from_rows(term: TermDesign, columns: list[str], data: Table) -> Table:
    rows = np.full(len(term.units), -1)
    if term.starts is None:
        rows[term.members] = np.arange(len(data))
    if (rows < 0).any():
        raise ModelError(
            f"The rows cannot give each unit of {term.name} its own {columns[0]}, as they do not "
            f"each belong to one unit. Pass units=, a table with the columns {term.name!r} and "
            f"{columns[0]!r}."
        )
    for column in columns:
        codes = data.labels(column).codes
        if len(varying := np.unique(term.members[codes != codes[rows][term.members]])):
            raise ModelError(
                f"{column} varies within {term.name} {first_few(term.units[varying].tolist())}. "
                f"Each unit of {term.name} needs one value, such as its mean."
            )
    return data.take(rows)


def _listed(term: TermDesign, columns: list[str], given: Any) -> Table:
    table = load_table(given, [term.name, *columns])
    coded = table.labels(term.name)
    repeated = pd.Series(coded.codes).duplicated().to_numpy() & (coded.codes >= 0)
    table.refuse(repeated, f"units= repeats a {term.name}", "Give each unit one row.")
    row_of = np.full(len(coded.labels) + 1, -1)
    row_of[coded.codes[coded.codes >= 0]] = np.flatnonzero(coded.codes >= 0)
    rows = row_of[match(term.units, coded.labels)]
    if (rows < 0).any():
        absent = first_few(term.units[rows < 0].tolist())
        raise ModelError(f"units= has no row for {term.name} {absent}.")
    table = table.take(rows)
    for column in columns:
        table.refuse(table.missing(column), f"units= lacks {column}", "Fill it in.")
    return table
