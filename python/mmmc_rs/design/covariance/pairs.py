"""Which pairs of units may be correlated: dense blocks, and the user's own tables of pairs."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmmc_rs.data.labels import Coded, match, pool, spelling
from mmmc_rs.data.sources import column_names, load_table
from mmmc_rs.data.table import Table
from mmmc_rs.errors import ModelError
from mmmc_rs.machine import require_memory
from mmmc_rs.util.arrays import Integers, starts_of

_BYTES_PER_PAIR = 250
_SEARCHED, _COMPARED = 20, 2_000


@dataclass(frozen=True)
class Blocks:
    """Units in blocks.

    Attributes:
        members: For each size of block, a blocks × size array of units.
        first, second: Every pair within a block, in that order; a block's go row by row through
            its lower triangle.
    """

    members: list[Integers]
    first: Integers
    second: Integers

    @classmethod
    def of(cls, groups: Integers, order: Integers, name: str) -> "Blocks":
        """A block for each group. `order` sorts the units by group, and then within it."""
        sizes = np.bincount(groups)
        require_memory(
            _BYTES_PER_PAIR * float(sizes @ (sizes - 1.0)) / 2,
            f"The correlations of {name}, with {sizes.max():,} in its largest block,",
            "Split it with within=, or use Correlation('0 + distance', link='log') along one "
            "column, which needs no dense block.",
        )
        starts = starts_of(sizes)[:-1]
        members = [order[starts[sizes == n, None] + np.arange(n)] for n in np.unique(sizes)]
        ends = [[m[:, side].ravel() for side in np.tril_indices(m.shape[1], -1)] for m in members]
        return cls(members, *(np.concatenate(side) for side in zip(*ends, strict=True)))

    def shapes(self, classes: Integers) -> list[tuple[Integers, Integers]]:
        """Each distinct list of a block's pairs' `classes`, and the blocks that have it."""
        shapes, end = [], 0
        for members in self.members:
            count, size = members.shape
            start, end = end, end + count * size * (size - 1) // 2
            own = classes[start:end].reshape(count, -1 if size > 1 else 0)
            alike: dict[bytes, list[int]] = {}
            for block, row in enumerate(own):
                alike.setdefault(row.tobytes(), []).append(block)
            shapes += [(own[blocks[0]], members[blocks]) for blocks in alike.values()]
        return shapes


@dataclass(frozen=True)
class PairTable:
    """A table whose first two columns name pairs. A pair may be listed in both orders."""

    table: Table
    ends: tuple[Coded, Coded]
    option: str

    @classmethod
    def read(cls, data: Any, option: str, measures: list[str]) -> "PairTable":
        """Read the pairs, and those of the `measures` that the table has."""
        names = column_names(data)[:2]
        if len(names) < 2:
            raise ModelError(f"The first two columns of {option} must name a pair.")
        table = load_table(data, names, measures)
        for column in table.columns:
            table.refuse(table.missing(column), f"{option} lacks {column}", "Fill it in.")
        first, second = pool([table.labels(name).compact() for name in names])
        pairs = cls(table, (first, second), option)
        pairs._check_agreement([column for column in measures if column in table.columns])
        return pairs

    def places(self, labels: pd.Index) -> tuple[Integers, Integers]:
        """Where each pair's ends are among `labels`, or -1."""
        first, second = self.ends
        found = match(first.labels, labels)
        return found[first.codes], found[second.codes]

    def rows(self, labels: pd.Index, first: Integers, second: Integers) -> Integers:
        """The row that lists each pair of places in `labels`, or -1."""
        one, other = self.places(labels)
        usable = np.flatnonzero((one >= 0) & (other >= 0))
        keys, firsts = np.unique(pair_keys(one, other)[usable], return_index=True)
        places = pd.Index(keys).get_indexer(pd.Index(pair_keys(first, second)))
        return np.append(usable[firsts], -1)[places]

    def _check_agreement(self, measures: list[str]) -> None:
        first, second = self.ends
        keys = pair_keys(first.codes, second.codes)
        _, firsts, pair = np.unique(keys, return_index=True, return_inverse=True)
        for column in measures:
            if self.table.is_numeric(column):
                values = self.table.numbers(column)
                differs = ~np.isclose(values, values[firsts][pair], rtol=1e-9, atol=0)
            else:
                codes = self.table.labels(column).codes
                differs = codes != codes[firsts][pair]
            if differs.any():
                row = differs.argmax()
                a, b = (first.labels[end.codes[row]] for end in self.ends)
                raise ModelError(
                    f"{self.option} is not symmetric: it gives the pair {a} and {b} two values of "
                    f"{column}. List each pair once, or give both orders the same value."
                )


def misspelt(own: pd.Index, listed: pd.Index) -> tuple[str, str] | None:
    """One of the data's `own` labels that is not `listed`, and a listed one that resembles it."""
    lost, spare = own[match(own, listed) < 0], listed[match(listed, own) < 0]
    if lost.empty or "O" not in own.dtype.kind + listed.dtype.kind:
        return None
    plain = {_plainly(label): label for label in listed}
    unused = [_plainly(label) for label in spare[:_COMPARED]]
    for at, label in enumerate(lost):
        key = _plainly(label)
        if key not in plain and at < _SEARCHED:
            near = difflib.get_close_matches(key, unused, cutoff=0.75)
            key = next((k for k in near if re.findall(r"\d+", k) == re.findall(r"\d+", key)), key)
        if key in plain:
            return spelling(label), spelling(plain[key])
    return None


def _plainly(label: Any) -> str:
    """Its words and whole numbers, without case, accents, punctuation or leading zeros."""
    text = unicodedata.normalize("NFKD", spelling(label)).casefold().removesuffix(".0")
    parts = re.findall(r"^-?\d+|\d+|[^\W\d_]+", text)
    return "".join(part if part.isalpha() else f"{part.lstrip('0')}." for part in parts)


def pair_keys(first: Integers, second: Integers) -> Integers:
    """One number for each pair, whichever end comes first."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


def connected_parts(first: Integers, second: Integers, units: int) -> Integers:
    """Number the sets of units that pairs connect."""
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((np.ones(len(first), bool), (first, second)), shape=(units, units))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])
