"""Terms that share their units and an ID, as in (1 | person | sender) + (1 | person | receiver).

They become one term, named by the ID, in which each unit has correlated effects for each role.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmmc_rs.data.labels import Coded, pool
from mmmc_rs.data.members import Members
from mmmc_rs.data.table import Table
from mmmc_rs.design.fixed.columns import INTERCEPT
from mmmc_rs.design.random.grouping import Grouping, Memberships
from mmmc_rs.formula import Expression
from mmmc_rs.util.arrays import Floats, owners

_ROLE = "role"


@dataclass(frozen=True)
class Roles(Grouping):
    """Groupings over one pool of units. Each entry remembers the one that it came from."""

    name: str
    roles: tuple[Grouping, ...]

    def columns(self, memberships: Memberships) -> tuple[list[str], list[str]]:
        parts = [role.columns(memberships) for role in self.roles]
        return [c for part in parts for c in part[0]], [c for part in parts for c in part[1]]

    def labelled(self, memberships: Memberships) -> list[str]:
        return [column for role in self.roles for column in role.labelled(memberships)]

    def delimited(self, covariates: Sequence[Expression]) -> list[str]:
        return [column for role in self.roles for column in role.delimited(())]

    def read(
        self, table: Table, memberships: Memberships, covariates: Sequence[Expression]
    ) -> Members:
        parts = [role.read(table, memberships, ()) for role in self.roles]
        usable = ~np.any([part.missing() for part in parts], axis=0)
        units = pool([part.units for part in parts])
        rows = [np.arange(len(table)) if p.counts is None else owners(p.counts) for p in parts]
        weights = [np.ones(len(p.units.codes)) if p.weights is None else p.weights for p in parts]
        roles = np.repeat(np.arange(len(parts), dtype=float), [len(own) for own in rows])
        row = np.concatenate(rows)
        order = np.argsort(row, kind="stable")
        order = order[usable[row[order]]]
        return Members(
            Coded(np.concatenate([part.codes for part in units])[order], units[0].labels),
            np.bincount(row[order], minlength=len(table)).astype(np.int32),
            np.concatenate(weights)[order],
            {_ROLE: roles[order]},
            notes=tuple(note for part in parts for note in part.notes),
        )

    def separate(
        self, members: Members, effects: list[str], values: Floats, magnitudes: Floats
    ) -> tuple[list[str], Floats, Floats]:
        """Give each role its own copy of the effects, which is zero in the others' entries."""
        own = members.covariates[_ROLE][:, None]
        names = [
            role.name if effect == INTERCEPT else f"{role.name}:{effect}"
            for role in self.roles
            for effect in effects
        ]
        copies = [values * (own == k) for k in range(len(self.roles))]
        return names, np.hstack(copies), np.tile(magnitudes, len(self.roles))
