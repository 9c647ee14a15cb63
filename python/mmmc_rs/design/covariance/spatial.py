"""Intrinsic CAR effects, which sum to zero in each connected part of a map.

The effects are u = Bv. Each area has one coordinate in v, which it gains and its parent in a
spanning forest loses, so every v meets the constraint and has the proper precision B'KB, where K
is the map's Laplacian. A root's coordinate enters no effect, and only keeps the count of units.
"""

from typing import Any

import numpy as np

from mmmc_rs.design.covariance.pairs import connected_parts
from mmmc_rs.design.random.neighbours import Map
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.engine.spec import Entries, KnownPrecision
from mmmc_rs.machine import total_memory
from mmmc_rs.util.wording import counted, first_few


def car_spec(term: TermDesign, borders: Map) -> tuple[Entries, KnownPrecision]:
    """The term's entries in terms of v, and its `among` spec."""
    from scipy import sparse

    size, ends = len(borders.areas), (borders.first, borders.second)
    parents = _spanning_forest(borders)
    children = np.flatnonzero(parents >= 0)
    identity = sparse.csr_array(sparse.identity(size))
    basis = ((identity[children] - identity[parents[children]]).T @ identity[children]).tocsr()
    basis.sort_indices()
    differences = basis[ends[0]] - basis[ends[1]]
    precision = differences.T @ (sparse.diags_array(borders.weights) @ differences)
    # Entries that cancel stay in the pattern, as the variance of Bv needs them.
    linked = sparse.tril(abs(precision) + abs(basis).T @ abs(basis), -1).tocoo()
    below = precision.tocsr()[linked.row, linked.col] if linked.nnz else np.zeros(0)
    among: KnownPrecision = {
        "name": "fixed",
        "diagonal": precision.diagonal() + (parents < 0) * borders.odd_weight(),
        "rows": linked.row.astype(np.uint32),
        "columns": linked.col.astype(np.uint32),
        "below": below,
        "memory": int(min(total_memory() / 4, 2**40)),
        "basis": {
            "starts": basis.indptr.astype(np.uint32),
            "columns": basis.indices.astype(np.uint32),
            "values": basis.data,
        },
    }
    rows = basis[term.members]
    values = rows.data[:, None]
    if term.values is not None:
        values = values * np.repeat(term.values, np.diff(rows.indptr), axis=0)
    entries: Entries = {
        "starts": rows.indptr.astype(np.uint32),
        "members": rows.indices.astype(np.uint32),
        "values": values.ravel(),
    }
    return entries, among


def map_notes(name: str, borders: Map) -> list[str]:
    """What a description should say of a map that is not connected."""
    parts = connected_parts(borders.first, borders.second, len(borders.areas))
    sizes, notes = np.bincount(parts), []
    if (joined := np.count_nonzero(sizes > 1)) > 1:
        notes.append(f"The map of {name} has {joined:,} parts. Its effects sum to zero in each.")
    if islands := borders.areas[sizes[parts] == 1].tolist():
        notes.append(
            f"The effect of {name} is 0 in {counted(len(islands), 'area')} without neighbours: "
            f"{first_few(islands)}."
        )
    return notes


def _spanning_forest(borders: Map) -> Any:
    """Each area's parent, or -1.

    The forest prefers borders whose areas a Cholesky factor would eliminate early. Few of its
    links then cross the lines that cut the map apart, so B'KB fills in little more than K does.
    """
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    size = len(borders.areas)
    ends = (borders.first.astype(np.int32), borders.second.astype(np.int32))
    links = sparse.csc_matrix((np.ones(len(ends[0])), ends), shape=(size, size))
    matrix = (csgraph.laplacian(links + links.T) + sparse.identity(size)).tocsc()
    # An incomplete factor that keeps nothing is SciPy's way to a minimum degree order.
    rank = linalg.spilu(matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A").perm_c
    # One more node, joined to every area at a higher cost, roots each part at its last area.
    costs = np.append(1 + np.maximum(rank[ends[0]], rank[ends[1]]), 2.0 * size - rank)
    areas = np.arange(size, dtype=np.int32)
    ends = (np.append(ends[0], areas), np.append(ends[1], np.full_like(areas, size)))
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((costs, ends), (size + 1, size + 1)))
    parents = csgraph.breadth_first_order(tree, size, directed=False)[1][:size]
    return np.where(parents == size, -1, parents)
