"""What stands after a random term's bar: the base class, plain columns and supplied memberships."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mmmc_rs.data.labels import cells, pool
from mmmc_rs.data.members import Members
from mmmc_rs.data.membership import Membership, columns_for, join
from mmmc_rs.data.table import Table
from mmmc_rs.formula import Expression

Memberships = Mapping[str, Membership]


class Grouping(ABC):
    """A way to find each row's units. Equal groupings are read once and share their units."""

    name: str

    @abstractmethod
    def columns(self, memberships: Memberships) -> tuple[list[str], list[str]]:
        """The data's columns that it needs, and those that it uses if they exist."""

    @abstractmethod
    def read(
        self, table: Table, memberships: Memberships, covariates: Sequence[Expression]
    ) -> Members:
        """The members of every row, with their values of the mmc() calls in `covariates`."""

    @abstractmethod
    def labelled(self, memberships: Memberships) -> list[str]:
        """Those of its columns that hold units' labels."""

    def delimited(self, covariates: Sequence[Expression]) -> list[str]:
        """The columns of delimited text, in which "3,7" must not be read as a number."""
        return []

    def warnings(self, table: Table) -> list[str]:
        """Warnings about how it reads the training data."""
        return []

    def takes(self, covariate: Expression) -> bool:
        """Whether an mmc() call has a value for each of this grouping's members."""
        return False


@dataclass(frozen=True)
class Cells(Grouping):
    """One unit a row: a column, or the combinations of several. A membership can replace one."""

    name: str
    parts: tuple[str, ...]

    def columns(self, memberships: Memberships) -> tuple[list[str], list[str]]:
        if self.name in memberships:
            return columns_for(memberships[self.name])
        return list(self.parts), []

    def labelled(self, memberships: Memberships) -> list[str]:
        return [] if self.name in memberships else list(self.parts)

    def read(
        self, table: Table, memberships: Memberships, covariates: Sequence[Expression]
    ) -> Members:
        if self.name in memberships:
            return join(memberships[self.name], table, self.name)
        coded = [pool([table.labels(part)])[0] for part in self.parts]
        return Members(coded[0] if len(coded) == 1 else cells(coded, self.parts))
