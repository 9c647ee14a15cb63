"""One pass over the usable rows of every partition, and the moments that passes add up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mmmc_rs.data.members import Members
from mmmc_rs.data.sources import column_name, open_source
from mmmc_rs.data.table import Table
from mmmc_rs.design.encoder import Encoder
from mmmc_rs.design.fixed.columns import Column
from mmmc_rs.design.fixed.scaling import moments
from mmmc_rs.design.random.grouping import Grouping
from mmmc_rs.errors import ModelError
from mmmc_rs.families import Family
from mmmc_rs.model.partitions.sources import Source
from mmmc_rs.util.arrays import Floats

T = TypeVar("T")


@dataclass(frozen=True)
class Rows:
    """A partition's usable rows and their members, with the means to encode them."""

    encoder: Encoder
    family: Family
    table: Table
    members: dict[Grouping, Members]


class Scanner:
    """After any pass, `given` counts all rows, and `missing` those that lacked each input."""

    def __init__(self, source: Source, encoder: Encoder, family: Family) -> None:
        self.source, self.encoder, self.family = source, encoder, family
        used = encoder.load(source.empty, {}, family.columns()).columns
        header = open_source(source.empty)[0]
        self._columns = [name for name in header if column_name(name) in used]
        self.given = 0
        self.missing: dict[str, int] = {}

    def scan(self, function: Callable[[Rows], T]) -> Iterator[T]:
        """`function` of each partition that has usable rows."""
        self.given, self.missing, used = 0, {}, False
        visit = partial(_visit, self.encoder, self.family, function)
        for given, missing, results in self.source.map(visit, self._columns):
            self.given, used = self.given + given, used or bool(results)
            self.missing |= {name: self.missing.get(name, 0) + n for name, n in missing.items()}
            while results:
                yield results.pop()
        if not used:
            causes = "".join(f" {name} is missing in {n:,}." for name, n in self.missing.items())
            raise ModelError(f"No partition has a usable row.{causes}")


def _visit(
    encoder: Encoder, family: Family, function: Callable[[Rows], T], partition: Any
) -> tuple[int, dict[str, int], list[T]]:
    table = encoder.load(partition, {}, family.columns())
    if not table.size:
        return 0, {}, []
    table, members, missing = encoder.select(table, {}, family.missing(table))
    results = [function(Rows(encoder, family, table, members))] if len(table) else []
    return table.size, missing, results


@dataclass(frozen=True)
class Moments:
    """The means of some columns over `rows` rows, and their cross-products about those means."""

    rows: int
    means: Floats
    products: Floats

    @classmethod
    def of(cls, columns: list[Floats | None], rows: int) -> "Moments":
        """None is a column of ones."""
        means, covariance = moments([Column("", values, "") for values in columns], rows)
        return cls(rows, means, covariance * (rows - 1))

    def __add__(self, other: "Moments") -> "Moments":
        rows = self.rows + other.rows
        with np.errstate(all="ignore"):
            gap, share = other.means - self.means, other.rows / rows
            between = np.outer(gap, gap) * share * self.rows
            return Moments(rows, self.means + share * gap, self.products + other.products + between)

    def covariance(self, ddof: int = 1) -> Floats:
        """The covariance matrix."""
        return self.products / max(self.rows - ddof, 1)
