"""Tells which rows' means some other rows can estimate.

Columns that are dependent in the fitted rows, as an empty cell makes them, obey linear relations
there. A row that breaks one has a mean that depends on which column was dropped, or on a prior.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import spelling
from mmmc_rs.data.table import Table
from mmmc_rs.design.encoder import Design, Encoder
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.fixed.scaling import Scaling, learn_scaling
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, Mask
from mmmc_rs.util.wording import first_few

# In sds of the dropped column. What was aliased only to within rounding stays well inside it.
_BROKEN = 1e-4


def scaling_within(columns: list[Column], rows: Mask) -> Scaling:
    """The columns that some rows can estimate, and the relations that alias the others."""
    own = [c if c.values is None else replace(c, values=c.values[rows]) for c in columns]
    return learn_scaling(own, int(rows.sum()))


def relations(columns: list[Column], rows: Mask) -> Floats:
    """Relations × columns: the combinations that are zero in all of some rows."""
    return scaling_within(columns, rows).aliases if rows.any() else np.eye(len(columns))


def fixed_relations(encoder: Encoder, design: Design, informative: Mask) -> list[Floats]:
    """Among all the fixed columns, dropped ones too, for each column of `informative`."""
    if informative.all():
        return [encoder.scaling.aliases] * informative.shape[1]
    columns = encoder.fixed.encode(design.table) if design.aliased else design.fixed
    return [relations(columns, rows) for rows in informative.T]


def broken(aliases: Floats, columns: list[Column], rows: int) -> list[tuple[Column, Mask]]:
    """For each relation that some rows break, the column that it aliases, and those rows."""
    found = []
    for weights in aliases:
        places, total, size = np.flatnonzero(weights), np.zeros(rows), np.zeros(rows)
        for at in places:
            values = columns[at].values
            part = weights[at] * (1.0 if values is None else values)
            total, size = total + part, size + np.abs(part)
        if (faulty := np.abs(total) > _BROKEN + 1e-10 * size).any():
            found.append((columns[places[-1]], faulty))
    return found


def cells(faults: list[tuple[Column, Mask]], factors: Iterable[Expression], table: Table) -> str:
    """What sets apart the rows that `broken` gave, such as "(f = c, k = q)"."""
    found: list[str] = []
    for column, rows in faults:
        own = [part for part in factors if f":{part.text}:" in f":{column.term}:"]
        values = {name: table.series(name).array[rows] for part in own for name in part.columns()}
        for cell in pd.DataFrame(values).drop_duplicates().head(4).to_dict("records"):
            found.append(f"({', '.join(f'{name} = {spelling(v)}' for name, v in cell.items())})")
    found = list(dict.fromkeys(found))
    return first_few(found[:3]) + " and others" * (len(found) > 3) or "any value"


def uninformed(scaling: Scaling, columns: list[Column], rows: Mask) -> list[str]:
    """The fitted columns to drop so that some rows can estimate the rest.

    Those that make up the constant go only if they are zero, since the others are centred.
    """
    ordered = [columns[at] for at in np.argsort(scaling.constant == 0, kind="stable")]
    kept = scaling.names if rows.all() else scaling_within(ordered, rows).names
    return [column.name for column in columns if column.name not in kept]
