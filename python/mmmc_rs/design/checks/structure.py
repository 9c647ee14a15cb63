"""How classifications relate to each other: nested, crossed or identical."""

import itertools

import numpy as np

from mmmc_rs.data.labels import code
from mmmc_rs.design.random.terms import TermDesign
from mmmc_rs.util.arrays import Integers, chunks

_MOSTLY = 0.9


def classifications(terms: list[TermDesign]) -> list[TermDesign]:
    """One term for each classification."""
    return list({term.name: term for term in terms}.values())


def is_nested(inner: TermDesign, outer: TermDesign) -> bool:
    """Whether each unit of `inner` only ever occurs within one unit of `outer`."""
    if outer.starts is not None:
        return False
    parents = outer.members
    if inner.starts is not None:
        parents = np.repeat(parents, np.diff(inner.starts))
    return determines(inner.members, parents, len(inner.units))


def are_identical(one: TermDesign, other: TermDesign) -> bool:
    """Whether two classifications group the rows in the same way, whatever their labels."""
    if len(one.units) != len(other.units) or len(one.members) != len(other.members):
        return False
    if one.starts is None or other.starts is None:
        return one.starts is other.starts and is_nested(one, other)
    return np.array_equal(one.starts, other.starts) and np.array_equal(
        _fingerprints(one), _fingerprints(other)
    )


def labels_restart(inner: TermDesign, outer: TermDesign) -> bool:
    """Whether `inner` counts from its first label again in nearly every unit of `outer`."""
    if inner.starts is not None or outer.starts is not None or inner.units.nlevels > 1:
        return False
    if np.count_nonzero(inner.members == 0) < _MOSTLY * len(outer.units):
        return False
    size = len(inner.units)
    pairs = code(outer.members.astype(np.int64) * size + inner.members, inner.name).labels
    parents, children = np.divmod(pairs.to_numpy(), size)
    counts = np.bincount(parents)
    return bool(np.mean(children[np.cumsum(counts) - 1] == counts - 1) >= _MOSTLY)


def relations(terms: list[TermDesign]) -> tuple[list[str], list[str]]:
    """In words, how each pair relates; and notes on pairs that may be meant to nest."""
    lines, notes = [], []
    for a, b in itertools.combinations(classifications(terms), 2):
        if are_identical(a, b):
            lines.append(f"{a.name} and {b.name} group the rows identically")
        elif is_nested(a, b):
            lines.append(f"{a.name} is nested in {b.name}")
        elif is_nested(b, a):
            lines.append(f"{b.name} is nested in {a.name}")
        else:
            lines.append(f"{a.name} is crossed with {b.name}")
            restarting = [pair for pair in ((b, a), (a, b)) if labels_restart(*pair)]
            notes += [
                f"The labels of {inner.name} restart in each {outer.name}. If the same label means "
                f"a different unit in each, write (1 | {outer.name}/{inner.name})."
                for inner, outer in sorted(restarting, key=lambda pair: len(pair[0].units))[:1]
            ]
    return lines, notes


def determines(children: Integers, parents: Integers, count: int) -> bool:
    """Whether each of `count` children always has the same parent."""
    parent_of = np.zeros(count, parents.dtype)
    parts = list(chunks(len(children), 1 << 16))
    for rows in parts:
        parent_of[children[rows].astype(np.intp)] = parents[rows]
    return all(np.array_equal(parent_of.take(children[rows]), parents[rows]) for rows in parts)


def _fingerprints(term: TermDesign) -> Integers:
    """For each unit a hash of its set of rows, in sorted order."""
    assert term.starts is not None
    rows = np.random.default_rng(0).integers(2**63, size=len(term.starts) - 1, dtype=np.uint64)
    sums = np.zeros(len(term.units), np.uint64)
    np.add.at(sums, term.members, np.repeat(rows, np.diff(term.starts)))
    return np.sort(sums)
