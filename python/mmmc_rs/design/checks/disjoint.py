"""The disjoint sets of a design, and those that dropping its small cells creates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mmmc_rs.design.checks.structure import classifications
from mmmc_rs.design.covariance.pairs import connected_parts
from mmmc_rs.design.encoder import Design
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.errors import ModelError
from mmmc_rs.util.arrays import Integers, Mask, owners
from mmmc_rs.util.wording import counted, suggest


@dataclass(frozen=True, repr=False)
class DisjointSets:
    """Sets of rows that share no unit, numbered from 1 for the largest.

    Attributes:
        sets: For each set, its number of rows and of units in each classification.
        rows: The set of each row of the data; missing if it was dropped or could not be used.
        dropped: For each cell dropped, its units and its number of rows.
        kept: Which rows of the data are in a set.
    """

    sets: pd.DataFrame
    rows: "pd.Series[int]"
    dropped: pd.DataFrame

    @property
    def kept(self) -> Mask:
        """Which rows of the data are in a set, so that `data[kept]` selects them."""
        return self.rows.notna().to_numpy()

    def __repr__(self) -> str:
        title = counted(len(self.sets), "disjoint set")
        if len(self.dropped):
            rows = counted(int(self.dropped.iloc[:, -1].sum()), "row")
            title += f", after dropping {counted(len(self.dropped), 'cell')} with {rows}"
        return f"{title}\n\n{self.sets.to_string(max_rows=20)}"


def disjoint_sets(design: Design, names: Sequence[str], min_cell: int) -> DisjointSets:
    """The sets over the named classifications, or all, without cells of under `min_cell` rows."""
    terms = _chosen(classifications(design.terms), names)
    table = design.table
    cells = _cells(terms, len(table))
    sizes = np.bincount(cells)
    kept = sizes[cells] >= min_cell
    if not kept.any():
        raise ModelError(f"No cell has {min_cell:,} rows; the largest has {sizes.max():,}.")
    links = [_links(term, kept) for term in terms]
    sets = _components(terms, links, kept)
    counts = [np.bincount(sets[kept])[1:]]
    for rows, units in links:
        firsts = np.unique(units, return_index=True)[1]
        counts.append(np.bincount(sets[rows[firsts]], minlength=len(counts[0]) + 1)[1:])
    titles = [term.name for term in terms]
    numbers = pd.RangeIndex(1, len(counts[0]) + 1, name="set")
    of_row = np.zeros(table.size, np.int64)
    of_row[slice(None) if table.positions is None else table.positions] = sets
    examples = np.unique(cells, return_index=True)[1][sizes < min_cell]
    columns = [*(_labels(term, examples) for term in terms), sizes[sizes < min_cell]]
    return DisjointSets(
        sets=pd.DataFrame(np.column_stack(counts), index=numbers, columns=["rows", *titles]),
        rows=pd.Series(pd.arrays.IntegerArray(of_row, of_row == 0), index=table.index, name="set"),
        dropped=pd.DataFrame(dict(enumerate(columns))).set_axis([*titles, "rows"], axis=1),
    )


def _chosen(terms: list[TermDesign], names: Sequence[str]) -> list[TermDesign]:
    known = [term.name for term in terms]
    if not known:
        raise ModelError("The model has no random terms, so it has no sets.")
    for name in names:
        if name not in known:
            raise ModelError(f"The model has no random term {name!r}.{suggest(name, known)}")
    return [term for term in terms if term.name in names or not names]


def _links(term: TermDesign, kept: Mask) -> tuple[Integers, Integers]:
    """The row and the unit of each membership of the kept rows."""
    rows = np.arange(len(kept)) if term.starts is None else owners(np.diff(term.starts))
    return rows[kept[rows]], term.members[kept[rows]].astype(np.int64)


def _cells(terms: list[TermDesign], rows: int) -> Integers:
    """A code for each row, shared by rows with the same units in every classification."""
    cells = np.zeros(rows, np.int64)
    for term in terms:
        owner, units = _links(term, np.ones(rows, bool))
        units = units[np.lexsort((units, owner))]
        slots = np.arange(len(owner)) - np.searchsorted(owner, owner)
        for slot in range(slots.max(initial=-1) + 1):
            cells *= len(term.units) + 1
            cells[owner[slots == slot]] += units[slots == slot] + 1
            cells = np.unique(cells, return_inverse=True)[1]
    return cells


def _components(
    terms: list[TermDesign], links: list[tuple[Integers, Integers]], kept: Mask
) -> Integers:
    """Each row's set, or 0, from the graph that joins rows to their units."""
    firsts = np.cumsum([len(kept), *(len(term.units) for term in terms)])
    rows = np.concatenate([rows for rows, _ in links])
    units = np.concatenate([u + first for (_, u), first in zip(links, firsts, strict=False)])
    found = connected_parts(rows, units, firsts[-1])[: len(kept)]
    ranks = (-np.bincount(found, kept)).argsort(kind="stable").argsort() + 1
    return np.where(kept, ranks[found], 0)


def _labels(term: TermDesign, rows: Integers) -> list[object]:
    if term.starts is None:
        return list(term.units[term.members[rows]])
    return [tuple(term.units[term.members[term.starts[r] : term.starts[r + 1]]]) for r in rows]
